import { filters, get, link, only } from "./api.js";
import { chart, logScore, path, upTo, upright } from "./charts.js";
import { card, commandLine, count, el, empty, modelOf, notes, quiet, rangeLine, score, sentence, table, withInterval } from "./dom.js";

export const filterControls = (c, catalog) => [
  c.category(), c.model("Old side", "from", "Previous"), c.model("New side", "to", "Newest"), c.input("Or split at", "split", { type: "date" }),
  catalog.policies.length > 0 && c.choice("Policy", "policy", catalog.policies.map((p) => p.name), catalog.policies[0].name), c.source(), c.period(),
];

export const nothing = () => empty("Nothing to compare yet", "Score some posts first. Drift then compares two models, revisions or periods.",
  "modpipe backfill posts.csv");

const oneSided = () => empty("Nothing to compare yet", "Drift needs two models, revisions or periods. Pick a date to split at, or add a second set of scores.",
  "modpipe rescore --sample 2000 --model NAME", "modpipe scores import FILE --model NAME --category NAME");

export async function render(catalog, signal, scoredBy) {
  const now = filters();
  if (catalog.models.length < 2 && !now.split) return oneSided();
  const policy = now.policy ?? catalog.policies[0]?.name;
  const d = await get("drift", { ...only("source", "since", "until", "from", "to", "split"), policy }, signal);
  scoredBy(d.from.model, d.to.model);
  const chosen = d.categories.find((c) => c.category === (now.category ?? "harassment")) ?? d.categories[0];
  return [
    el("h1", { class: "unseen" }, "Drift"),
    !onlyGoodNews(d) && notes(d.notes),
    el("div", { class: "pair" }, card(`${chosen.category} scores, old and new`, overlay(d, chosen)), card("Categories", categories(d))),
    chosen.tail?.length > 0 && card(`${chosen.category} flag rates at unchanged thresholds`, tail(chosen)),
    card(d.policy ? `Thresholds of ${d.policy} on the new side` : "Proposed thresholds", proposals(d, policy)),
  ];
}

// The note that both sides scored the same posts is no warning. Alone, it goes under the chart.
const onlyGoodNews = (d) => d.notes.length <= (d.paired ? 1 : 0);
// A threshold keeps its digits, since a rounded one would flag other posts.
const exact = String;
const shiftBadge = (shift) => (shift === "none" ? "none" : el("span", { class: "badge warm" }, shift));

const tail = (c) => table(["Threshold", "Old", "New", "Shift"], c.tail.map((rate) => [
  rate.threshold == null ? "the model's flag" : exact(rate.threshold),
  withInterval(rate.from, rate.from_interval), withInterval(rate.to, rate.to_interval), shiftBadge(rate.shift)]));

function describe(side, posts) {
  const period = [side.since && `from ${side.since.slice(0, 10)}`, side.until && `before ${side.until.slice(0, 10)}`];
  return [modelOf(side), ...period, `${count(posts)} posts`].filter(Boolean).join(", ");
}

function overlay(d, c) {
  const shares = (bins) => {
    const total = bins.reduce((sum, bin) => sum + bin.count, 0);
    return bins.map((bin) => ({ ...bin, part: bin.count / total }));
  };
  const sides = [[shares(c.from_histogram), "calm"], [shares(c.to_histogram), "warm"]];
  const lines = d.proposals.filter((p) => p.category === c.category);
  return [
    chart({
      label: "The two sides' histograms", height: 330, x: logScore,
      y: upTo(Math.max(...sides.flatMap(([bins]) => bins.map((bin) => bin.part))), (part) => `${Math.round(100 * part)}%`),
      draw: (px, py) => [
        sides.map(([bins, tone]) => path([[px(0), py(0)], ...bins.flatMap((b) => [[px(b.low), py(b.part)], [px(b.high), py(b.part)]]), [px(1), py(0)]], `wash ${tone}`)),
        lines.map((p) => [upright(px(p.threshold), py(0), "dashed calm"), p.keep_flag_rate != null && upright(px(p.keep_flag_rate), py(0), "dashed warm")])],
    }),
    el("div", { class: "quiet key" }, `Old: ${describe(d.from, d.from_posts)}`),
    el("div", { class: "quiet key new" }, `New: ${describe(d.to, d.to_posts)}`),
    quiet(lines.length > 0 && "Dashed lines are the old and the proposed thresholds. ", onlyGoodNews(d) && d.notes.map(sentence)),
  ];
}

function categories(d) {
  const flips = (f) => (f ? `+${f.newly_flagged} −${f.newly_cleared}` : "–");
  return table(["Category", "Shift", "PSI", "KS", "Flips"], d.categories.map((c) => [
    el("a", { href: link("/drift", { ...filters(), category: c.category }) }, c.category),
    shiftBadge(c.shift), c.psi.toFixed(3), c.ks.toFixed(3), flips(c.flips)]));
}

function proposals(d, policy) {
  if (!d.policy) return quiet("There is no policy to carry over. Save one on the Calibrate page, or with ", el("code", {}, "modpipe policy save"), ".");
  const tune = (p, threshold, interval) => (threshold == null ? "–"
    : [el("a", { href: link("/calibrate", { ...only("source"), category: p.category, model: modelOf(d.to), threshold }) }, el("strong", {}, exact(threshold))),
      rangeLine(interval, score)]);
  const split = filters().split;
  return [
    table(["Threshold", "Now", "Old flag rate", "New flag rate", "To keep the rate", "Old precision", "To keep that"], d.proposals.map((p) => [
      `${p.category}, ${p.action}`, exact(p.threshold), withInterval(p.flag_rate, p.flag_rate_interval),
      withInterval(p.unchanged_flag_rate, p.unchanged_flag_rate_interval), tune(p, p.keep_flag_rate, p.keep_flag_rate_interval),
      withInterval(p.precision, p.precision_interval), tune(p, p.keep_precision, p.keep_precision_interval)])),
    d.estimated && quiet("These are estimates from a sample, with 95% intervals."),
    !split && quiet("To adopt them: ", commandLine(`modpipe drift --from ${modelOf(d.from)} --to ${modelOf(d.to)} --policy ${policy} --save ${policy.split("@")[0]}`)),
  ];
}
