// A bed as it is now. `null` in place of a bed means that the host cannot be reached.

import { get, poll } from "./api.js";
import { bedName, byId, fieldsOf, setReading, setText } from "./dom.js";
import { ago } from "./words.js";

// `starting` can last while something unknown moves, so it does not say that anyone is in bed.
const STATES = { resting: "In bed", moving: "Moving", empty: "Empty" };
const REASONS = {
  warming_up: "Settling",
  movement: "No rates while moving",
  weak_signal: "No clear heartbeat",
  ambiguous: "No clear heartbeat",
  below_range: "Heart rate below the range",
  above_range: "Heart rate above the range",
  interference: "Interference",
  no_samples: "Sensor fault: no samples",
  frozen: "Sensor fault: frozen",
  railed: "Sensor fault: stuck channel",
};
const TROUBLES = {
  revoked: "The node is revoked",
  never_seen: "The node has never connected",
  no_reports: "The node sends no reports",
  disk_failing: "The node’s disk is failing",
};

export const lastContact = (bed) => (bed.last_contact_ms === null ? "never" : ago(bed.as_of_ms - bed.last_contact_ms));

function why(bed) {
  if (!bed) return "No contact with the host";
  if (bed.state === "unknown") return TROUBLES[bed.health] ?? `The node is silent; last heard ${lastContact(bed)}`;
  if (bed.breathing_pause_s) return `No breath seen for ${bed.breathing_pause_s} s`;
  if (bed.state === "starting") return "Cannot tell yet who or what is there";
  return REASONS[bed.reason] ?? TROUBLES[bed.health] ?? "";
}

export function showLive(fields, bed) {
  const whole = (value, scale = 1) => (typeof value === "number" ? (scale * value).toFixed(0) : null);
  const state = bed?.state ?? "unknown";
  if (fields.state.dataset.state !== state) fields.state.dataset.state = state;
  setText(fields.state, STATES[state] ?? "Unknown");
  setText(fields.why, why(bed));
  setReading(fields.heart, whole(bed?.heart_rate_bpm));
  setReading(fields.breathing, whole(bed?.breathing_rate_bpm));
  setReading(fields.quality, whole(bed?.signal_quality, 100));
}

// Keeps the head of a bed's page live, and tells `onBed` of each change.
export function followBed(onBed = () => {}) {
  const fields = fieldsOf(byId("live"));
  return poll(
    (signal) => get(`/beds/${bedName}`, {}, signal),
    (bed) => {
      showLive(fields, bed);
      onBed(bed);
    },
  );
}
