// From files and their labels to a started study.

import { refreshAccount } from "../account.js";
import { Problem } from "../api.js";
import { benchOf } from "../bench.js";
import { copyOf, element, setText } from "../dom.js";
import { announce, inWords, onClick, onSubmit } from "../feedback.js";
import { aboutGroups, groupSizes } from "../format.js";
import { ParameterForm } from "../forms/form.js";
import { STUDY } from "../forms/layouts.js";
import { parameterSchemas } from "../forms/schema.js";
import { launch } from "../launch.js";
import { withLabels } from "../mentions.js";
import { go, linkTo } from "../routes.js";
import { forget, remember, remembered } from "../session.js";
import { mayBeSheet, mismatches, readSheet, rowFor } from "../sheet.js";
import { acceptFiles } from "./drop.js";
import { EmbryoCard } from "./embryo.js";
import { LabelForm } from "./label.js";

export async function newStudyView({ project, signal }) {
  const bench = benchOf(project.id);
  const [schemas] = await Promise.all([parameterSchemas(signal), bench.load(signal)]);
  return new NewStudy(bench, schemas, signal).root;
}

class NewStudy {
  #view = copyOf("new-study");
  /** Each has its `card` and `label`. One that was `tried` as a sample sheet may have a `fault`. */
  #embryos = [];
  #form;
  /** As the server read it, with the tokens of the drafts that it has `filled`. */
  #sheet;
  #reference = null;

  constructor(bench, schemas, signal) {
    const view = this.#view;
    Object.assign(this, { bench, schemas, signal, root: view.root });
    this.#sheet = remembered(`sheet.${bench.projectId}`);
    this.#form = new ParameterForm(schemas.study, STUDY);
    this.#form.values = remembered(`study.${bench.projectId}`, {});
    view.parameters.append(this.#form.root);
    view.parameters.addEventListener("input", () => remember(`study.${bench.projectId}`, this.#form.values));
    view.embryos.addEventListener("input", () => this.#showGroups());
    view.reference.addEventListener("change", () => (this.#reference = view.reference.value));
    onClick(view.forgetSheet, view.problem, () => {
      this.#sheet = null;
      this.#update();
    });
    onSubmit(view.form, view.problem, () => this.#start().finally(() => (view.status.textContent = "")));
    // Files that come together meet the sheet together, so that two of one name are noticed.
    acceptFiles(view, signal, (file) => {
      this.#add(bench.add(file));
      queueMicrotask(() => this.#update());
    });
    bench.drafts.forEach((draft) => this.#add(draft));
    this.#update();
  }

  get #names() {
    return this.#embryos.map(({ card }) => card.draft.name);
  }

  /** In the order of the sheet, if there is one. */
  get #ordered() {
    const [samples, names] = [this.#sheet?.samples ?? [], this.#names];
    const place = ({ card }) => samples.indexOf(rowFor(card.draft.name, samples, names)) + 1 || samples.length + 1;
    const places = new Map(this.#embryos.map((embryo) => [embryo, place(embryo)]));
    return [...this.#embryos].sort((a, b) => places.get(a) - places.get(b));
  }

  #add(draft) {
    const card = new EmbryoCard(draft, this.schemas.reading, this.signal, {
      remove: async () => {
        await this.#remove(draft);
        this.#view.choose.focus();
        announce(`Removed ${draft.name}.`);
      },
      applyToAll: (values) => Promise.all(this.#embryos.map((each) => each.card.correct(values))),
    });
    const embryo = { card, label: new LabelForm(draft) };
    const look = () => mayBeSheet(draft) && (embryo.tried ??= this.#tryAsSheet(embryo));
    card.oneOfSeveral = true;
    card.root.querySelector("header").after(embryo.label.root);
    draft.addEventListener("change", look, { signal: this.signal });
    this.#embryos.push(embryo);
    this.#view.embryos.append(card.root);
    look();
  }

  async #remove(draft) {
    await this.bench.remove(draft);
    this.#embryos.find(({ card }) => card.draft === draft)?.card.root.remove();
    this.#embryos = this.#embryos.filter(({ card }) => card.draft !== draft);
    this.#update();
    await refreshAccount();
  }

  async #tryAsSheet(embryo) {
    const { draft } = embryo.card;
    try {
      this.#sheet = { ...(await readSheet(draft, this.signal)), name: draft.name, filled: [] };
      await this.#remove(draft);
      announce(`${draft.name} is a sample sheet, and has given the labels.`);
    } catch (error) {
      if (this.signal.aborted) return;
      embryo.fault = `“${draft.name}” was read neither as tracks nor as a sample sheet. ${withLabels(inWords(error))}`;
      this.#update();
    }
  }

  /** The sheet fills each card once, so that what is typed afterwards stays. */
  #update() {
    const [sheet, names] = [this.#sheet, this.#names];
    for (const { card, label } of sheet ? this.#embryos : []) {
      const row = rowFor(card.draft.name, sheet.samples, names);
      if (!row || sheet.filled.includes(card.draft.token)) continue;
      sheet.filled.push(card.draft.token);
      label.values = row.label;
      card.correct({ ...card.corrections, ...row.options });
    }
    remember(`sheet.${this.bench.projectId}`, sheet);
    this.#view.sheet.hidden = !sheet;
    setText(this.#view.sheetName, sheet?.name ?? "");
    const faults = this.#embryos.flatMap(({ fault }) => fault ?? []);
    setText(this.#view.sheetNotes, [...faults, ...(sheet ? mismatches(sheet, names) : [])].join("\n"));
    this.#view.problem.textContent = "";
    this.#showGroups();
  }

  #showGroups() {
    const { reference, suggestions, design } = this.#view;
    const labels = this.#ordered.map(({ label }) => label.values);
    const groups = [...groupSizes(labels).keys()];
    reference.replaceChildren(...groups.map((name) => new Option(name, name, false, name === this.#reference)));
    suggestions.replaceChildren(...groups.map((value) => element("option", { value })));
    setText(design, groups.length ? `Embryos: ${aboutGroups(labels)}.` : "Give each embryo a group, above.");
  }

  async #start() {
    const { projectId } = this.bench;
    const waiting = () => this.#embryos.find(({ card }) => !card.isReady);
    this.#form.checked();
    this.#view.status.textContent = "Waiting for the files…";
    for (let embryo; (embryo = waiting()); ) {
      await embryo.card.draft.settled;
      await embryo.tried;
      if (this.#embryos.includes(embryo)) await embryo.card.ready();
    }
    this.signal.throwIfAborted();
    if (this.#embryos.length < 2) throw new Problem("A study needs two embryos or more. Add their exports, above.");
    this.#embryos.forEach(({ label }) => label.checked());
    // The first embryo's group is the reference.
    const ordered = this.#ordered;
    const first = ordered.find(({ label }) => label.values.group === this.#view.reference.value);
    const embryos = [first, ...ordered.filter((each) => each !== first)];
    const settings = { ...this.#form.checked(), labels: embryos.map(({ label }) => label.values) };
    this.#view.status.textContent = "Starting…";
    const id = await launch(this.bench, embryos.map(({ card }) => card.draft), settings, "v1/studies");
    remember(`study.${projectId}`, { ...this.#form.values, name: null, report_title: null });
    forget(`sheet.${projectId}`);
    if (!this.signal.aborted) go(linkTo(projectId, "studies", id));
  }
}
