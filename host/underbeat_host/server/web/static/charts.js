// What every uPlot chart here has in common.

export const FONT = '12px system-ui, "Liberation Sans", sans-serif';

let colours = {};
export const colour = (name) => (colours[name] ??= getComputedStyle(document.body).getPropertyValue(`--${name}`).trim());

const charts = [];
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
  colours = {};
  for (const chart of charts) chart.redraw(false);
});

export function axis(options) {
  const grid = { stroke: () => colour("grid"), width: 1 };
  return { font: FONT, stroke: () => colour("quiet"), grid, ticks: { show: false }, gap: 6, ...options };
}

export const line = (name, options) => ({ stroke: () => colour(name), width: 1.5, points: { show: false }, ...options });

// A chart that fills its box, and follows it when the window changes.
export function newChart(box, options, data = options.series.map(() => []), beforeResize = () => {}) {
  const size = () => ({ width: box.clientWidth, height: box.clientHeight });
  const defaults = { legend: { show: false }, cursor: { show: false }, padding: [8, 16, 6, 0] };
  const chart = new uPlot({ ...size(), ...defaults, ...options }, data, box);
  new ResizeObserver(() => {
    const { width, height } = size();
    if (!width || (width === chart.width && height === chart.height)) return;
    beforeResize();
    chart.setSize({ width, height });
  }).observe(box);
  charts.push(chart);
  return chart;
}

// At least `least` wide, so that a steady rate does not look wild.
export function paddedRange(low, high, least) {
  const margin = Math.max((least - (high - low)) / 2, 0.08 * (high - low));
  return [Math.max(low - margin, 0), high + margin];
}

export function dot(chart, x, y, radius) {
  const path = new Path2D();
  path.arc(chart.valToPos(x, "x", true), chart.valToPos(y, "y", true), radius * devicePixelRatio, 0, 2 * Math.PI);
  return path;
}

// A `draw` hook. uPlot remembers the canvas's styles, so they are put back afterwards.
export const drawing = (draw) => (chart) => {
  chart.ctx.save();
  draw(chart, chart.ctx);
  chart.ctx.restore();
};
