import { filters, get, link, only, post as send, scope } from "./api.js";
import { bar, chart, dot, linearScore, logCount, logScore, path, share, upright } from "./charts.js";
import { between, card, count, el, empty, field, modelOf, notes, notice, percent, quiet, replace, score, select, sentence, tile } from "./dom.js";
import { labelBadge, passage } from "./post.js";

const steps = 1000;

export const filterControls = (c) => [c.category(), c.source(), c.model("Model", "model", "Newest"), c.period(),
  c.choice("Score axis", "axis", [["", "Linear"], ["log", "Logarithmic"]])];

export const nothing = () => empty("Nothing to calibrate yet", "Score some posts, then label a sample of them.",
  "modpipe backfill posts.csv", "modpipe labels sample --category harassment");

export async function render(catalog, signal, scoredBy) {
  const data = await get("calibration", { ...scope(), ...only("threshold") }, signal);
  scoredBy(data.model);
  return new Tuner(data, catalog, signal).nodes;
}

class Tuner {
  shown = false;
  asking = false;
  tiles = el("div", { class: "tiles", "aria-live": "polite" });
  warnings = el("div", { class: "warnings" });
  sides = el("div", { class: "pair" });

  constructor(data, catalog, signal) {
    Object.assign(this, { data, signal, threshold: data.threshold, axis: filters().axis === "log" ? logScore : linearScore });
    this.slider = el("input", { id: "slider", type: "range", min: 0, max: steps, "aria-label": "Threshold", oninput: () => this.slide(this.slider.value / steps) });
    this.number = el("input", { id: "threshold", type: "number", min: 0, max: 1, step: "any", required: true,
      onchange: () => this.number.reportValidity() && this.set(this.number.valueAsNumber) });
    this.histogram = this.drawHistogram();
    this.curve = data.curve.length > 0 && this.drawCurve();
    const reveal = (event) => {
      this.shown = event.target.checked;
      this.update();
    };
    this.nodes = [
      el("h1", { class: "unseen" }, "Calibrate"), this.tiles, this.warnings,
      el("div", { class: "pair" },
        card(`Posts by ${data.category} score`, this.histogram, this.slider, quiet(`Drag the line. Scores of ${modelOf(data)}; counts on a log scale.`)),
        card("Precision by recall", this.curve ? [this.curve, this.curveNote()] : this.noLabels())),
      el("section", { class: "card" }, this.saveForm(catalog)),
      el("label", { class: "check" }, el("input", { id: "reveal", type: "checkbox", onchange: reveal }), "Show the text of the posts at the line"),
      this.sides,
    ];
    this.place();
    this.update();
  }

  slide(place) {
    const value = this.axis.from(place);
    this.set(Number(this.axis === logScore ? value.toPrecision(3) : value.toFixed(3)));
  }

  // The line follows the pointer at once. One request runs at a time, and the last one is for where it stopped.
  async set(threshold) {
    this.threshold = threshold;
    this.place();
    if (this.asking) return;
    this.asking = true;
    try {
      while (this.data.threshold !== this.threshold) {
        this.data = await get("calibration", { ...scope(), threshold: this.threshold, reuse: true }, this.signal);
        this.update();
      }
      clearTimeout(this.noting); // browsers limit how often the URL may change
      this.noting = setTimeout(() => this.signal.aborted || history.replaceState(null, "", link(location.pathname, { ...filters(), threshold: this.threshold })), 200);
    } catch (error) {
      replace(this.warnings, notice(`The figures are for ${this.data.threshold}. ${sentence(error.message)}`));
    }
    this.asking = false;
  }

  place() {
    this.slider.value = Math.round(steps * this.axis.at(this.threshold));
    this.slider.setAttribute("aria-valuetext", this.threshold);
    this.number.value = this.threshold;
    this.histogram.redraw();
  }

  update() {
    const d = this.data;
    const range = (interval) => (interval ? `${between(interval)}, at\u00a095%` : d.labels ? "no label lies here" : "needs labels");
    const about = d.estimated ? "about " : "";
    const rated = d.flag_rate != null;
    const rate = `${about}${percent(d.flag_rate)} of ${count(d.posts)}${d.flag_rate_interval ? ` (${between(d.flag_rate_interval)})` : ""}`;
    const unrated = "needs a random rescore";
    this.tiles.dataset.threshold = d.threshold;
    replace(this.tiles,
      tile("precision", "Precision", percent(d.precision), range(d.precision_interval)),
      tile("recall", "Recall", percent(d.recall), range(d.recall_interval)),
      tile("prevalence", "Prevalence", percent(d.prevalence), d.prevalence_interval ? range(d.prevalence_interval) : "needs a labelled sample"),
      tile("represented", "Posts represented", count(d.posts_represented), `by ${count(d.labels)} ${d.labels === 1 ? "label" : "labels"}`),
      tile("flagged", "Posts flagged", rated ? about + count(d.flagged) : "–", rated ? rate : unrated),
      tile("per-day", "Flagged a day", d.flagged_per_day == null ? "–" : about + count(d.flagged_per_day),
        !rated ? unrated : d.flagged_per_day == null ? "needs the posts' own times" : "on average"));
    replace(this.warnings, notes(d.warnings));
    replace(this.sides, card("Just below the line", this.neighbours(d.below)), card("At or just above the line", this.neighbours(d.above)));
    if (this.curve) this.curve.redraw();
  }

  neighbours(posts) {
    if (posts.length === 0) return quiet("No post lies on this side.");
    return posts.map((p) => el("div", { class: "neighbour" },
      el("div", { class: "row spread" },
        el("a", { href: link("/review", { category: this.data.category, source: p.source, id: p.id }) }, el("bdi", {}, p.id)),
        el("span", {}, labelBadge(p.label), " ", score(p.category_scores[this.data.category]))),
      passage(p.passage, this.shown)));
  }

  drawHistogram() {
    const bins = this.axis === logScore ? this.data.histogram : this.data.linear_histogram;
    const node = chart({
      label: "Histogram of the scores", height: 230, x: this.axis, y: logCount(Math.max(...bins.map((b) => b.count))),
      draw: (px, py) => [
        bins.map((b) => bar(px(b.low), px(b.high), py(b.count), py(0), (b.low + b.high) / 2 >= this.threshold ? "warm" : "calm",
          `${count(b.count)} from ${score(b.low)} to ${score(b.high)}`)),
        upright(px(this.threshold), py(0), "line"), dot(px(this.threshold), 8, 6, "line", "The threshold")],
    });
    node.id = "histogram";
    node.classList.add("draggable");
    node.addEventListener("pointerdown", (event) => {
      node.setPointerCapture(event.pointerId);
      this.slide(node.place(event));
    });
    node.addEventListener("pointermove", (event) => node.hasPointerCapture(event.pointerId) && this.slide(node.place(event)));
    return node;
  }

  drawCurve() {
    const marker = (px, py, point, r, tone, name) => point?.precision != null && point.recall != null &&
      dot(px(point.recall), py(point.precision), r, tone, `${name}: precision ${percent(point.precision)}, recall ${percent(point.recall)}`);
    return chart({
      label: "Precision-recall curve", height: 265, x: share, y: share,
      draw: (px, py) => [
        path(this.data.curve.flatMap((p, i, all) => [[px(all[i - 1]?.recall ?? 0), py(p.precision)], [px(p.recall), py(p.precision)]]), "calm"),
        marker(px, py, this.data, 7, "warm", "This threshold"), marker(px, py, this.data.api_flag, 4, "line", "The model's flag")],
    });
  }

  curveNote() {
    const d = this.data;
    return quiet(el("span", { class: "warm" }, "● This threshold"), d.api_flag && [" · ", el("span", { class: "plain" }, "● The model's flag")],
      el("br"), `${count(d.labels)} labels, ${count(d.positives)} positive · AP ${score(d.average_precision)} · AUC ${score(d.roc_auc)}`);
  }

  noLabels() {
    return [el("p", {}, "The curve needs labels of both kinds. Draw a sample:"), el("p", {}, el("code", {}, `modpipe labels sample --category ${this.data.category}`)),
      el("p", {}, "Then ", el("a", { href: link("/review", { ...scope(), order: "sample" }) }, "label it"), ", or use ", el("code", {}, "modpipe labels import"), ".")];
  }

  saveForm(catalog) {
    const name = el("input", { id: "policy", required: true, size: 14, list: "policies", value: catalog.policies[0]?.name ?? "main" });
    const action = select({ id: "action" }, [["review", "Review"], ["block", "Block"]]);
    const button = el("button", { id: "save", class: "primary" }, "Save a policy version");
    const result = el("span", { id: "saved", role: "status" });
    const save = async (event) => {
      event.preventDefault();
      const { model, revision, category } = this.data;
      button.disabled = true;
      try {
        const saved = await send("policies", { name: name.value.trim(), model, revision, category, action: action.value, threshold: this.threshold });
        replace(result, `Saved ${saved.name}@${saved.version}: ${action.value} ${category} from ${saved.thresholds[category][action.value]}.`);
      } catch (error) {
        replace(result, el("strong", { class: "warm" }, `Not saved. ${sentence(error.message)}`));
      }
      button.disabled = false;
    };
    // Enter in the threshold's field only applies it: saving can change what live workers do.
    const onkeydown = (event) => event.key === "Enter" && event.target === this.number && (event.preventDefault(), this.number.dispatchEvent(new Event("change")));
    return el("form", { class: "row", onsubmit: save, onkeydown }, field("Threshold", this.number), field("Action from there", action), field("Policy", name),
      el("datalist", { id: "policies" }, catalog.policies.map((p) => el("option", { value: p.name }))), button, el("label", { class: "check" }, result));
  }
}
