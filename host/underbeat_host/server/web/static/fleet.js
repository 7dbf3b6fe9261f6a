import { get, getBeds, poll } from "./api.js";
import { byId, fieldsOf, setText } from "./dom.js";
import { lastContact, showLive } from "./live.js";
import { counted, duration, MINUTE_MS, nightName, percent } from "./words.js";

const NIGHT_KEPT_MS = 5 * MINUTE_MS;
const cards = new Map();
const inView = new Set();
let isLive = false;
let isLoadingNights = false;

const viewWatcher = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) inView[isIntersecting ? "add" : "delete"](target.dataset.name);
  loadNights();
});

const presence = (bed) => (isLive && { resting: "in", moving: "in", empty: "out" }[bed.state]) || "unknown";

function newCard(name) {
  const item = byId("bed").content.firstElementChild.cloneNode(true);
  const card = { item, fields: fieldsOf(item), nightAskedMs: -Infinity };
  item.dataset.name = name;
  card.fields.title.href = `/beds/${name}`;
  viewWatcher.observe(item);
  return card;
}

function configText(bed) {
  if (bed.running_version === bed.wanted_version) return `Config ${bed.wanted_version}`;
  const running = bed.running_version ? `${bed.running_version}; ` : "";
  return `Config ${running}${bed.wanted_version} ${bed.config_refusal === null ? "pending" : "refused"}`;
}

function showCard({ bed, fields }) {
  showLive(fields, isLive ? bed : null);
  setText(fields.title, bed.label || bed.name);
  setText(fields.place, [bed.label && bed.name, bed.group].filter(Boolean).join(" · "));
  setText(fields.contact, `Last contact ${isLive ? lastContact(bed) : "unknown"}`);
  setText(fields.config, configText(bed));
  fields.simulated.toggleAttribute("hidden", !bed.simulated);
}

function show(beds) {
  isLive = beds !== null;
  if (beds && (beds.length !== cards.size || beds.some((bed) => !cards.has(bed.name)))) {
    const before = new Map(cards);
    const { compare } = new Intl.Collator("en", { numeric: true });
    cards.clear();
    for (const name of beds.map((bed) => bed.name).sort(compare)) cards.set(name, before.get(name) ?? newCard(name));
    byId("beds").replaceChildren(...[...cards.values()].map((card) => card.item));
  }
  for (const bed of beds ?? []) cards.get(bed.name).bed = bed;
  const counts = { in: 0, out: 0, unknown: 0 };
  for (const card of cards.values()) {
    showCard(card);
    counts[presence(card.bed)] += 1;
  }
  setText(byId("counts"), `${counted(cards.size, "bed")}: ${counts.in} in bed, ${counts.out} empty, ${counts.unknown} unknown`);
  byId("no-beds").hidden = cards.size > 0;
  filter();
  loadNights();
}

function filter() {
  const [words, wanted] = [byId("search").value.trim().toLowerCase(), byId("show").value];
  let matches = 0;
  for (const { bed, item } of cards.values()) {
    const isNamed = [bed.name, bed.label, bed.group ?? ""].some((text) => text.toLowerCase().includes(words));
    matches += !item.toggleAttribute("hidden", !isNamed || (wanted !== "" && wanted !== presence(bed)));
  }
  byId("no-match").hidden = matches > 0 || cards.size === 0;
}

function nightText({ night, finished, start_ms: startMs, end_ms: endMs, figures: { time_in_bed_s: inBed, exits } }) {
  if (startMs === endMs) return "No night yet";
  const name = `Night of ${nightName(night, { day: "numeric", month: "short" })}${finished ? "" : ", so far"}`;
  if (inBed.value === null) return `${name}: no data`;
  const text = inBed.value ? `${duration(inBed.value)} in bed, ${counted(exits.value, "exit")}` : "nobody seen in bed";
  return `${name}: ${text}${inBed.coverage < 0.9 ? ` (${percent(inBed.coverage)} known)` : ""}`;
}

// One at a time and only for cards in view, so that a large fleet costs no more than a small one.
async function loadNights() {
  if (isLoadingNights) return;
  isLoadingNights = true;
  for (const name of inView) {
    const card = cards.get(name);
    if (!isLive || !card || performance.now() - card.nightAskedMs < NIGHT_KEPT_MS) continue;
    const summary = await get(`/beds/${name}/nights/latest`, { with_beats: false }).catch(() => null);
    setText(card.fields.night, summary ? nightText(summary) : "");
    if (summary) card.nightAskedMs = performance.now();
  }
  isLoadingNights = false;
}

byId("search").addEventListener("input", filter);
byId("show").addEventListener("change", filter);
poll(getBeds, show);
