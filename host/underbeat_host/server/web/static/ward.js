// A row for each bed. Printed, it is the handover sheet.

import { byId, setClippedText, setText } from "./dom.js";
import { showState, whole, why } from "./live.js";
import { bedTitle, compare, entries, followBeds, lasted, nightAddress, presence, rememberInAddress, showMarks } from "./overview.js";
import { duration, moment, nightName, percent } from "./words.js";

const UNKNOWN = "–";
const RESORT_MS = 10_000; // rows that jumped about every second could not be read
const WELL_COVERED = 0.9;
const PRESENCE_RANKS = { out: 0, unknown: 1, in: 2 };

// The first click on a heading sorts by these values, the smallest first. Unknown values always come last.
const SORT_VALUES = {
  title: bedTitle,
  resident: ({ bed }) => bed.resident,
  group: ({ bed }) => bed.group,
  state: (entry) => `${PRESENCE_RANKS[presence(entry)]} ${entry.spell?.since?.time_ms ?? 0}`,
  still: ({ spell }) => spell?.still_since?.time_ms,
  heart: ({ live }) => live?.heart_rate_bpm,
  breathing: ({ live }) => live?.breathing_rate_bpm,
  why: ({ live }) => why(live) || null,
  night: ({ night }) => night?.night,
  asleep: ({ night }) => night?.time_asleep_s,
  inBed: ({ night }) => night?.time_in_bed_s,
  exits: ({ night }) => night?.exits,
  marks: ({ night }) => (night?.marks.length ? -night.marks.length : null),
};

const asked = new URLSearchParams(location.search);
let order = { key: Object.hasOwn(SORT_VALUES, asked.get("sort")) ? asked.get("sort") : "title", isReversed: asked.has("reverse") };
let sorted = { atMs: -Infinity, state: "" };

function stillText(entry) {
  const text = lasted(entry, entry.spell?.still_since);
  return entry.live?.state === "moving" ? "now" : text ? `${text} ago` : UNKNOWN;
}

function nightText(night) {
  if (!night) return night === null ? "none yet" : "…";
  const partly = night.coverage < WELL_COVERED && `${percent(night.coverage)} known`;
  return [nightName(night.night, { day: "numeric", month: "short" }), partly, !night.finished && "so far"].filter(Boolean).join(", ");
}

function showRow(entry) {
  const { bed, live, night, fields } = entry;
  const ifKnown = (value, show) => (typeof value === "number" ? show(value) : UNKNOWN);
  setClippedText(fields.title, bedTitle(entry), bed.label ? `${bed.label} (${bed.name})` : bed.name);
  setClippedText(fields.resident, bed.resident ?? "");
  setClippedText(fields.group, bed.group ?? "");
  showState(fields.state, live);
  setText(fields.lasted, lasted(entry, entry.spell?.since));
  setText(fields.still, stillText(entry));
  setText(fields.heart, ifKnown(live?.heart_rate_bpm, whole));
  setText(fields.breathing, ifKnown(live?.breathing_rate_bpm, whole));
  setClippedText(fields.why, why(live));
  setClippedText(fields.night, nightText(night), night?.text ?? "");
  if (fields.night.getAttribute("href") !== nightAddress(entry)) fields.night.href = nightAddress(entry);
  setText(fields.asleep, ifKnown(night?.time_asleep_s, duration));
  setText(fields.inBed, ifKnown(night?.time_in_bed_s, duration));
  setText(fields.exits, ifKnown(night?.exits, whole));
  showMarks(fields.marks, entry);
}

function compareValues(a, b) {
  if (a === null || b === null) return (a === null) - (b === null);
  return (typeof a === "number" ? a - b : compare(a, b)) * (order.isReversed ? -1 : 1);
}

function sort() {
  const rows = [...entries.values()].map((entry) => ({ item: entry.item, value: SORT_VALUES[order.key](entry) ?? null }));
  const items = rows.sort((a, b) => compareValues(a.value, b.value)).map((row) => row.item);
  if (items.some((item, n) => item !== byId("beds").children[n])) byId("beds").replaceChildren(...items);
  byId("sort").value = order.key;
  for (const heading of byId("ward").tHead.rows[0].cells) {
    if (heading.dataset.column === order.key) heading.setAttribute("aria-sort", order.isReversed ? "descending" : "ascending");
    else heading.removeAttribute("aria-sort");
  }
}

function sortBy(key, isReversed) {
  order = { key, isReversed };
  rememberInAddress({ sort: key, reverse: isReversed ? "yes" : "" });
  sort();
}

function afterUpdate() {
  const all = [...entries.values()];
  const waiting = all.filter(({ spell, night }) => spell === undefined || night === undefined).length;
  byId("ward").setAttribute("aria-busy", waiting > 0);
  byId("ward").style.setProperty("--rows", Math.max(all.filter(({ item }) => !item.hidden).length, 1));
  byId("all-simulated").hidden = !all.length || all.some(({ bed }) => !bed.simulated);
  // Sort at once while the table is still filling, and now and then afterwards.
  const state = `${[...entries.keys()]} ${waiting}`;
  if (state === sorted.state && performance.now() - sorted.atMs < RESORT_MS) return;
  sorted = { atMs: performance.now(), state };
  sort();
}

function describePrint() {
  const { user } = byId("printed").dataset;
  const chosen = ["group", "show"].filter((id) => byId(id).value).map((id) => byId(id).selectedOptions[0].text);
  const filters = [...chosen, byId("search").value && `“${byId("search").value}”`].filter(Boolean);
  const only = filters.length ? ` Only: ${filters.join(", ")}.` : "";
  setText(byId("printed"), `As of ${moment(Date.now())}${user ? `, printed by ${user}` : ""}.${only}`);
  sort();
}

for (const button of byId("ward").tHead.querySelectorAll("button")) {
  const key = button.parentElement.dataset.column;
  button.addEventListener("click", () => sortBy(key, key === order.key && !order.isReversed));
}
byId("sort").addEventListener("change", () => sortBy(byId("sort").value, false));
byId("print").addEventListener("click", () => print());
addEventListener("beforeprint", describePrint);
followBeds(showRow, afterUpdate);
