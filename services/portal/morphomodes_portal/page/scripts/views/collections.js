// A project's runs, studies and datasets.

import { mayEdit } from "../account.js";
import { pathOf } from "../api.js";
import { prepareRun, prepareStudy } from "../bench.js";
import { copyOf, element } from "../dom.js";
import { download } from "../downloads.js";
import { aboutRun, aboutStudy, bytes, counted, dotted, moment } from "../format.js";
import { linkTo } from "../routes.js";
import { ItemList } from "./item-list.js";
import { tracksOf } from "./understood.js";

export async function runsView(context) {
  const view = copyOf("runs");
  const runs = new ItemList(context, {
    path: "v1/runs",
    empty: mayEdit(context.project) ? "No runs yet. Start one under New run." : "No runs yet.",
    title: (run) => element("a", { href: linkTo(run.project, "runs", run.id) }, run.name),
    about: aboutRun,
  });
  await runs.load();
  view.list.append(runs.root);
  return view.root;
}

export async function studiesView(context) {
  const view = copyOf("studies");
  const studies = new ItemList(context, {
    path: "v1/studies",
    empty: "No studies yet.",
    title: (study) => element("a", { href: linkTo(study.project, "studies", study.id) }, study.name),
    about: aboutStudy,
  });
  await studies.load();
  Object.assign(view.start, { href: linkTo(context.project.id, "new-study"), hidden: !mayEdit(context.project) });
  view.list.append(studies.root);
  return view.root;
}

export async function datasetsView(context) {
  const view = copyOf("datasets");
  const files = { title: (item) => item.name, about: aboutFile };
  const datasets = new ItemList(context, {
    ...files,
    path: "v1/datasets",
    empty: "No datasets yet. A file becomes one when a run starts from it.",
    actions: (dataset) => datasetActions(dataset, mayEdit(context.project)),
  });
  const uploads = new ItemList({ ...context, query: null }, { ...files, path: "v1/inspections", empty: "None." });
  await Promise.all([datasets.load(), uploads.load()]);
  view.list.append(datasets.root);
  view.uploads.append(uploads.root);
  view.unused.hidden = uploads.isEmpty;
  return view.root;
}

function datasetActions({ id, project, name, files }, editable) {
  const actions = {};
  if (editable) actions["Use in a run"] = () => prepareRun(project, [id]);
  if (editable) actions["Use in a study"] = () => prepareStudy(project, [id]);
  if (files.some((file) => file.name === "original")) {
    actions.Download = () => download(`${pathOf(id)}/files/original`, name);
  }
  return actions;
}

function aboutFile(item) {
  const tracks = tracksOf(item);
  return dotted(
    (tracks ?? item.summary?.cells)?.simulated && "simulated",
    tracks && `${counted(tracks.tracks, "track")} in ${counted(tracks.frames, "frame")}`,
    bytes(item.files.reduce((sum, file) => sum + file.size, 0)),
    item.owner,
    moment(item.created_at),
  );
}
