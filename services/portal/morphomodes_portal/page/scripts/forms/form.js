// A set of parameters, in groups.

import { Problem } from "../api.js";
import { copyOf, element } from "../dom.js";
import { withMentions } from "../mentions.js";
import { Field } from "./field.js";

const namesIn = ({ names = [], groups = [] }) => [...names, ...groups.flatMap(namesIn)];

/** No change may hide in a folded group. */
export function showChanges(badge, count) {
  Object.assign(badge, { hidden: !count, textContent: `${count} changed` });
}

export class ParameterForm {
  root = element("div");
  #groups = [];

  constructor(parameters, layout) {
    this.fields = new Map(parameters.map((parameter) => [parameter.name, new Field(parameter)]));
    const placed = layout.flatMap(namesIn);
    const unplaced = [...this.fields.keys()].filter((name) => !placed.includes(name));
    for (const group of layout) this.#addGroup(this.root, group, unplaced);
    this.root.addEventListener("input", ({ target }) => {
      target.removeAttribute("aria-invalid");
      this.#countChanges();
    });
  }

  /** Only what differs from the defaults. */
  get values() {
    const changed = [...this.fields].filter(([, field]) => field.changed);
    return Object.fromEntries(changed.map(([name, field]) => [name, field.value]));
  }

  /** What is left out returns to its default. */
  set values(values) {
    for (const [name, field] of this.fields) field.value = values[name];
    this.#countChanges();
  }

  differsFrom(values) {
    const differs = ([name, { value, parameter }]) => String(value) !== String(values[name] ?? parameter.default);
    return [...this.fields].some(differs);
  }

  /** The values, or else a Problem, with the focus on the first field that breaks its limits. */
  checked() {
    const { values } = this;
    for (const field of this.fields.values()) {
      const wrong = field.inputs.find((input) => !input.validity.valid);
      if (!wrong) continue;
      wrong.setAttribute("aria-invalid", "true");
      field.reveal(wrong);
      const fault = wrong.validity.valueMissing ? "Give all of x, y and z, or none." : wrong.validationMessage;
      throw new Problem(`${field.label}: ${fault}`);
    }
    return values;
  }

  /** A message as nodes, in which each parameter that it names is a button that leads to the field. */
  linked(message) {
    return withMentions(message, (name) => {
      const field = this.fields.get(name);
      if (!field) return null;
      const onclick = () => field.reveal();
      return element("button", { type: "button", className: "mention", onclick }, field.label.toLowerCase());
    });
  }

  /** Gives the fields within it. */
  #addGroup(parent, { title, open, names = [], rest, groups = [] }, unplaced) {
    const group = copyOf(open ? "open-group" : "folded-group");
    const own = [...names, ...(rest ? unplaced : [])].flatMap((name) => this.fields.get(name) ?? []);
    group.title.textContent = title;
    group.fields.append(...own.map((field) => field.root));
    group.fields.classList.toggle("fields", own.length > 0);
    const fields = [...own, ...groups.flatMap((inner) => this.#addGroup(group.fields, inner, unplaced))];
    if (fields.length) parent.append(group.root);
    if (!open) this.#groups.push({ badge: group.changed, fields });
    return fields;
  }

  #countChanges() {
    for (const { badge, fields } of this.#groups) showChanges(badge, fields.filter((field) => field.changed).length);
  }
}
