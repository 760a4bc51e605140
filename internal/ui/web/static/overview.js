import { filters, get, link, only, scope } from "./api.js";
import { bar, chart, dot, path, upTo, whisker } from "./charts.js";
import { between, card, count, el, empty, meter, notes, notice, percent, quiet, replace, table, tile, withInterval } from "./dom.js";

const refreshMillis = 5000;
const periodHours = { hour: 1, day: 24, week: 168, month: 730, year: 8766 };

export const filterControls = (c) => [c.source(), c.model("Model", "model", "Current results"), c.period()];

export async function render(catalog, signal, scoredBy) {
  const [stats, fleet] = await Promise.all([get("stats", only("source", "model", "since", "until"), signal), get("status", {}, signal)]);
  if (filters().model) scoredBy(filters().model.split("@")[0]);
  const tiles = el("div", { class: "tiles" });
  const side = el("div", { class: "stack" });
  const draw = (now) => {
    replace(tiles, tilesOf(stats, now));
    replace(side, workers(now), backfills(now), deadLetters(now));
  };
  draw(fleet);
  // Only the cheap figures refresh by themselves. A failed refresh leaves the last ones.
  const timer = setInterval(() => side.contains(document.activeElement) || get("status", {}, signal).then(draw, () => {}), refreshMillis);
  signal.addEventListener("abort", () => clearInterval(timer));

  if (stats.posts === 0) {
    const nothing = catalog.sources.length
      ? empty("No posts match", "Widen the filters above.")
      : empty("No posts yet", "Score a file or a topic, and this page fills.", "modpipe backfill posts.csv", "modpipe run --brokers localhost:9092 --topic posts");
    return [nothing, fleet.workers.length + fleet.backfills.length + fleet.dead_letters.length > 0 && side];
  }
  return [el("h1", { class: "unseen" }, "Overview"), notes(stats.warnings), tiles,
    el("div", { class: "pair" }, overTime(stats)), el("div", { class: "pair" }, categories(stats), side)];
}

function tilesOf(stats, fleet) {
  const idle = "no worker is running";
  const busy = fleet.workers.length > 0;
  return [
    tile("posts", "Posts", count(stats.posts), stats.undecided ? `${count(stats.undecided)} without a flag` : "stored"),
    tile("flag-rate", "Flag rate", percent(stats.flag_rate),
      stats.flag_rate_interval ? `${between(stats.flag_rate_interval)}, at 95%` : `${count(stats.flagged)} flagged by the model`),
    tile("lag", "Lag", count(fleet.lag), fleet.lag == null ? "no stream is being read" : "posts waiting in Kafka"),
    tile("quota", "Quota use", percent(fleet.quota_use), busy ? `${count(Math.round(fleet.tokens_per_minute))} tokens a minute` : idle),
    tile("cache", "Cache hit rate", percent(fleet.cache_hit_rate), busy ? "since the workers started" : idle),
  ];
}

function overTime({ series, interval }) {
  const length = periodHours[interval] * 3600e3;
  const middle = (period) => Date.parse(period.start) + length / 2;
  const pad = Math.max(7 - (middle(series.at(-1)) - middle(series[0])) / length, 1) * length / 2;
  const [first, last] = [middle(series[0]) - pad, middle(series.at(-1)) + pad];
  const format = new Intl.DateTimeFormat("en", {
    timeZone: "UTC", hourCycle: "h23",
    ...({ hour: { weekday: "short", hour: "2-digit", minute: "2-digit" }, month: { month: "short", year: "numeric" }, year: { year: "numeric" } }[interval] ?? { month: "short", day: "numeric" }),
  });
  const name = (t) => format.format(t - length / 2);
  const x = { at: (t) => (t - first) / (last - first), ticks: [], label: name, labelWidth: 70 };
  for (let t = middle(series[0]); t < middle(series.at(-1)) + length / 2; t += length) x.ticks.push(t + (length > 200 * 3600e3 ? length / 8 : 0));
  const rated = series.filter((period) => period.flag_rate != null);
  return [
    card(`Posts by ${interval} (UTC)`, chart({
      label: `Posts by ${interval}`, x, y: upTo(Math.max(4, ...series.map((p) => p.posts))),
      draw: (px, py) => series.map((p) => bar(px(middle(p) - length / 2), px(middle(p) + length / 2), py(p.posts), py(0), "calm", `${name(middle(p))}: ${count(p.posts)} posts`)),
    })),
    card(`Flag rate by ${interval}`, chart({
      label: `Flag rate by ${interval}`, x, y: upTo(Math.max(0, ...rated.map((p) => p.flag_rate_interval?.high ?? p.flag_rate)), (r) => `${Number((100 * r).toPrecision(3))}%`),
      draw: (px, py) => [
        path(rated.map((p) => [px(middle(p)), py(p.flag_rate)]), "warm"),
        rated.map((p) => p.flag_rate_interval && whisker(px(middle(p)), py(p.flag_rate_interval.low), py(p.flag_rate_interval.high), "warm")),
        rated.map((p) => dot(px(middle(p)), py(p.flag_rate), 3, "warm", `${name(middle(p))}: ${percent(p.flag_rate)} flagged`))],
    })),
  ];
}

function categories(stats) {
  const ranked = stats.categories.toSorted((a, b) => b.flagged - a.flagged);
  if (ranked.length === 0) return card("Categories", quiet("These results have scores but no flags. The Calibrate page shows them."));
  return card("Categories", table(["Category", "", "Flagged", "Rate"], ranked.map((c) => [
    el("a", { href: link("/review", { ...scope(), category: c.category }) }, c.category),
    meter(c.flagged / (ranked[0].flagged || 1), true), count(c.flagged), withInterval(c.flag_rate, c.flag_rate_interval)])));
}

const workers = (fleet) => card("Workers", fleet.workers.length === 0
  ? quiet("None is running. ", el("code", {}, "modpipe run"), " starts one.")
  : [table(["Process", "Command", "Lag", "Posts a second"], fleet.workers.map((w) => [`${w.host}:${w.pid}`, w.command, count(w.lag), count(w.posts_per_second)])),
    [...new Set(fleet.workers.map((w) => w.trouble))].filter(Boolean).map((trouble) => notice(trouble))]);

const backfills = (fleet) => card("Backfills", fleet.backfills.length === 0
  ? quiet("None is under way. ", el("code", {}, "modpipe backfill FILE"), " starts one.")
  : table(["Source", "", "Done", "Rows", "State"], fleet.backfills.map((b) =>
    [el("bdi", {}, b.source), meter(b.progress), percent(b.progress), count(b.rows), b.running ? "running" : "stopped"])));

const deadLetters = (fleet) => card("Dead letters", fleet.dead_letters.length === 0
  ? quiet("None.")
  : [table(["Reason", "Records"], fleet.dead_letters.map((d) => [d.reason, count(d.count)])), quiet(el("code", {}, "modpipe dead-letters list"), " says why.")]);
