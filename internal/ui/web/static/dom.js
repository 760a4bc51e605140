// Everything is built from nodes and text. No string ever becomes markup.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  return replace(node, children);
}

export const el = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
export const svg = (tag, attributes = {}, ...children) => fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export function replace(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

export const count = (n) => (n == null ? "–" : n.toLocaleString("en", { maximumFractionDigits: Math.abs(n) < 100 ? 1 : 0 }));
export const percent = (x) => (x == null ? "–" : `${x > 0 && x < 0.01 ? Number((100 * x).toPrecision(2)) : (100 * x).toFixed(1)}%`);
export const score = (x) => (x == null ? "–" : x > 0 && x < 0.001 ? x.toExponential(1) : x.toFixed(3));
export const between = (interval, format = percent) => `${format(interval.low)} to ${format(interval.high)}`;
export const modelOf = (scope) => `${scope.model}@${scope.revision}`;
// A name such as main@2 keeps its case, so that it can be typed.
export const sentence = (text) => (/^\S+@\d/.test(text) ? `${text}.` : `${text[0].toUpperCase()}${text.slice(1)}.`);

export const card = (title, ...children) => el("section", { class: "card" }, el("h2", {}, title), children);
export const quiet = (...children) => el("p", { class: "quiet" }, children);
export const notice = (...children) => el("p", { class: "notice" }, children);
// notes puts the server's warnings into one box. A flag in them never wraps after its dashes.
export const notes = (texts) => texts?.length > 0 && el("div", { class: "notice" }, texts.map((text) =>
  el("p", {}, sentence(text).split(/(--[a-z-]+)/).map((part, i) => (i % 2 ? el("span", { class: "word" }, part) : part)))));
export const field = (label, control) => el("label", {}, label, control);

export const rangeLine = (interval, format) => interval && el("span", { class: "quiet interval" }, " ", between(interval, format));
export const withInterval = (share, interval) => [percent(share), rangeLine(interval, percent)];

export const tile = (id, label, value, detail) =>
  el("div", { class: "card tile" }, el("span", { class: "quiet" }, label), el("strong", { id }, value), el("span", { class: "quiet" }, detail));

// A command wraps only between its words, never after the dashes of a flag.
export const commandLine = (command) => el("code", {}, command.split(" ").map((word, i) => [i > 0 && " ", el("span", { class: "word" }, word)]));

export const empty = (title, text, ...commands) =>
  el("section", { class: "card empty" }, el("h1", {}, title), el("p", {}, text), commands.map((command) => el("p", {}, commandLine(command))));

export const table = (head, rows) =>
  el("div", { class: "scroll", tabindex: 0 }, el("table", {},
    el("thead", {}, el("tr", {}, head.map((name) => el("th", { scope: "col" }, name)))),
    el("tbody", {}, rows.map((row) => el("tr", {}, row.map((cell) => el("td", {}, cell)))))));

export function meter(part, warm) {
  const bar = el("span");
  bar.style.width = `${100 * Math.min(part ?? 0, 1)}%`;
  return el("span", { class: warm ? "meter warm" : "meter", "aria-hidden": "true" }, bar);
}

// options holds values, or pairs of a value and its label.
export function select(attributes, options, chosen) {
  const pairs = options.map((option) => (Array.isArray(option) ? option : [option, option]));
  if (chosen && !pairs.some(([value]) => value === chosen)) pairs.push([chosen, chosen]);
  return el("select", attributes, pairs.map(([value, label]) => el("option", { value, selected: value === chosen }, label)));
}
