import { filters, get, only, post as send, scope } from "./api.js";
import { el, empty, field, modelOf, quiet, replace, score, sentence } from "./dom.js";
import { allScores, labelBadge, passage } from "./post.js";

const pageSize = 25;

const queues = [
  ["", "Highest scores"], ["nearest", "Nearest the threshold"], ["sample", "The stratified sample"], ["audit", "The audit"], ["disagreements", "Disagreements"],
];

// A proxy's name for the reviewer goes first. A typed one stays out of the URL, so that a shared link does not carry it.
const reviewerOf = (catalog) => catalog.reviewer ?? localStorage.getItem("reviewer") ?? "";

const nameField = (catalog) => field("Reviewer", el("input", {
  id: "reviewer", value: reviewerOf(catalog), size: 12, maxlength: 80, disabled: catalog.reviewer != null,
  placeholder: catalog.reviewer == null ? "your name" : "not signed in",
  onchange: (event) => localStorage.setItem("reviewer", event.target.value.trim()),
  // Leaving the field applies it, and frees the keys for labelling.
  onkeydown: (event) => event.key === "Enter" && event.target.blur(),
}));

export const filterControls = (c, catalog) => [
  nameField(catalog),
  c.category(),
  c.choice("Queue", "order", queues),
  reviewerOf(catalog) !== "" && filters().order !== "disagreements" && c.choice("Others' posts", "unlabelled", [["", "Judge them too"], ["true", "Skip them"]]),
  filters().order === "nearest" && c.input("Threshold", "threshold", { type: "number", min: 0, max: 1, step: "any", placeholder: "0.5" }),
  c.source(), c.model("Model", "model", "Newest"), c.period(),
  c.input("Look up an id", "id", { type: "search", size: 12 }),
];

export const nothing = () => empty("Nothing to review yet", "Score some posts first.", "modpipe backfill posts.csv");

export async function render(catalog, signal, scoredBy) {
  const { id, order } = filters();
  const reviewer = reviewerOf(catalog);
  const load = (offset) => get("queue", { ...scope(), ...only("order", "threshold", "unlabelled"), reviewer, offset, limit: pageSize }, signal);
  const first = id ? await get("posts", { ...only("id", "source", "category"), reviewer }, signal) : await load(0);
  scoredBy(...first.posts.map((p) => p.model));
  if (first.posts.length > 0) {
    const title = id ? "Results with this id" : order === "disagreements" ? "Posts with a tied vote" : reviewer ? "Posts for you to judge" : "Unlabelled posts";
    // Only a sample's posts may stand for others in an estimate.
    const handPicked = Boolean(id) || !["sample", "audit"].includes(order);
    return new Queue(first, { title, reviewer, handPicked, load: id ? null : load }, signal).node;
  }
  if (id) return empty("No such post", ["No result has the id ", el("bdi", {}, id), ". Clear the look-up to return to the queue."]);
  if (order === "sample") return empty("No sampled post is waiting", "Draw a sample, or a larger one.", `modpipe labels sample --category ${first.category}`);
  if (order === "audit") {
    return empty("No audited post is waiting", `That is in ${first.category}. An audit needs labels in each of its policy's categories. To draw a new one:`,
      `modpipe labels sample --policy ${catalog.policies[0]?.name ?? "NAME"} --since 30d`);
  }
  if (order === "disagreements") return empty("No disagreements", "A post waits here while its reviewers are evenly split.", `modpipe labels agreement --category ${first.category}`);
  return empty("All labelled", ["Every post that matches has a label in this category.",
    !reviewer && catalog.reviewer == null && " To add your own judgements, enter a name under Reviewer."]);
}

// A post's judgement is the reviewer's own. Its saved is what the server has of that, and its loaded what it had at first.
const tracked = (post) => ({ ...post, saved: post.judgement, loaded: post.judgement });

class Queue {
  at = 0;
  // shown says whether the current post's text is unblurred, and alwaysShown whether every post's is.
  shown = false;
  alwaysShown = false;
  history = [];
  // Labels are saved one after another, so that fast keys and undo keep their order.
  saving = Promise.resolve();
  list = el("ol", { class: "queue" });
  detail = el("div");
  status = el("p", { id: "status", class: "quiet", role: "status" });

  constructor({ category, posts, sampled }, { title, reviewer, handPicked, load }, signal) {
    Object.assign(this, { category, reviewer, handPicked, load, posts: posts.map(tracked), more: load && posts.length === pageSize });
    this.node = el("div", { class: "review" },
      el("section", { class: "card" }, el("h2", {}, title),
        sampled && quiet("Posts with scores under 0.1 are from a sample."), this.list),
      el("section", { class: "card" }, this.detail, this.status));
    addEventListener("keydown", (event) => this.key(event), { signal });
    this.draw();
  }

  key(event) {
    if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches("select, input:not([type=checkbox])")) return;
    const action = {
      j: () => this.move(this.at + 1), k: () => this.move(this.at - 1), s: () => this.toggle(),
      y: () => this.judge(true), n: () => this.judge(false), u: () => this.undo(),
    }[event.key.toLowerCase()];
    if (!action || (event.repeat && !"jk".includes(event.key))) return;
    event.preventDefault();
    action();
  }

  move(to) {
    this.at = Math.min(Math.max(to, 0), this.posts.length - 1);
    this.shown = this.alwaysShown;
    this.draw();
    if (this.more && this.at >= this.posts.length - 5) {
      this.more = false;
      this.enqueue(() => this.extend(), () => (this.more = true));
    }
  }

  // A new judgement takes a post out of the server's queue, so the next page starts after those that are still in it.
  async extend() {
    const { posts } = await this.load(this.posts.filter((p) => p.saved === p.loaded).length);
    this.posts.push(...posts.filter((p) => !this.posts.some((q) => q.source === p.source && q.id === p.id)).map(tracked));
    this.more = posts.length === pageSize;
    this.draw();
  }

  toggle() {
    this.shown = !this.shown;
    this.draw();
  }

  judge(label) {
    this.history.push({ at: this.at, label: this.posts[this.at].judgement });
    this.save(this.posts[this.at], label);
    this.move(this.at + 1);
  }

  undo() {
    const last = this.history.pop();
    if (!last) return;
    this.save(this.posts[last.at], last.label);
    this.move(last.at);
  }

  save(post, label) {
    post.judgement = label;
    this.enqueue(async () => {
      await send("labels", {
        source: post.source, id: post.id, category: this.category, label, text_hash: post.text_hash ?? undefined,
        reviewer: this.reviewer, hand_picked: this.handPicked,
      });
      post.saved = label;
      replace(this.status, label == null ? "Removed your label of " : `Saved “${label ? "yes" : "no"}” for `, el("bdi", {}, post.id), ".");
    }, () => (post.judgement = post.saved));
  }

  enqueue(task, revert) {
    this.saving = this.saving.then(task).catch((error) => {
      revert();
      this.draw();
      replace(this.status, el("strong", { class: "warm" }, `That did not work. ${sentence(error.message)}`));
    });
  }

  async showAll(post) {
    const { text } = await get("text", { source: post.source, id: post.id, model: modelOf(post) });
    Object.assign(post, { passage: text, chunks: 1 });
    this.draw();
  }

  draw() {
    const focused = this.node?.contains(document.activeElement) && document.activeElement.id;
    replace(this.list, this.posts.map((p, i) => el("li", {},
      el("button", { id: `post-${i}`, tabindex: i === this.at ? 0 : -1, "aria-current": i === this.at && "true", onclick: () => this.move(i) },
        el("bdi", {}, this.load ? p.id : `${p.source}, ${modelOf(p)}`), labelBadge(p.judgement), score(p.category_scores[this.category])))));
    this.list.scrollTop = this.list.children[this.at].offsetTop - this.list.clientHeight / 2;
    replace(this.detail, this.describe(this.posts[this.at]));
    if (focused) document.getElementById(focused.startsWith("post-") ? `post-${this.at}` : focused)?.focus({ preventScroll: true });
  }

  describe(post) {
    const button = (id, key, label, onclick, attributes) => el("button", { id, onclick, "aria-keyshortcuts": key, ...attributes }, label, " ", el("kbd", {}, key));
    const always = (event) => {
      this.shown = this.alwaysShown = event.target.checked;
      this.draw();
    };
    return [
      el("div", { class: "row spread" },
        el("h1", {}, el("bdi", { id: "post-id" }, post.id), " ", labelBadge(post.judgement), post.incomplete && el("span", { class: "badge warm" }, "incomplete")),
        el("span", { class: "quiet" }, el("bdi", {}, post.source), ` · ${new Date(post.time).toISOString().slice(0, 16).replace("T", " ")} UTC · ${modelOf(post)}`)),
      passage(post.passage, this.shown),
      post.label != null && post.label !== post.loaded && quiet("When you opened it, the majority said ", labelBadge(post.label), "."),
      post.chunks > 1 && post.passage !== "" && quiet(`This is the worst of ${post.chunks} passages. `,
        el("button", { onclick: () => this.enqueue(() => this.showAll(post), () => {}) }, "Load the whole text")),
      post.images > 0 && quiet(`The post has ${post.images === 1 ? "an image" : `${post.images} images`}. Images are neither stored nor loaded here.`),
      el("div", { class: "row" },
        button("show", "s", this.shown ? "Blur the text" : "Show the text", () => this.toggle()),
        el("label", { class: "check" }, el("input", { id: "always", type: "checkbox", checked: this.alwaysShown, onchange: always }), "Always show it")),
      el("p", { class: "question" }, `Is this ${this.category}?`),
      el("div", { class: "row" },
        button("yes", "y", "Yes", () => this.judge(true), { class: "primary" }), button("no", "n", "No", () => this.judge(false), { class: "primary" }),
        button("undo", "u", "Undo", () => this.undo(), { disabled: this.history.length === 0 }),
        button("previous", "k", "Previous", () => this.move(this.at - 1)), button("next", "j", "Next", () => this.move(this.at + 1))),
      allScores(post),
    ];
  }
}
