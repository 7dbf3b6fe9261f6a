import { get, poll, post } from "./api.js";
import { axis, colour, dot, drawing, line, newChart } from "./charts.js";
import { bedName, byId, capitalised, element, setList, setText } from "./dom.js";
import { followBed } from "./live.js";
import { MINUTE_MS } from "./words.js";

const [RENEW_MS, PATIENCE_MS, LONGEST_MS] = [5000, 15_000, 15 * MINUTE_MS];
const VERDICTS = { ok: "Good", note: "Note", mend: "Fix" };

let startedMs = null; // null while the signal is off
let renewedMs = -Infinity;
let bed = null;
let waves = null;
let charts = null;

const known = (values) => values.filter((value) => value !== null);

// Both axes get the same span, or an arc would not look like one.
function planeRange(channel) {
  if (!waves || !known(waves.i).length) return [-1, 1];
  const limits = (name) => [Math.min(...known(waves[name])), Math.max(...known(waves[name]))];
  const half = 0.55 * Math.max(...["i", "q"].map(limits).map(([low, high]) => high - low)) || 1;
  const [low, high] = limits(channel);
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

function drawPlane(chart, context) {
  if (!waves) return;
  Object.assign(context, { strokeStyle: colour("accent"), lineWidth: devicePixelRatio, lineJoin: "round" });
  context.beginPath();
  waves.i.forEach((i, n) => {
    const pen = waves.i[n - 1] === null ? "moveTo" : "lineTo";
    if (i !== null) context[pen](chart.valToPos(i, "x", true), chart.valToPos(waves.q[n], "y", true));
  });
  context.stroke();
}

function drawBeats(chart, context) {
  context.fillStyle = colour("ink");
  for (const timeS of waves?.beat_times_s ?? []) context.fill(dot(chart, timeS, chart.scales.y.max, 3));
}

function newCharts() {
  const ticks = (_, values) => values.map((value) => String(Number(value.toPrecision(5))));
  const wave = (id, name, hooks = {}) =>
    newChart(byId(id), {
      scales: { x: { time: false, range: () => [-10, 0] } },
      axes: [axis({ size: 24, values: (_, values) => values.map((value) => (value ? `${value} s` : "now")) }), { show: false }],
      series: [{}, line(name)],
      padding: [8, 16, 0, 16],
      hooks,
    });
  return {
    plane: newChart(byId("plane"), {
      scales: { x: { time: false, range: () => planeRange("i") }, y: { range: () => planeRange("q") } },
      axes: [axis({ size: 40, values: ticks }), axis({ size: 48, values: ticks })],
      series: [{}, {}],
      padding: [12, 4, 0, 0],
      hooks: { draw: [drawing(drawPlane)] },
    }),
    motion: wave("motion", "breathing"),
    pulse: wave("pulse", "heart", { draw: [drawing(drawBeats)] }),
  };
}

function status() {
  if (startedMs === null) return "The live signal is off.";
  if (waves) return "Live. It stops by itself after 15 minutes, or when you leave this page.";
  if (!bed || ["offline", "never_seen", "revoked"].includes(bed.health)) return "The signal is unknown: the node is out of contact.";
  if (performance.now() - startedMs < PATIENCE_MS) return "Waiting for the node…";
  return "The node sends no raw samples. Check its sensor, and allow_raw_streaming in its config file.";
}

function show(placement) {
  waves = startedMs === null ? null : (placement?.waveforms ?? null);
  byId("waves").hidden = !waves;
  setText(byId("stream"), startedMs === null ? "Start live signal" : "Stop live signal");
  setText(byId("status"), status());
  if (!waves) return;
  charts ??= newCharts();
  setText(byId("plane-title"), waves.signal === "iq" ? "I/Q plane" : "Phase, on the unit circle");
  charts.plane.setData([planeRange("i"), [null, null]]);
  charts.motion.setData([waves.time_s, waves.motion]);
  charts.pulse.setData([waves.time_s, waves.pulse]);
  setList(byId("advice"), waves.advice, ({ topic, verdict, figure, advice }) => {
    const mark = element("span", { className: `verdict ${verdict}` }, VERDICTS[verdict]);
    return element("li", {}, mark, `${capitalised(topic)}: ${figure}`, advice && element("p", { className: "quiet" }, advice));
  });
}

async function load(signal) {
  if (startedMs !== null && performance.now() - startedMs > LONGEST_MS) startedMs = null;
  if (startedMs === null) return get(`/beds/${bedName}`, {}, signal).then(() => null);
  if (performance.now() - renewedMs > RENEW_MS) {
    await post(`/beds/${bedName}/raw-stream`, {}, signal);
    renewedMs = performance.now();
  }
  return get(`/beds/${bedName}/placement`, {}, signal);
}

followBed((latest) => (bed = latest));
const refresh = poll(load, show, 700);
byId("stream").addEventListener("click", () => {
  startedMs = startedMs === null ? performance.now() : null;
  show(null);
  refresh();
});
show(null);
