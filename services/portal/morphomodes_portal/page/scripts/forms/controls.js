// The control for each type of parameter. Each has its `nodes`, and `get` and `set`, where null is an empty control.

import { copyOf, element } from "../dom.js";
import { capitalised } from "../format.js";

const AUTOMATIC = "automatic";

export function controlFor(parameter, id) {
  if (parameter.type === "boolean") return tick();
  if (parameter.choices) {
    const meanings = meaningsOf(parameter);
    if (meanings) return radios(parameter.choices, meanings, id);
    return menu(parameter.choices, parameter.default === null ? (parameter.unset ?? AUTOMATIC) : null);
  }
  if (parameter.type === "array") return parameter.items.type === "number" ? triple(parameter.items) : words();
  return parameter.type === "string" ? text(parameter) : numeric(parameter);
}

/** `unset` names the choice of none, if there is one. */
export function menu(choices, unset) {
  const options = choices.map((choice) => new Option(choice, choice));
  const select = element("select", {}, ...(unset ? [new Option(unset, "")] : []), ...options);
  return {
    nodes: [select],
    get: () => select.value || null,
    set(value) {
      if (value !== null && ![...select.options].some((option) => option.value === value)) {
        select.append(new Option(value, value));
      }
      select.value = value ?? "";
    },
  };
}

function tick() {
  const input = element("input", { type: "checkbox" });
  return { nodes: [input], get: () => input.checked, set: (value) => (input.checked = value) };
}

function text({ maxLength }) {
  const input = element("input", { autocomplete: "off", spellcheck: false, ...(maxLength && { maxLength }) });
  input.setAttribute("autocapitalize", "none");
  return { nodes: [input], get: () => input.value.trim() || null, set: (value) => (input.value = value ?? "") };
}

function words() {
  const line = text({});
  const split = (value) => value.split(",").map((word) => word.trim()).filter(Boolean);
  return { ...line, get: () => line.get() && split(line.get()), set: (value) => line.set(value?.join(", ")) };
}

function numeric({ type, minimum, maximum, exclusiveMaximum, default: usual }) {
  const whole = type === "integer";
  const input = element("input", { type: "number", step: whole ? "1" : "any", placeholder: usual ?? "" });
  input.min = minimum ?? "";
  input.max = maximum ?? (whole && exclusiveMaximum ? exclusiveMaximum - 1 : "");
  return {
    nodes: [input],
    get: () => (input.value === "" ? null : input.valueAsNumber),
    set: (value) => (input.value = value ?? ""),
  };
}

function triple(rule) {
  const axes = ["x", "y", "z"].map((axis) => {
    const control = numeric({ ...rule, default: axis });
    control.nodes[0].setAttribute("aria-label", axis);
    return control;
  });
  const nodes = axes.flatMap((axis) => axis.nodes);
  return {
    nodes,
    role: "group",
    get() {
      const values = axes.map((axis) => axis.get());
      const given = values.some((value) => value !== null);
      nodes.forEach((input) => (input.required = given));
      return given ? values : null;
    },
    set: (values) => axes.forEach((axis, index) => axis.set(values?.[index])),
  };
}

function radios(choices, meanings, group) {
  const cards = choices.map((choice, index) => {
    const card = copyOf("choice");
    Object.assign(card.input, { name: group, value: choice });
    card.name.textContent = capitalised(choice);
    card.help.textContent = capitalised(meanings[index]);
    return card;
  });
  return {
    nodes: cards.map((card) => card.root),
    role: "radiogroup",
    get: () => cards.find(({ input }) => input.checked)?.input.value ?? null,
    set: (value) => cards.forEach(({ input }) => (input.checked = input.value === value)),
  };
}

/** What each choice means, if the description runs "first: this. second: that." through all of them. */
function meaningsOf({ choices, description }) {
  const starts = choices.map((choice) => description.indexOf(`${choice}: `));
  if (starts[0] !== 0 || starts.some((start, index) => index && start <= starts[index - 1])) return null;
  return choices.map((choice, index) => description.slice(starts[index] + choice.length + 2, starts[index + 1]).trim());
}
