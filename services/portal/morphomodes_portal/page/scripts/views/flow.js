// A run's flow: its verdict, and two questions to ask of it.

import { Problem, call, discard, hasEnded, pathOf } from "../api.js";
import { copyOf, element } from "../dom.js";
import { download, fetchBlob, save } from "../downloads.js";
import { announce, onClick, onSubmit } from "../feedback.js";
import { capitalised, number } from "../format.js";
import { ParameterForm } from "../forms/form.js";
import { FATES, RATES } from "../forms/layouts.js";
import { parameterSchemas } from "../forms/schema.js";
import { withLabels } from "../mentions.js";

const LEAVES_DATA = "This path passes where or when no cells were seen, so its fate is a guess.";

// `shown` are the columns for the screen, each with its error. The CSV file has all.
const QUESTIONS = {
  fates: {
    layout: FATES,
    shown: ["start", "end", "fate_x", "fate_y", "fate_z", "fate_error", "radius_90", "area_90"],
    options({ positions, ...others }) {
      if (!positions) throw new Problem("`positions` is empty. Give its x, y and z.");
      return { positions: [positions], ...others };
    },
    request: (path, body) => ["POST", path, { body }],
  },
  rates: {
    layout: RATES,
    shown: ["t", "speed", "convergence_speed", "extension_speed", "area_rate", "rotation_rate"],
    options: (values) => values,
    request: (path, query) => ["GET", path, { query }],
  },
};

export async function flowPanel(id, editable, signal) {
  const [{ summary }, schemas] = await Promise.all([call("GET", pathOf(id), { signal }), parameterSchemas(signal)]);
  const view = copyOf("flow");
  const [first, last] = summary.time_range.map(number);
  view.verdict.textContent = withLabels(summary.verdict);
  view.scope.textContent = `Lengths are in ${summary.units.length}, and times run from ${first} to ${last} ${summary.units.time}.`;
  onClick(view.file, view.problem, () => download(`${pathOf(id)}/files/flow.npz`, "flow.npz"));
  const choices = Object.keys(summary.layers ?? {});
  const withLayers = (each) => (each.name !== "layer" ? [each] : choices.length ? [{ ...each, choices, unset: "all cells" }] : []);
  for (const name in QUESTIONS) {
    view.questions.append(question(name, schemas[name].flatMap(withLayers), { id, editable, signal }));
  }
  return view.root;
}

function question(name, parameters, { id, editable, signal }) {
  const { layout, shown, options, request } = QUESTIONS[name];
  const [view, form] = [copyOf("flow-question"), new ParameterForm(parameters, layout)];
  const path = `${pathOf(id)}/${name}`;
  let asked, picture;
  view.parameters.append(form.root);
  view.ask.textContent = `Show the ${name}`;
  view.scroll.setAttribute("aria-label", capitalised(name));
  onSubmit(view.root, view.problem, async () => {
    view.answer.hidden = view.figure.hidden = view.png.hidden = true;
    asked = options(form.checked());
    const table = await call(...request(path, asked));
    showTable(view, table, shown);
    view.warning.textContent = table.rows.some((row) => row.leaves_data) ? LEAVES_DATA : "";
    view.status.textContent = editable ? "Drawing the figure…" : "Editors can also draw its figure.";
    view.answer.hidden = false;
    announce(`The ${name} are shown.`);
    if (!editable) return;
    picture = await drawn({ figure: `flow-${name}`, flow: id, ...asked }, signal).finally(() => {
      view.status.textContent = "";
    });
    await paint(view.figure, picture, `Figure of the ${name}`);
    view.figure.hidden = view.png.hidden = false;
  });
  onClick(view.csv, view.problem, async () => {
    save(await fetchBlob(...request(path, { ...asked, format: "csv" })), `${name}.csv`);
  });
  onClick(view.png, view.problem, () => save(picture, `${name}.png`));
  return view.root;
}

function showTable({ head, body }, { columns, units, rows }, shown) {
  const names = shown.filter((name) => columns.includes(name));
  const heading = (name) => name.replaceAll("_", " ") + (units[name] ? ` [${units[name]}]` : "");

  function cell(row, name) {
    const error = row[`${name}_error`];
    if (row[name] === null) return "–";
    return number(row[name]) + (Number.isFinite(error) ? ` ± ${number(error.toPrecision(2))}` : "");
  }

  head.replaceChildren(...names.map((name) => element("th", { scope: "col" }, heading(name))));
  body.replaceChildren(...rows.map((row) => element("tr", {}, ...names.map((name) => element("td", {}, cell(row, name))))));
}

/** A figure is a job. Its item is not kept, since it would take storage and stand in the way of deleting the run. */
async function drawn(body, signal) {
  let { id, job } = await call("POST", "v1/analyses/figure", { body });
  try {
    while (!hasEnded(job)) job = await call("GET", `v1/jobs/${job.id}`, { query: { wait: 30 }, signal });
    if (job.state !== "succeeded") throw new Problem(job.error?.detail ?? "The figure was cancelled. Ask again.");
    return await fetchBlob("GET", `${pathOf(id)}/files/${body.figure}.png`, { signal });
  } finally {
    await discard(id);
  }
}

/** On a canvas, because the page's policy allows no image from a blob. */
async function paint(canvas, picture, description) {
  const bitmap = await createImageBitmap(picture);
  Object.assign(canvas, { width: bitmap.width, height: bitmap.height });
  canvas.setAttribute("aria-label", description);
  canvas.getContext("2d").drawImage(bitmap, 0, 0);
}
