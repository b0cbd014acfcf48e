// A list of a project's items that can be searched, and that keeps itself up to date while any of them is at work.

import { mayEdit } from "../account.js";
import { hasEnded, list } from "../api.js";
import { deleteItem } from "../deleting.js";
import { copyOf, setText, showState } from "../dom.js";
import { actionButton, onClick, showProblem } from "../feedback.js";
import { STATES, jobState } from "../format.js";
import { keepQuery } from "../routes.js";

const PAGE = 30;
const REFRESH = 3000; // milliseconds
const TYPING = 250;

export class ItemList {
  #view = copyOf("list");
  #rows = new Map();
  #most = PAGE;
  #timer = null;
  #loads = 0;

  /**
   * `kind` gives the list's `path`, the words for when it is `empty` and, for an item, its `title`, what to say `about`
   * it and perhaps further `actions`. Without a `query` there is no search.
   */
  constructor({ project, signal, query }, kind) {
    const { root, search, name, state, more, problem } = this.#view;
    Object.assign(this, { project, signal, kind, root });
    state.append(...Object.entries(STATES).map(([value, text]) => new Option(text, value)));
    search.hidden = !query;
    name.value = query?.get("name") ?? "";
    state.value = query?.get("state") in STATES ? query.get("state") : "";
    search.addEventListener("submit", (event) => event.preventDefault());
    search.addEventListener("input", () => {
      keepQuery(this.#filters);
      this.#most = PAGE;
      this.#loadAfter(TYPING);
    });
    onClick(more, problem, async () => {
      const shown = this.#rows.size;
      this.#most += PAGE;
      await this.load();
      this.#view.rows.children[shown]?.querySelector("a, button")?.focus();
    });
    signal.addEventListener("abort", () => clearTimeout(this.#timer));
  }

  get isEmpty() {
    return !this.#rows.size;
  }

  get #filters() {
    return { name: this.#view.name.value.trim() || null, state: this.#view.state.value || null };
  }

  async load() {
    const [filters, turn] = [this.#filters, ++this.#loads];
    const query = { ...filters, project: this.project.id };
    const { items, more } = await list(this.kind.path, { query, most: this.#most, signal: this.signal });
    if (turn !== this.#loads) return;
    this.#show(items);
    this.#view.more.hidden = !more;
    this.#view.problem.textContent = "";
    const nothing = filters.name || filters.state ? "Nothing matches this search." : this.kind.empty;
    setText(this.#view.empty, items.length ? "" : nothing);
    if (items.some((item) => !hasEnded(item.job))) this.#loadAfter(REFRESH);
  }

  #loadAfter(delay) {
    const failed = (error) => {
      showProblem(this.#view.problem, error);
      if (error.passing) this.#loadAfter(REFRESH);
    };
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.load().catch(failed), delay);
  }

  /** Rows that stay are not made anew, so that they keep the focus. */
  #show(items) {
    const rows = new Map(items.map((item) => [item.id, this.#rows.get(item.id) ?? this.#newRow(item)]));
    for (const [id, row] of this.#rows) if (!rows.has(id)) row.root.remove();
    this.#rows = rows;
    items.forEach((item, index) => {
      const [row, present] = [rows.get(item.id), this.#view.rows.children[index] ?? null];
      showState(row.state, item.state, !item.job.steps.length && item.state === "succeeded" ? "" : jobState(item.job));
      setText(row.about, this.kind.about(item));
      if (row.root !== present) this.#view.rows.insertBefore(row.root, present);
    });
  }

  #newRow(item) {
    const row = copyOf("row");
    const actions = { ...this.kind.actions?.(item) };
    if (mayEdit(this.project)) actions.Delete = async () => (await deleteItem(item)) && this.load();
    row.name.append(this.kind.title(item));
    for (const [text, action] of Object.entries(actions)) {
      row.actions.append(actionButton(text, item.name, this.#view.problem, action));
    }
    return row;
  }
}
