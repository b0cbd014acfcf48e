// The card of one draft: how far it is, what was understood, and the form that corrects it.

import { Problem } from "../api.js";
import { copyOf, showState } from "../dom.js";
import { announce, attempt, onClick, onSubmit } from "../feedback.js";
import { percent } from "../format.js";
import { ParameterForm, showChanges } from "../forms/form.js";
import { READING, ROLES } from "../forms/layouts.js";
import { remember, remembered } from "../session.js";
import { statedUnits, tracksOf, understood } from "./understood.js";

export class EmbryoCard {
  #view = copyOf("embryo");
  #form;
  #shown = null;

  constructor(draft, parameters, signal, { remove, applyToAll }) {
    const view = this.#view;
    Object.assign(this, { draft, root: view.root });
    this.#form = new ParameterForm(parameters, READING);
    this.#form.values = remembered(`corrections.${draft.token}`, draft.applied);
    view.parameters.append(this.#form.root);
    view.name.textContent = draft.name;
    view.root.setAttribute("aria-label", draft.name);
    view.progress.setAttribute("aria-label", `Progress of ${draft.name}`);
    view.form.addEventListener("input", () => this.#edited());
    view.again.addEventListener("click", () => {
      view.remove.focus();
      draft.tryAgain();
    });
    onClick(view.remove, view.problem, () => remove(this));
    onSubmit(view.form, view.formProblem, async () => {
      await this.#apply();
      view.root.scrollIntoView({ block: "nearest" });
    });
    onClick(view.applyToAll, view.formProblem, () => applyToAll(this.#form.checked()));
    draft.addEventListener("change", () => this.#update(), { signal });
    this.#update();
  }

  set oneOfSeveral(several) {
    this.#view.applyToAll.hidden = !several;
  }

  get corrections() {
    return this.#form.values;
  }

  get isReady() {
    return !this.draft.activity && !this.draft.obstacle && !this.#unapplied;
  }

  /** Put these corrections into the form, and apply them once the file is there. */
  async correct(values) {
    this.#form.values = values;
    this.#edited();
    await this.draft.settled;
    if (this.#unapplied) await attempt(this.#view.apply, this.#view.formProblem, () => this.#apply());
  }

  /** Wait until a run can start from it, or throw. Corrections that were typed and not applied count too. */
  async ready() {
    await this.draft.settled;
    try {
      if (this.#unapplied) await this.#apply();
    } catch (error) {
      throw error instanceof Problem ? new Problem(`${this.draft.name}: ${error.message}`) : error;
    }
    await this.draft.settled;
    if (this.draft.obstacle) {
      throw new Problem(`“${this.draft.name}” cannot be used as it is. Correct it or remove it, above.`);
    }
  }

  /** Simulated particles come from no file. */
  get #correctable() {
    return Boolean(this.draft.item) && this.draft.item.job.task !== "particles";
  }

  get #unapplied() {
    return this.#correctable && (this.#form.differsFrom(this.draft.applied) || !this.#view.form.checkValidity());
  }

  #apply() {
    return this.draft.correct(this.#form.checked());
  }

  #edited() {
    remember(`corrections.${this.draft.token}`, this.#form.values);
    this.#showState();
  }

  #update() {
    const { activity, progress, item, obstacle, trouble, name } = this.draft;
    const view = this.#view;
    this.#showState();
    Object.assign(view.progress, { hidden: !activity, value: progress });
    view.understood.classList.toggle("stale", Boolean(activity));
    view.again.hidden = Boolean(activity) || !(trouble || item.state === "cancelled");
    view.problem.replaceChildren(...(obstacle ? this.#form.linked(obstacle) : []));
    if (activity) return;
    announce(`${name}: ${view.state.textContent}.`);
    if (item?.state && item !== this.#shown) this.#showItem(item);
  }

  #showState() {
    const { activity, progress, trouble, item, obstacle } = this.draft;
    showChanges(this.#view.changed, Object.keys(this.#form.values).length);
    const show = (state, text) => showState(this.#view.state, state, text);
    if (activity === "uploading") show("running", progress ? `Uploading, ${percent(progress)}` : "Waiting to upload");
    else if (activity) show("running", "Reading");
    else if (trouble) show("failed", item ? "Interrupted" : "Not uploaded");
    else if (this.#unapplied) show("queued", "Corrections not yet applied");
    else if (obstacle) show("failed", item.summary ? "Not suitable" : "Not understood");
    else show("succeeded", "Ready");
  }

  #showItem(item) {
    const [view, tracks] = [this.#view, tracksOf(item)];
    this.#shown = item;
    view.understood.replaceChildren(understood(item, (message) => this.#form.linked(message)));
    view.simulated.hidden = !(tracks ?? item.summary?.cells)?.simulated;
    view.corrections.hidden = !this.#correctable;
    this.#offerColumns(item.job.error?.columns ?? tracks?.columns ?? [], tracks?.taken ?? {});
    if (item.job.error?.columns) this.#form.fields.get("x_column").unfold();
    if (tracks) this.#hintUnits(tracks);
  }

  #offerColumns(columns, taken) {
    const names = [...new Set(columns)].filter(Boolean);
    if (!names.length) return;
    // Columns that share a name can be told apart only by their numbers.
    if (names.length < columns.filter(Boolean).length) names.push(...columns.map((_, index) => String(index + 1)));
    for (const role of ROLES) {
      const found = !this.draft.applied[`${role}_column`] && taken[role];
      this.#form.fields.get(`${role}_column`).offer(names, found ? `automatic: ${found}` : "automatic");
    }
    this.#form.fields.get("select_column").offer(names, "keep all rows");
    this.#form.fields.get("layer_column").offer(names, "automatic");
  }

  #hintUnits(tracks) {
    const { length, time } = statedUnits(tracks);
    const found = { frame_interval: time && "as in the file", time_unit: time, length_unit: length };
    for (const [name, value] of Object.entries(found)) {
      this.#form.fields.get(name).hint(this.draft.applied[name] ? "" : (value ?? "not stated"));
    }
    if (this.draft.isUpload && tracks.suitable && !(length && time)) this.#view.corrections.open = true;
  }
}
