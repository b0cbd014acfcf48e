// One run or study: its progress while it works, and then its report and files.

import { mayEdit, refreshAccount } from "../account.js";
import { Problem, call, hasEnded, pathOf } from "../api.js";
import { prepareRun, prepareStudy } from "../bench.js";
import { deleteItem } from "../deleting.js";
import { copyOf, element, rescueFocus, setText } from "../dom.js";
import { download } from "../downloads.js";
import { follower } from "../events.js";
import { actionButton, announce, onClick, showProblem } from "../feedback.js";
import { STATES, aboutRun, aboutStudy, bytes } from "../format.js";
import { go, linkTo } from "../routes.js";
import { flowPanel } from "./flow.js";
import { showJob, showLine } from "./progress.js";
import { reportFrame } from "./report.js";

const RECONNECTING = "The server does not answer. This page keeps trying, and your work is not lost.";

const KINDS = {
  run: { list: "runs", about: aboutRun, prepare: prepareRun },
  study: { list: "studies", about: aboutStudy, prepare: prepareStudy },
};

export async function runView({ project, view, id, signal }) {
  const kind = view === "studies" ? "study" : "run";
  const run = new RegExp(`^${kind}-\\w+$`).test(id) && (await call("GET", pathOf(id), { signal }));
  if (run.project !== project.id) throw new Problem(`This project has no such ${kind}. Check the address.`);
  return new RunPage(run, mayEdit(project), signal).root;
}

class RunPage {
  #view = copyOf("run");
  #follow;
  #watching = Promise.resolve();

  constructor(run, editable, signal) {
    const view = this.#view;
    Object.assign(this, { run, editable, signal, root: view.root });
    view.name.textContent = run.name;
    view.about.textContent = KINDS[run.kind].about(run);
    for (const part of [view.cancel, view.patience]) part.textContent = part.textContent.replace("run", run.kind);
    view.progress.setAttribute("aria-label", `Progress of the ${run.kind}`);
    view.again.hidden = view.remove.hidden = !editable;
    view.logBox.addEventListener("toggle", () => (view.log.scrollTop = view.log.scrollHeight));
    this.#follow = follower(run.job.id, signal, {
      onJob: (job) => this.#show(job),
      onLine: (line) => showLine(view, line),
      onConnection: (connected) => setText(view.connection, connected ? "" : RECONNECTING),
    });
    this.#bindActions();
    this.#show(run.job);
    this.#watch();
  }

  #bindActions() {
    const { cancel, retry, archive, again, remove, problem } = this.#view;
    const { id, kind, job, name, project, inputs, parameters } = this.run;
    const datasets = inputs.filter((input) => input.role === "dataset").map((input) => input.id);
    onClick(cancel, problem, async () => this.#show(await call("POST", `v1/jobs/${job.id}/cancel`)));
    onClick(retry, problem, async () => {
      this.#show(await call("POST", `v1/jobs/${job.id}/retry`));
      this.#watch();
    });
    onClick(archive, problem, () => download(`${pathOf(id)}/archive`, `${name.replace(/\.\w+$/, "")}-results.zip`));
    onClick(again, problem, () => KINDS[kind].prepare(project, datasets, parameters));
    onClick(remove, problem, async () => (await deleteItem(this.run)) && go(linkTo(project, KINDS[kind].list)));
  }

  #show(job) {
    const { cancel, retry, archive, state, root } = this.#view;
    const [before, focused] = [state.dataset.state, root.contains(document.activeElement)];
    showJob(this.#view, job);
    cancel.hidden = !this.editable || hasEnded(job);
    retry.hidden = !this.editable || !["failed", "cancelled"].includes(job.state);
    archive.hidden = job.state !== "succeeded";
    if (before && before !== job.state) announce(`${this.run.name}: ${STATES[job.state]}.`);
    if (focused) rescueFocus();
  }

  /** One stream at a time, so that no line of the log comes twice. */
  #watch() {
    this.#watching = this.#watching
      .then(async () => {
        const job = await this.#follow();
        if (job.state === "succeeded" && this.#view.files.hidden) await this.#showResult();
      })
      .catch((error) => showProblem(this.#view.problem, error));
  }

  async #showResult() {
    const { answer, files, fileList, report, problem } = this.#view;
    const path = pathOf(this.run.id);
    const result = await call("GET", path, { signal: this.signal });
    if (result.kind === "study") Object.assign(answer, { hidden: false, textContent: result.summary.answer });
    for (const { name, size } of result.files) {
      const button = actionButton(name, "", problem, () => download(`${path}/files/${name}`, name));
      fileList.append(element("li", {}, button, element("span", { className: "note" }, bytes(size))));
    }
    files.hidden = false;
    const flow = result.kind === "run" && result.inputs.find((input) => input.role === "flow");
    if (flow) this.#view.flow.replaceChildren(await flowPanel(flow.id, this.editable, this.signal));
    report.replaceChildren(copyOf("loading").root);
    try {
      report.replaceChildren(await reportFrame(this.run.id, this.signal));
    } catch (error) {
      report.replaceChildren();
      throw error;
    }
    await refreshAccount(this.signal);
  }
}
