// Two rates and the lanes of events, on one time axis.

import { axis, colour, dot, drawing, line, newChart, paddedRange } from "./charts.js";
import { byId, element, setList, setText } from "./dom.js";
import { clock, duration, MINUTE_MS } from "./words.js";

const LANES = new Map([["asleep", "Asleep"], ...JSON.parse(byId("lane-chart").dataset.lanes)]);
const TICK_MINUTES = [1, 2, 5, 10, 15, 30, 60, 120, 180, 240, 360, 720];
const [LABELS_PX, TICK_PX, LANE_PX, TIME_AXIS_PX] = [86, 52, 20, 32];

export class TimelineChart {
  #onSelect;
  #charts = []; // made with the first data, which spares a phone the drawing of empty ones
  #timeline = null;
  #episodes = [];
  #lanes = []; // those that have anything to show
  #span = [0, 1];
  #ticks = new Map(); // the label of each time

  constructor(onSelect) {
    this.#onSelect = onSelect;
    byId("events").addEventListener("toggle", () => this.#listEvents());
  }

  // `asleep` holds the spells of the whole night, of which the timeline may show a part.
  show(timeline, asleep) {
    const { start_ms: startMs, end_ms: endMs, step_s: stepS, heart_rate_bpm: heart, breathing_rate_bpm: breathing } = timeline;
    const spells = asleep.map((each) => ({ lane: "asleep", start_ms: Math.max(each.start_ms, startMs), end_ms: Math.min(each.end_ms, endMs) }));
    this.#timeline = timeline;
    this.#episodes = [...spells.filter((each) => each.start_ms < each.end_ms), ...timeline.episodes];
    this.#lanes = [...LANES.keys()].filter((lane) => lane === "in_bed" || this.#episodes.some((each) => each.lane === lane));
    this.#span = [startMs, endMs];
    byId("lane-chart").style.height = `${LANE_PX * this.#lanes.length + TIME_AXIS_PX}px`;
    this.#placeTicks();
    const times = heart.map((_, n) => startMs + 1000 * stepS * (n + 0.5));
    const data = [times.map(() => null), heart, breathing].map((values) => [times, values]);
    if (this.#charts.length) this.#charts.forEach((chart, n) => chart.setData(data[n]));
    else this.#makeCharts(data);
    this.#showReadout(this.#charts[0].cursor.idx ?? null);
    this.#listEvents();
    Object.assign(byId("timeline").dataset, { startMs, stepS });
  }

  #makeCharts(data) {
    const shared = (draw) => ({
      cursor: { y: false, points: { show: false }, sync: { key: "timeline" }, drag: { setScale: false, dist: 8 } },
      hooks: { draw: [drawing(draw)], setCursor: [(chart) => this.#showReadout(chart.cursor.idx)], setSelect: [(chart) => this.#select(chart)] },
    });
    const x = { time: false, range: () => this.#span };
    const splits = () => [...this.#ticks.keys()];
    const timeAxis = axis({ splits, size: TIME_AXIS_PX, values: () => [...this.#ticks.values()], lineGap: 1 });
    const rates = (name, leastBpm, xAxis) => ({
      ...shared((chart, context) => drawLonePoints(chart, context, name)),
      scales: { x, y: { range: (_, low, high) => (Number.isFinite(low) ? paddedRange(low, high, leastBpm) : [0, 1]) } },
      axes: [xAxis, axis({ size: LABELS_PX, space: 18, incrs: [2, 5, 10, 20, 50, 100], filter: withoutZero })],
      series: [{}, line(name)],
    });
    const [rows, titles] = [() => this.#lanes.map((_, n) => n + 0.5), () => this.#lanes.map((lane) => LANES.get(lane))];
    const lanes = {
      ...shared((chart, context) => this.#drawLanes(chart, context)),
      scales: { x, y: { range: () => [0, this.#lanes.length], dir: -1 } },
      axes: [timeAxis, axis({ size: LABELS_PX, space: 1, grid: { show: false }, splits: rows, values: titles })],
      series: [{}, line("quiet")],
      padding: [0, 16, 0, 0],
    };
    const options = { lane: lanes, heart: rates("heart", 20, axis({ splits, size: 0, values: () => [] })), breathing: rates("breathing", 8, timeAxis) };
    this.#charts = Object.entries(options).map(([name, each], n) => newChart(byId(`${name}-chart`), each, data[n], () => this.#placeTicks()));
  }

  // The charts share their selection, so only one of them passes it on.
  #select(chart) {
    const { left, width } = chart.select;
    if (width > 0 && chart === this.#charts[0]) this.#onSelect(chart.posToVal(left, "x"), chart.posToVal(left + width, "x"));
    chart.setSelect({ width: 0, height: 0 }, false);
  }

  // Real time runs on evenly; the ticks sit on the round times of the bed's clock, across a change of it too.
  #placeTicks() {
    const [startMs, endMs] = this.#span;
    const room = Math.max((byId("timeline").clientWidth - LABELS_PX) / TICK_PX, 2);
    const step = TICK_MINUTES.find((minutes) => (endMs - startMs) / MINUTE_MS / minutes <= Math.min(room, 12)) ?? 720;
    const gridMs = MINUTE_MS * (step === 10 ? 5 : Math.min(step, 15)); // every zone is a whole number of quarter hours from UTC
    this.#ticks = new Map();
    let lastMs = -Infinity;
    for (let timeMs = Math.ceil(startMs / gridMs) * gridMs; timeMs <= endMs; timeMs += gridMs) {
      if (timeMs - lastMs < 0.6 * step * MINUTE_MS) continue;
      const label = clock(timeMs);
      const [hour, minute] = label.slice(0, 5).split(":").map(Number);
      if ((60 * hour + minute) % step === 0) this.#ticks.set((lastMs = timeMs), label.replace(" ", "\n"));
    }
  }

  #drawLanes(chart, context) {
    const bar = (row, fromMs, toMs) => {
      const [left, right] = [fromMs, toMs].map((timeMs) => chart.valToPos(timeMs, "x", true));
      const height = chart.bbox.height / this.#lanes.length;
      context.fillRect(left, chart.bbox.top + (row + 0.16) * height, Math.max(right - left, 1.5 * devicePixelRatio), 0.68 * height);
    };
    context.fillStyle = colour("grid");
    this.#lanes.forEach((_, row) => bar(row, ...this.#span));
    for (const episode of this.#episodes) {
      context.fillStyle = colour(episode.lane);
      bar(this.#lanes.indexOf(episode.lane), episode.start_ms, episode.end_ms);
    }
  }

  #showReadout(index) {
    const timeline = this.#timeline;
    if (!timeline) return;
    let text = `${timeline.step_s > 1 ? "The lines show the mean of each minute" : "The lines show each second"}. Point at one to read it.`;
    if (index !== null && index < timeline.heart_rate_bpm.length) {
      const timeMs = timeline.start_ms + 1000 * timeline.step_s * index;
      const rate = (values) => values[index]?.toFixed(0) ?? "unknown";
      const lanes = this.#episodes.filter((each) => each.start_ms <= timeMs && timeMs < each.end_ms);
      const rates = [`heart rate ${rate(timeline.heart_rate_bpm)}`, `breathing ${rate(timeline.breathing_rate_bpm)}`];
      text = [clock(timeMs, timeline.step_s === 1), ...rates, ...lanes.map((each) => LANES.get(each.lane).toLowerCase())].join(" · ");
    }
    setText(byId("readout"), text);
  }

  #listEvents() {
    if (!byId("events").open || !this.#timeline) return;
    const bySecond = this.#timeline.step_s === 1;
    const episodes = [...this.#episodes].sort((a, b) => a.start_ms - b.start_ms);
    setList(byId("events").querySelector("ul"), episodes, ({ lane, start_ms: startMs, end_ms: endMs }) => {
      // A minute only tells that it held some movement or a pause, and not for how long.
      const isExact = bySecond || !["moving", "pause"].includes(lane);
      const length = isExact && element("span", { className: "quiet" }, ` ${duration((endMs - startMs) / 1000)}`);
      return element("li", {}, `${clock(startMs, bySecond)} ${LANES.get(lane)}`, length);
    });
  }
}

const withoutZero = (_, ticks) => ticks.map((tick) => tick || null);

// A value between two unknowns has no line to show it.
function drawLonePoints(chart, context, name) {
  const [times, values] = chart.data;
  context.fillStyle = colour(name);
  values.forEach((value, n) => {
    if (value !== null && !values[n - 1] && !values[n + 1]) context.fill(dot(chart, times[n], value, 1.3));
  });
}
