// How a post is shown. Its text is blurred until asked for, and no image is ever loaded.
import { el, meter, quiet, score } from "./dom.js";

export function passage(text, shown) {
  if (!text) return quiet("No text is stored for this post.");
  return el("div", { class: shown ? "passage" : "passage blurred", tabindex: shown ? 0 : null }, el("span", { dir: "auto", "aria-hidden": String(!shown) }, text));
}

export const labelBadge = (label) => label != null && el("span", { class: label ? "badge warm" : "badge" }, label ? "yes" : "no");

export function allScores(post) {
  const ranked = Object.entries(post.category_scores).sort(([, a], [, b]) => (b ?? -1) - (a ?? -1));
  return el("div", { class: "scores" }, ranked.map(([category, value]) => {
    const flagged = post.categories[category];
    return el("div", { class: flagged ? "warm" : null },
      el("span", {}, category, flagged && el("span", { title: "Flagged by the model" }, " ●", el("span", { class: "unseen" }, "flagged"))),
      meter(value, flagged), el("span", {}, value == null ? "unscored" : score(value)));
  }));
}
