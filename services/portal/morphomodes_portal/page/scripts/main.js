// Showing the view that the address names.

import { account, mayEdit, refreshAccount } from "./account.js";
import { Problem } from "./api.js";
import { copyOf, focusHeading } from "./dom.js";
import { inWords, showProblem, withdrawQuestion } from "./feedback.js";
import { returnFromProvider } from "./login.js";
import { currentRoute, linkTo } from "./routes.js";
import { remember, remembered, session } from "./session.js";
import { datasetsView, runsView, studiesView } from "./views/collections.js";
import { hideFrame, showFrame } from "./views/frame.js";
import { keysView } from "./views/keys.js";
import { newRunView } from "./views/new-run.js";
import { newStudyView } from "./views/new-study.js";
import { projectsView } from "./views/projects.js";
import { runView } from "./views/run.js";
import { sharingView } from "./views/sharing.js";
import { signInView } from "./views/sign-in.js";

// A view takes the route, the project and a signal that aborts when the user leaves, and gives an element.
const VIEWS = new Map([
  ["new", newRunView],
  ["runs", (context) => (context.id ? runView(context) : runsView(context))],
  ["new-study", newStudyView],
  ["studies", (context) => (context.id ? runView(context) : studiesView(context))],
  ["datasets", datasetsView],
  ["sharing", sharingView],
  ["projects", projectsView],
  ["keys", keysView],
]);

const main = document.querySelector("main");
let leaving = new AbortController();

async function navigate(reason = "") {
  leaving.abort();
  leaving = new AbortController();
  const { signal } = leaving;
  withdrawQuestion();
  if (!remembered("key")) {
    hideFrame();
    return show(signInView(reason, navigate));
  }
  main.replaceChildren(copyOf("loading").root);
  const view = await viewOf(currentRoute(), signal).catch(troubleView);
  if (!signal.aborted) show(view);
}

async function viewOf(route, signal) {
  await refreshAccount(signal);
  const find = (id) => account.projects.find((project) => project.id === id);
  const project = find(route.projectId) ?? find(remembered("project")) ?? find(account.me.default_project);
  remember("project", project.id);
  const elsewhere = route.projectId && route.projectId !== project.id;
  if (!elsewhere && (!VIEWS.has(route.view) || (route.view.startsWith("new") && !mayEdit(project)))) {
    history.replaceState(null, "", linkTo(project.id, mayEdit(project) ? "new" : "runs"));
    route = currentRoute();
  }
  showFrame(project, route.view === "new-study" ? "studies" : route.view);
  if (elsewhere) throw new Problem("There is no such project that you can see. Ask its owner to share it with you.");
  return VIEWS.get(route.view)({ ...route, project, signal, reload: navigate });
}

function troubleView(error) {
  const { root, problem, again } = copyOf("trouble");
  showProblem(problem, error);
  again.addEventListener("click", () => navigate());
  return root;
}

function show(view) {
  main.replaceChildren(view);
  const heading = view.querySelector("h1");
  document.title = `${heading.dataset.title ?? heading.textContent} · morphomodes`;
  scrollTo(0, 0);
  focusHeading();
  view.querySelector("[autofocus]")?.focus();
}

addEventListener("hashchange", () => navigate());
session.addEventListener("signed-out", ({ detail }) => navigate(detail));
// A file dropped on a view that takes none would replace the page.
for (const type of ["dragover", "drop"]) {
  addEventListener(type, (event) => event.dataTransfer.types.includes("Files") && event.preventDefault());
}
main.replaceChildren(copyOf("loading").root);
returnFromProvider().catch(inWords).then(navigate);
