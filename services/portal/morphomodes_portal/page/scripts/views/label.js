// What is known of one embryo of a study: its group, batch and stage, and what a sheet or its metadata adds.

import { Problem } from "../api.js";
import { copyOf } from "../dom.js";
import { dotted } from "../format.js";
import { labelOf } from "../mentions.js";
import { remember, remembered } from "../session.js";

const TYPED = ["group", "batch", "stage"];
const FURTHER = ["name", "stage_unit", "dorsal", "body_axis"];

export class LabelForm {
  #view = copyOf("label");
  #further = {};

  constructor(draft) {
    Object.assign(this, { draft, root: this.#view.root });
    this.values = remembered(`label.${draft.token}`, draft.item?.metadata ?? {});
    this.root.addEventListener("input", ({ target }) => {
      target.removeAttribute("aria-invalid");
      remember(`label.${draft.token}`, this.values);
    });
  }

  get values() {
    const typed = TYPED.map((name) => [name, this.#view[name].value.trim()]).filter(([, value]) => value);
    return { ...this.#further, ...Object.fromEntries(typed) };
  }

  set values(label) {
    for (const name of TYPED) this.#view[name].value = label[name] ?? "";
    const further = FURTHER.filter((name) => label[name]).map((name) => [name, label[name]]);
    this.#further = Object.fromEntries(further);
    this.#view.further.textContent = dotted(...further.map(([name, value]) => `${labelOf(name)}: ${value}`));
    remember(`label.${this.draft.token}`, this.values);
  }

  /** The values, or else a Problem, with the focus on the field. */
  checked() {
    const { group, stage } = this.#view;
    const wrong = !this.values.group ? group : !stage.validity.valid && stage;
    if (!wrong) return this.values;
    wrong.setAttribute("aria-invalid", "true");
    wrong.focus();
    throw new Problem(`Give “${this.draft.name}” ${wrong === group ? "a group" : "a number as its stage, or none"}.`);
  }
}
