// Telling the user what happened, and asking before something is lost.

import { Problem } from "./api.js";
import { element, partsOf, rescueFocus } from "./dom.js";
import { withLabels } from "./mentions.js";

const question = partsOf(document.getElementById("question"));

/** Say something to a screen reader that others can see for themselves. */
export function announce(text) {
  document.getElementById("announcer").textContent = text;
}

export function inWords(error) {
  if (error instanceof Problem) return error.message;
  console.error(error);
  return `The page met a fault of its own (${error.message}). Reload it, and report this if it happens again.`;
}

export function showProblem(place, error) {
  if (error.name !== "AbortError") place.textContent = withLabels(inWords(error));
}

/** Run an action, once at a time, and show its failure in `place`. The button is not disabled, to keep the focus. */
export async function attempt(button, place, action) {
  if (button.hasAttribute("aria-disabled")) return;
  button.setAttribute("aria-disabled", "true");
  place.textContent = "";
  try {
    await action();
  } catch (error) {
    showProblem(place, error);
    if (!document.activeElement.hasAttribute("aria-invalid")) place.scrollIntoView({ block: "nearest" });
  } finally {
    button.removeAttribute("aria-disabled");
    rescueFocus();
  }
}

export function onClick(button, place, action) {
  button.addEventListener("click", () => attempt(button, place, action));
}

export function onSubmit(form, place, action) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    attempt(event.submitter ?? form, place, action);
  });
}

/** A small button in a list. Its spoken name says what it acts on. */
export function actionButton(text, subject, place, action) {
  const button = element("button", { type: "button", className: "link" }, text);
  if (subject) button.setAttribute("aria-label", `${text}: ${subject}`);
  onClick(button, place, action);
  return button;
}

export function confirmed(title, text, yes) {
  question.title.textContent = title;
  question.text.textContent = text;
  question.yes.textContent = yes;
  question.root.returnValue = "";
  question.root.showModal();
  return new Promise((resolve) => {
    question.root.addEventListener("close", () => resolve(question.root.returnValue === "yes"), { once: true });
  });
}

export function withdrawQuestion() {
  question.root.close("");
}
