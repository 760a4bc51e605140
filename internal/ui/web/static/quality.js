import { filters, get, link } from "./api.js";
import { chart, dot, path, share, upTo, whisker } from "./charts.js";
import { between, card, count, el, empty, notes, percent, quiet, table, tile, withInterval } from "./dom.js";

const measures = { precision: "Precision", recall: "Recall", prevalence: "Prevalence" };
const day = (time) => time.slice(0, 10);

export const filterControls = (c, catalog) => (catalog.policies.length === 0 ? [] : [
  c.choice("Policy", "policy", catalog.policies.map((p) => p.name), catalog.policies[0].name),
  c.input("By a kept field", "by", { type: "search", size: 12, placeholder: "such as language" }),
]);

export const nothing = () => empty("No policy to measure yet", "Quality comes from an audit of a saved policy. Save one, then draw a sample of what it decides.",
  "modpipe calibrate --category harassment --save main", "modpipe labels sample --policy main --since 30d");

export async function render(catalog, signal) {
  if (catalog.policies.length === 0) return nothing();
  const { policy = catalog.policies[0].name, by } = filters();
  let q;
  try {
    q = await get("quality", { policy, by }, signal);
  } catch (error) {
    const saved = catalog.policies.find((p) => p.name === policy);
    if (saved && error.message.includes("no labelled audit")) return unaudited(saved);
    throw error;
  }
  const range = (interval) => (interval ? `${between(interval)}, at\u00a0${100 * q.confidence}%` : "the audit cannot tell");
  return [
    el("div", {}, el("h1", {}, `Quality of ${q.policy}`),
      quiet(`From the audit of ${day(q.drawn_at)}. A post is caught if it is reviewed or blocked, and violates if it does so in any category.`)),
    notes(q.warnings),
    el("div", { class: "tiles" },
      Object.entries(measures).map(([key, name]) => tile(key, name, percent(q[key]), range(q[`${key}_interval`]))),
      tile("represented", "Posts represented", count(q.posts_represented), `by ${count(q.labels)} judged posts`)),
    card("By category", figures("Category", q.categories, (c) => c.category)),
    q.groups && card(["By ", el("bdi", {}, q.by)], figures("Value", q.groups, (g) => (g.value == null ? el("em", {}, "without the field") : el("bdi", {}, g.value)))),
    el("div", { class: "trends" }, Object.entries(measures).map(([key, name]) => card(`${name} over the audits`, trend(q.trend, key)))),
    card("Audits", figures("Drawn", q.trend.toReversed(), (a) => `${day(a.drawn_at)}, ${a.policy}`)),
  ];
}

function unaudited(policy) {
  const box = empty(`${policy.name} has no labelled audit yet`, "The labels that chose its thresholds would flatter it, so draw a fresh sample:",
    `modpipe labels sample --policy ${policy.name} --since 30d > audit.csv`);
  const queues = Object.keys(policy.thresholds).map((category) => [el("a", { href: link("/review", { category, order: "audit" }) }, category), ", "]);
  box.append(el("p", {}, "Then label it in ", queues, "or fill in the file and use ", el("code", {}, "modpipe labels import"), "."));
  return box;
}

const figures = (heading, rows, name) => table([heading, ...Object.values(measures)], rows.map((row) => [
  [name(row), el("span", { class: "quiet interval" }, ` ${count(row.labels)} judged`)],
  ...Object.keys(measures).map((key) => withInterval(row[key], row[`${key}_interval`]))]));

// The audits are spaced evenly, since several may be of one day.
function trend(audits, key) {
  const points = audits.map((audit, i) => ({ audit, i, value: audit[key], interval: audit[`${key}_interval`] })).filter((p) => p.value != null);
  if (points.length === 0) return quiet("No audit can tell.");
  return chart({
    label: `${measures[key]} of each audit, with its interval`,
    x: { at: (i) => (i + 0.5) / audits.length, ticks: [...audits.keys()], label: (i) => day(audits[i].drawn_at), labelWidth: 72 },
    y: key === "prevalence" ? upTo(Math.max(...points.map((p) => p.interval.high)), (part) => `${Number((100 * part).toPrecision(3))}%`) : share,
    draw: (px, py) => [
      path(points.map((p) => [px(p.i), py(p.value)]), "dashed calm"),
      points.map((p) => [whisker(px(p.i), py(p.interval.low), py(p.interval.high), "calm"),
        dot(px(p.i), py(p.value), 4, "calm", `${p.audit.policy}: ${percent(p.value)} (${between(p.interval)})`)])],
  });
}
