// The frame of every page: navigation, the filters, the banner and errors.
import { filters, get, link, scope } from "./api.js";
import { el, empty, field, notice, replace, select, sentence } from "./dom.js";
import * as calibrate from "./calibrate.js";
import * as drift from "./drift.js";
import * as overview from "./overview.js";
import * as quality from "./quality.js";
import * as review from "./review.js";

const page = { "/": overview, "/review": review, "/calibrate": calibrate, "/quality": quality, "/drift": drift }[location.pathname] ?? overview;
const main = document.getElementById("page");
const form = document.getElementById("filters");
let showing;

// controls makes the filters that pages choose from.
function controls(catalog) {
  const now = filters();
  const models = catalog.models.map((m) => [`${m.name}@${m.revision}`, `${m.name}, revision ${m.revision}`]);
  const choice = (label, name, options, fallback = "") => field(label, select({ name }, options, now[name] ?? fallback));
  const input = (label, name, attributes) => field(label, el("input", { name, value: now[name], ...attributes }));
  return {
    choice,
    input,
    model: (label, name, unset) => choice(label, name, [["", unset], ...models]),
    category: () => choice("Category", "category", catalog.categories, "harassment"),
    source: () => choice("Source", "source", [["", "All sources"], ...catalog.sources]),
    period: () => [input("Since", "since", { type: "date" }), input("Before", "until", { type: "date" })],
  };
}

const trialModels = {
  "builtin": ["the built-in model", "It knows only plain insults in English, and is not for enforcement."],
  "stand-in": ["the stand-in", "It is no classifier, and its scores say nothing about real content."],
};

// trialNotices warns of each model for trials among the names. Without names, any stored model may be in view.
function trialNotices(catalog, names) {
  const possible = new Set(names ?? catalog.models.map((m) => m.name));
  const lead = names || possible.size === 1 ? "Scores of" : "This may include scores of";
  return Object.entries(trialModels).filter(([name]) => possible.has(name))
    .map(([, [model, text]]) => notice(el("strong", {}, `${lead} ${model}. `), text));
}

function drawBanner(catalog, names) {
  const changed = catalog.model_changed;
  replace(document.getElementById("banner"), trialNotices(catalog, names), changed && notice(el("strong", {}, "The model has changed. "),
    `${changed.name} has been at revision ${changed.revision} since ${changed.opened_at.slice(0, 10)}, so older thresholds may flag other posts now. `,
    page !== drift && el("a", { href: "/drift" }, "See the drift")));
}

function drawFilters(catalog) {
  const focused = form.contains(document.activeElement) && document.activeElement;
  // A control that is in use stays, so that typing a date is not interrupted.
  const fresh = catalog.sources.length ? page.filterControls(controls(catalog), catalog).flat().filter(Boolean) : [];
  const sameControls = fresh.length === form.children.length;
  if (!focused || !sameControls) replace(form, fresh);
  if (focused && !sameControls) form.elements[focused.name]?.focus();
}

function askForToken() {
  const input = el("input", { type: "password", name: "token", autocomplete: "current-password", required: true, pattern: "[ -~]+" });
  const submit = (event) => {
    event.preventDefault();
    sessionStorage.setItem("token", input.value.trim());
    show();
  };
  const box = empty("Sign in", sessionStorage.getItem("token") ? "That token was not accepted." : "This dashboard needs the token in MODPIPE_TOKEN.");
  box.append(el("form", { class: "row", onsubmit: submit }, field("Access token", input), el("button", { class: "primary" }, "Sign in")));
  replace(main, box);
  input.focus();
}

async function show() {
  showing?.abort();
  const { signal } = (showing = new AbortController());
  main.setAttribute("aria-busy", "true");
  for (const a of document.querySelectorAll("nav a")) {
    a.href = link(a.pathname, scope());
    if (a.pathname === location.pathname) {
      a.setAttribute("aria-current", "page");
      document.title = `${a.textContent} · modpipe`;
    }
  }
  let catalog;
  try {
    catalog = await get("catalog", {}, signal);
    drawFilters(catalog);
    // A page that knows whose scores it shows calls scoredBy with the models' names.
    let names;
    const scoredBy = (...models) => (names = models);
    const content = catalog.sources.length || page === overview ? await page.render(catalog, signal, scoredBy) : page.nothing();
    if (signal.aborted) return;
    drawBanner(catalog, names);
    replace(main, content);
  } catch (error) {
    if (signal.aborted) return;
    if (catalog) drawBanner(catalog, []);
    if (error.status === 401) askForToken();
    else replace(main, empty(error.status === 422 ? "Nothing to show yet" : "Something went wrong", sentence(error.message)));
  }
  if (!signal.aborted) main.setAttribute("aria-busy", "false");
}

function applyFilters(event) {
  event.preventDefault();
  const next = { ...filters(), ...Object.fromEntries(new FormData(form)) };
  if (event.target.name === "category" && page === calibrate) delete next.threshold;
  history.pushState(null, "", link(location.pathname, next));
  show();
}

form.addEventListener("change", applyFilters);
form.addEventListener("submit", applyFilters);
addEventListener("popstate", () => {
  form.replaceChildren();
  show();
});
show();
