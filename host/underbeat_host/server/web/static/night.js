// Asking for a night.

import { get } from "./api.js";
import { bedName } from "./dom.js";
import { HOUR_MS, MINUTE_MS } from "./words.js";

const BED = `/beds/${bedName}`;
const MARGIN_MS = 20 * MINUTE_MS;

export function wholeSpan(night) {
  const startMs = Math.max(night.start_ms - MARGIN_MS, night.day_start_ms);
  return [startMs, Math.min(Math.max(night.end_ms + MARGIN_MS, startMs + HOUR_MS), night.day_end_ms)];
}

export function requestTimeline([startMs, endMs]) {
  const query = { start_ms: startMs, end_ms: endMs, step: endMs - startMs <= HOUR_MS ? "second" : "minute", limit: 7200 };
  return get(`${BED}/timeline`, query, AbortSignal.timeout(20_000));
}

// The choice is a date, "latest" or "live". The beats take most of the time, so the rest does not wait for them.
export function requestNight(choice) {
  const path = `${BED}/nights/${choice === "live" ? "latest" : choice}`;
  const quick = get(path, { with_beats: false });
  const [timeline, whole] = choice === "live" ? [] : [quick.then(wholeSpan).then(requestTimeline), get(path, { with_beats: true })];
  for (const answer of [quick, timeline, whole]) answer?.catch(() => {}); // it may fail before it is awaited
  return { choice, quick, timeline, whole };
}

export function choiceInAddress() {
  const choice = new URLSearchParams(location.search).get("night") ?? "";
  return /^(live|\d{4}-\d\d-\d\d)$/.test(choice) ? choice : "latest";
}
