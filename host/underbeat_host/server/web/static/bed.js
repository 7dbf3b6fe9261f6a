import { byId, fieldsOf, setReading, setText, showProblem } from "./dom.js";
import { followBed } from "./live.js";
import { choiceInAddress, requestNight, requestTimeline, wholeSpan } from "./night.js";
import { TimelineChart } from "./timeline.js";
import { clock, DAY_MS, duration, MINUTE_MS, nightName, number, percent, shiftNight } from "./words.js";

const [LIVE_SPAN_MS, LEAST_SPAN_MS] = [10 * MINUTE_MS, 2 * MINUTE_MS];
const FROM_BEATS = ["rmssd_ms", "lf_hf"];

const chart = new TimelineChart((startMs, endMs) => isFollowing() || zoomTo(startMs, endMs));
let night = null; // the summary on show
let span = null;
let wanted = null; // a date, "latest" or "live"
let hostNowMs = null;
let isLoadingLive = false;
let [nightTurn, spanTurn] = [0, 0]; // an answer to an earlier request is dropped

const isFollowing = () => wanted === "live";

async function showSpan(newSpan, answer = undefined) {
  const turn = ++spanTurn;
  span = newSpan.map(Math.round);
  const page = await (answer ?? requestTimeline(span));
  if (turn !== spanTurn) return;
  chart.show(page.timeline);
  byId("timeline").style.visibility = "";
}

function hideChart() {
  spanTurn += 1;
  byId("timeline").style.visibility = "hidden";
  setText(byId("readout"), "");
}

function zoomTo(startMs, endMs) {
  if (!night) return;
  const lengthMs = Math.min(Math.max(endMs - startMs, LEAST_SPAN_MS), night.day_end_ms - night.day_start_ms);
  const fromMs = Math.min(Math.max((startMs + endMs - lengthMs) / 2, night.day_start_ms), night.day_end_ms - lengthMs);
  showSpan([fromMs, fromMs + lengthMs]).then(() => showProblem(null), showProblem);
}

function outline({ figures, finished, went_to_bed_ms: wentMs, got_up_ms: gotUpMs, ...rest }) {
  if (rest.start_ms === rest.end_ms) return "The night has not begun.";
  const inBedS = figures.time_in_bed_s.value;
  const at = (timeMs) => (timeMs === null ? "an unknown time" : clock(timeMs));
  const parts = [inBedS === null ? "Nothing is known of this night." : "Nobody was seen in bed."];
  if (inBedS) parts[0] = `To bed at ${at(wentMs)}${finished || gotUpMs ? `, up at ${at(gotUpMs)}` : ""}.`;
  if (!finished) parts.push("The night is not over.");
  if (rest.other_time_in_bed_s >= 60) parts.push(`Another ${duration(rest.other_time_in_bed_s)} in bed by day.`);
  if (rest.uncertain_time_s) parts.push("The node’s clock was not set, so times may be off.");
  return parts.join(" ");
}

function showFigures(figures, pending = []) {
  for (const tile of byId("summary").querySelectorAll("[data-key]")) {
    const fields = fieldsOf(tile);
    const { value, coverage } = figures?.[tile.dataset.key] ?? { value: null };
    const isPending = !figures || pending.includes(tile.dataset.key);
    setReading(fields.value, number(value, tile.dataset));
    if (isPending) setText(fields.value, "…");
    setText(fields.basis, value !== null ? `${percent(coverage)} of the night` : isPending ? "" : "too little data");
    fields.share.hidden = value === null;
    fields.share.style.setProperty("--share", `${100 * (coverage ?? 0)}%`);
  }
}

async function open({ choice, quick, timeline, whole }, { keepZoom = false } = {}) {
  const turn = ++nightTurn;
  spanTurn += 1;
  const isZoomed = keepZoom && night && String(span) !== String(wholeSpan(night));
  wanted = choice;
  byId("follow").setAttribute("aria-pressed", isFollowing());
  byId("summary").hidden = byId("zoom").hidden = isFollowing();
  byId("later").disabled = isFollowing();
  byId("summary").setAttribute("aria-busy", true);
  try {
    const summary = await (keepZoom ? whole : quick);
    if (turn !== nightTurn) return;
    const isSameNight = summary.night === night?.night;
    if (!keepZoom || !isSameNight) hideChart(); // or it would stand under another night's heading
    night = summary;
    byId("date").value = isFollowing() ? "" : night.night;
    showProblem(null);
    if (isFollowing()) {
      setText(byId("heading"), "Live");
      setText(byId("outline"), "The last ten minutes.");
      return await followOn();
    }
    setText(byId("heading"), `Night of ${nightName(night.night, { weekday: "short", day: "numeric", month: "short", year: "numeric" })}`);
    setText(byId("outline"), outline(night));
    showFigures(night.figures, keepZoom ? [] : FROM_BEATS);
    await (isZoomed && isSameNight ? showSpan(span) : showSpan(wholeSpan(night), timeline));
    const { figures } = await whole;
    if (turn !== nightTurn) return;
    showFigures(figures);
    byId("summary").setAttribute("aria-busy", false);
  } catch (error) {
    if (turn === nightTurn) showProblem(error);
  }
}

async function followOn() {
  if (!isFollowing() || hostNowMs === null || isLoadingLive) return;
  isLoadingLive = true;
  await showSpan([hostNowMs - LIVE_SPAN_MS, hostNowMs]).catch(() => {}); // the head of the page tells of a lost host
  isLoadingLive = false;
}

function go(choice) {
  history.pushState(null, "", choice === "latest" ? location.pathname : `?night=${choice}`);
  open(requestNight(choice));
}

function move(startShare, endShare) {
  if (span) zoomTo(...[startShare, endShare].map((share) => span[0] + share * (span[1] - span[0])));
}

const actions = {
  earlier: () => night && go(shiftNight(night.night, isFollowing() ? 0 : -1)),
  later: () => night && go(shiftNight(night.night, 1)),
  follow: () => go(isFollowing() ? "latest" : "live"),
  whole: () => night && zoomTo(...wholeSpan(night)),
  "zoom-in": () => move(1 / 3, 2 / 3),
  "zoom-out": () => move(-1, 2),
  "pan-back": () => move(-0.5, 0.5),
  "pan-on": () => move(0.5, 1.5),
};
for (const [id, action] of Object.entries(actions)) byId(id).addEventListener("click", action);
byId("date").addEventListener("change", ({ target }) => target.value && target.validity.valid && go(target.value));
addEventListener("popstate", () => open(requestNight(choiceInAddress())));

// A page that is left open keeps up with the night.
setInterval(() => {
  const mayChange = wanted === "latest" || !night || hostNowMs < night.day_end_ms + DAY_MS;
  if (!document.hidden && !isFollowing() && mayChange) open(requestNight(wanted), { keepZoom: true });
}, MINUTE_MS);

showFigures(null);
open(requestNight(choiceInAddress()));
followBed((bed) => {
  // A line that stood still at the right edge would pass for the present.
  if (!bed) return isFollowing() && hideChart();
  hostNowMs = bed.as_of_ms;
  followOn();
});
