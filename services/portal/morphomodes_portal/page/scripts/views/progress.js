// How far a run or a study is: its steps, stage, warnings and log.

import { hasEnded } from "../api.js";
import { element, setText, showState } from "../dom.js";
import { STATES, capitalised, clock, percent } from "../format.js";
import { withLabels } from "../mentions.js";

const STEPS = {
  ingest: "Read the tracks",
  particles: "Simulate particles",
  coarsen: "Measure the modes",
  align: "Align the embryos",
  learn: "Learn the matrix",
  flow: "Learn the flow",
  groups: "Compare the groups",
  report: "Write the report",
};

export function showJob(view, job) {
  const ended = hasEnded(job);
  showState(view.state, job.state, STATES[job.state]);
  view.work.hidden = job.state === "succeeded";
  view.steps.replaceChildren(...steps(job));
  view.progress.value = job.progress;
  view.progress.hidden = view.now.hidden = view.patience.hidden = ended;
  setText(view.share, percent(job.progress));
  setText(view.stage, capitalised(job.stage.replace(/^\w+: /, "")));
  setText(view.failure, withLabels(job.error?.detail ?? ""));
  setText(view.failedJob, job.error ? `The job’s id is ${job.error.job}.` : "");
  showWarnings(view, job);
}

export function showLine({ log }, { time, level, message }) {
  const atEnd = log.scrollHeight - log.scrollTop - log.clientHeight < 20;
  const text = element("span", {}, level === "info" ? capitalised(message) : withLabels(message));
  log.append(element("p", { className: level }, element("time", { dateTime: time }, clock(time)), text));
  if (atEnd) log.scrollTop = log.scrollHeight;
}

/** One entry for each task, however many embryos go through it. */
function steps(job) {
  return [...new Set(job.steps.map((step) => step.task))].map((task) => {
    const all = job.steps.filter((step) => step.task === task);
    // A study goes on without an embryo that fails.
    const mayLack = job.task === "study" && task !== "groups" && job.state !== "cancelled";
    const own = all.filter((step) => !(mayLack && ["failed", "cancelled"].includes(step.state)));
    // A step that failed only because an earlier one did has not been tried.
    const states = own.map((step) => (step.state === "failed" && step.job !== job.error?.job ? "queued" : step.state));
    const state = ["failed", "running", "cancelled", "queued"].find((each) => states.includes(each)) ?? (own.length ? "succeeded" : "failed");
    const done = states.filter((each) => each === "succeeded").length;
    const lost = own.length < all.length ? `, ${all.length - own.length} left out` : "";
    const name = (STEPS[task] ?? task) + (all.length > 1 ? ` (${done} of ${all.length}${lost})` : "");
    const entry = element("li", {}, name, element("span", { className: "unseen" }, `: ${STATES[state]}`));
    entry.dataset.state = state;
    return entry;
  });
}

function showWarnings({ warnings, warningList }, job) {
  const texts = job.warnings.map(withLabels);
  const entries = new Map([...warningList.children].map((entry) => [entry.textContent, entry]));
  for (const [text, entry] of entries) if (!texts.includes(text)) entry.remove();
  warningList.append(...texts.filter((text) => !entries.has(text)).map((text) => element("li", {}, text)));
  // A finished run's warnings open its report.
  warnings.hidden = !texts.length || job.state === "succeeded";
}
