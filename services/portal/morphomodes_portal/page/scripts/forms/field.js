// One parameter: its label, its control and its description.

import { copyOf, element } from "../dom.js";
import { labelOf } from "../mentions.js";
import { controlFor, menu } from "./controls.js";

let made = 0;

export class Field {
  #id = `field-${++made}`;
  #parts = copyOf("field");
  #control;

  constructor(parameter) {
    const { root, label, help } = this.#parts;
    Object.assign(this, { parameter, root });
    this.label = labelOf(parameter.name);
    Object.assign(label, { id: `${this.#id}-label`, textContent: this.label });
    help.id = `${this.#id}-help`;
    // The report and the command use the parameter's own name.
    const renamed = !this.label.toLowerCase().endsWith(parameter.name.replaceAll("_", " "));
    const description = (renamed ? `\`${parameter.name}\`: ` : "") + parameter.description;
    help.append(...description.split("`").map((piece, index) => (index % 2 ? element("code", {}, piece) : piece)));
    root.classList.toggle("switch", parameter.type === "boolean");
    this.#install(controlFor(parameter, this.#id), parameter.default);
  }

  get value() {
    return this.#control.get() ?? this.parameter.default;
  }

  set value(value) {
    this.#control.set(value ?? this.parameter.default);
  }

  get changed() {
    return this.value !== this.parameter.default;
  }

  get inputs() {
    return [...this.root.querySelectorAll("input, select")];
  }

  /** Turn into a menu of these choices. `unset` names the choice of none. */
  offer(choices, unset) {
    const focused = this.root.contains(document.activeElement);
    this.#install(menu(choices, unset), this.value);
    if (focused) this.inputs[0].focus();
  }

  /** Show what applies while the field is empty. */
  hint(text) {
    this.inputs[0].placeholder = text;
  }

  unfold() {
    for (let box = this.root.closest("details"); box; box = box.parentElement.closest("details")) box.open = true;
  }

  reveal(input = this.inputs[0]) {
    this.unfold();
    input.focus();
  }

  #install(control, value) {
    const { root, label, controls, help } = this.#parts;
    this.#control = control;
    this.value = value;
    controls.replaceChildren(...control.nodes);
    const named = control.role ? controls : control.nodes[0];
    named.setAttribute("aria-labelledby", label.id);
    if (control.role) controls.setAttribute("role", control.role);
    else label.htmlFor = named.id = this.#id;
    if (control.role === "radiogroup") {
      root.classList.add("wide");
      label.classList.add("unseen");
      controls.className = "choices";
      help.hidden = true;
    } else named.setAttribute("aria-describedby", help.id);
  }
}
