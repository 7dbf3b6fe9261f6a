// Two rates and the lanes of events, on one time axis.

import { axis, colour, dot, drawing, line, newChart, paddedRange } from "./charts.js";
import { byId, element, setList, setText } from "./dom.js";
import { clock, duration, MINUTE_MS } from "./words.js";

const LANES = new Map(JSON.parse(byId("lane-chart").dataset.lanes));
const LANE_NAMES = [...LANES.keys()];
const TICK_MINUTES = [1, 2, 5, 10, 15, 30, 60, 120, 180, 240, 360, 720];
const [LABELS_PX, TICK_PX] = [70, 56];

export class TimelineChart {
  #timeline = null;
  #span = [0, 1];
  #ticks = [];

  constructor(onSelect) {
    const shared = (extraHooks = {}) => ({
      cursor: { y: false, points: { show: false }, sync: { key: "timeline" }, drag: { setScale: false, dist: 8 } },
      hooks: { setCursor: [(chart) => this.#showReadout(chart.cursor.idx)], ...extraHooks },
    });
    const x = { time: false, range: () => this.#span };
    const timeAxis = (options) => axis({ splits: () => this.#ticks, size: 0, values: () => [], ...options });
    const rateChart = (name, leastBpm) =>
      newChart(byId(`${name}-chart`), {
        ...shared({ draw: [drawing((chart, context) => drawLonePoints(chart, context, name))] }),
        scales: { x, y: { range: (_, low, high) => (Number.isFinite(low) ? paddedRange(low, high, leastBpm) : [0, 1]) } },
        axes: [timeAxis(), axis({ size: LABELS_PX, space: 18, incrs: [2, 5, 10, 20, 50, 100], filter: withoutZero })],
        series: [{}, line(name)],
      });
    this.heart = rateChart("heart", 20);
    this.breathing = rateChart("breathing", 8);
    this.lanes = newChart(byId("lane-chart"), {
      ...shared({ draw: [drawing((chart, context) => this.#drawLanes(chart, context))] }),
      scales: { x, y: { range: () => [0, LANES.size], dir: -1 } },
      axes: [
        timeAxis({ size: 32, values: (_, ticks) => ticks.map((timeMs) => clock(timeMs).replace(" ", "\n")), lineGap: 1 }),
        axis({ size: LABELS_PX, grid: { show: false }, splits: () => LANE_NAMES.map((_, n) => n + 0.5), values: () => [...LANES.values()] }),
      ],
      series: [{}, line("quiet")],
      padding: [4, 16, 0, 0],
    });
    for (const chart of this.#charts) {
      chart.hooks.setSize = [() => this.#placeTicks()];
      chart.hooks.setSelect = [
        () => {
          const { left, width } = chart.select;
          if (width > 0 && chart === this.heart) onSelect(chart.posToVal(left, "x"), chart.posToVal(left + width, "x"));
          chart.setSelect({ width: 0, height: 0 }, false);
        },
      ];
    }
    byId("events").addEventListener("toggle", () => this.#listEvents());
  }

  get #charts() {
    return [this.heart, this.breathing, this.lanes];
  }

  show(timeline) {
    const { start_ms: startMs, step_s: stepS, heart_rate_bpm: heart, breathing_rate_bpm: breathing } = timeline;
    const times = heart.map((_, n) => startMs + 1000 * stepS * (n + 0.5));
    this.#timeline = timeline;
    this.#span = [startMs, timeline.end_ms];
    this.#placeTicks();
    this.heart.setData([times, heart]);
    this.breathing.setData([times, breathing]);
    this.lanes.setData([times, times.map(() => null)]);
    this.#showReadout(this.heart.cursor.idx);
    this.#listEvents();
    Object.assign(byId("timeline").dataset, { startMs, stepS });
  }

  // Real time runs on evenly; the ticks sit on the round times of the bed's clock, across a change of it too.
  #placeTicks() {
    const [startMs, endMs] = this.#span;
    const room = Math.max((byId("timeline").clientWidth - LABELS_PX) / TICK_PX, 2);
    const step = TICK_MINUTES.find((minutes) => (endMs - startMs) / MINUTE_MS / minutes <= Math.min(room, 12)) ?? 720;
    const gridMs = MINUTE_MS * (step === 10 ? 5 : Math.min(step, 15)); // every zone is a whole number of quarter hours from UTC
    this.#ticks = [];
    for (let timeMs = Math.ceil(startMs / gridMs) * gridMs; timeMs <= endMs; timeMs += gridMs) {
      const [hour, minute] = clock(timeMs).slice(0, 5).split(":").map(Number);
      const isClear = !(timeMs - this.#ticks.at(-1) < 0.6 * step * MINUTE_MS);
      if ((60 * hour + minute) % step === 0 && isClear) this.#ticks.push(timeMs);
    }
  }

  #drawLanes(chart, context) {
    const bar = (row, fromMs, toMs) => {
      const [left, right] = [fromMs, toMs].map((timeMs) => chart.valToPos(timeMs, "x", true));
      const height = chart.bbox.height / LANES.size;
      context.fillRect(left, chart.bbox.top + (row + 0.16) * height, Math.max(right - left, 1.5 * devicePixelRatio), 0.68 * height);
    };
    context.fillStyle = colour("grid");
    LANE_NAMES.forEach((_, row) => bar(row, ...this.#span));
    for (const episode of this.#timeline?.episodes ?? []) {
      context.fillStyle = colour(episode.lane);
      bar(LANE_NAMES.indexOf(episode.lane), episode.start_ms, episode.end_ms);
    }
  }

  #showReadout(index) {
    const timeline = this.#timeline;
    if (!timeline) return;
    let text = `${timeline.step_s > 1 ? "Means of each minute" : "Each second"}. Point to read one.`;
    if (index !== null && index < timeline.heart_rate_bpm.length) {
      const timeMs = timeline.start_ms + 1000 * timeline.step_s * index;
      const rate = (values) => values[index]?.toFixed(0) ?? "unknown";
      const lanes = timeline.episodes.filter((each) => each.start_ms <= timeMs && timeMs < each.end_ms);
      const rates = [`heart rate ${rate(timeline.heart_rate_bpm)}`, `breathing ${rate(timeline.breathing_rate_bpm)}`];
      text = [clock(timeMs, timeline.step_s === 1), ...rates, ...lanes.map((each) => LANES.get(each.lane).toLowerCase())].join(" · ");
    }
    setText(byId("readout"), text);
  }

  #listEvents() {
    if (!byId("events").open || !this.#timeline) return;
    const bySecond = this.#timeline.step_s === 1;
    const episodes = [...this.#timeline.episodes].sort((a, b) => a.start_ms - b.start_ms);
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
