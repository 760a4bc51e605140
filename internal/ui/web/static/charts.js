// Small SVG charts. A scale maps a value to 0..1 and back; this is drawing, not analysis.
import { el, replace, svg } from "./dom.js";

const margin = { left: 48, right: 18, top: 14, bottom: 24 };
const compact = new Intl.NumberFormat("en", { notation: "compact" });

export const linearScore = { at: (x) => x, from: (t) => t, ticks: [0, 0.2, 0.4, 0.6, 0.8, 1], label: String };
export const share = { ...linearScore, ticks: [0, 0.25, 0.5, 0.75, 1], label: (x) => `${100 * x}%` };

// The bin below 1e-7 gets a quarter of a decade, like the others.
export const logScore = {
  at: (x) => Math.max((Math.log10(x) + 7.25) / 7.25, 0),
  from: (t) => 10 ** (7.25 * t - 7.25),
  ticks: [1e-6, 1e-4, 0.01, 0.1, 1],
  label: (x) => (x < 0.001 ? x.toExponential(0) : String(x)),
};

export function upTo(max, label = compact.format) {
  const rough = (max || 1) / 4;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((m) => m * unit >= rough);
  const n = Math.ceil((max || 1) / step);
  return { at: (y) => y / (n * step), ticks: Array.from({ length: n + 1 }, (_, i) => i * step), label };
}

export function logCount(max) {
  const decades = Math.max(Math.ceil(Math.log10(max || 1)), 1);
  return { at: (n) => (n < 1 ? 0 : (Math.log10(n) + 0.4) / (decades + 0.4)), ticks: Array.from({ length: decades + 1 }, (_, i) => 10 ** i), label: compact.format };
}

// chart calls draw(px, py) with the functions that place values, now and whenever its width changes.
export function chart({ label, height = 200, x, y, draw }) {
  const node = el("div", { class: "chart", role: "img", "aria-label": label });
  node.style.height = `${height}px`;
  const plotWidth = () => node.clientWidth - margin.left - margin.right;
  const px = (value) => margin.left + x.at(value) * plotWidth();
  const py = (value) => height - margin.bottom - y.at(value) * (height - margin.top - margin.bottom);
  node.redraw = () => {
    if (plotWidth() <= 0) return;
    const every = Math.ceil((x.ticks.length * (x.labelWidth ?? 30)) / plotWidth());
    replace(node, svg("svg", { width: node.clientWidth, height },
      y.ticks.map((t) => [
        svg("line", { class: "grid", x1: margin.left, x2: margin.left + plotWidth(), y1: py(t), y2: py(t) }),
        svg("text", { x: margin.left - 6, y: py(t) + 4, "text-anchor": "end" }, y.label(t))]),
      x.ticks.filter((t, i) => i % every === 0 && px(t) + (x.labelWidth ?? 0) / 3 < node.clientWidth)
        .map((t) => svg("text", { x: px(t), y: height - 6, "text-anchor": "middle" }, x.label(t))),
      draw(px, py)));
  };
  // place returns where along the x axis a pointer is, from 0 to 1.
  node.place = (event) => Math.min(Math.max((event.clientX - node.getBoundingClientRect().left - margin.left) / plotWidth(), 0), 1);
  new ResizeObserver(node.redraw).observe(node);
  return node;
}

export function bar(x1, x2, top, bottom, tone, title) {
  const gap = x2 - x1 > 4 ? 1 : 0;
  return svg("rect", { class: tone, x: x1 + gap, width: Math.max(x2 - x1 - 2 * gap, 0.5), y: top, height: bottom - top }, svg("title", {}, title));
}

export const path = (points, tone) => points.length > 0 && svg("path", { class: tone, d: `M${points.join("L")}` });
export const dot = (x, y, r, tone, title) => svg("circle", { class: tone, cx: x, cy: y, r }, svg("title", {}, title));
export const upright = (x, bottom, tone) => svg("line", { class: `mark ${tone}`, x1: x, x2: x, y1: margin.top - 6, y2: bottom });
export const whisker = (x, low, high, tone) => svg("path", { class: `whisker ${tone}`, d: `M${x - 4},${low}h8m-4,0V${high}m-4,0h8` });
