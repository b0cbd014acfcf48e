// From drafts to a run or a study. Each upload becomes a dataset, and then its inspection is deleted.

import { call, discard } from "./api.js";

/** The new run's id. If the run is refused, the drafts stay and no dataset is left behind. */
export async function launch(bench, drafts, settings, path = "v1/runs") {
  const made = [];

  async function datasetOf({ isUpload, item }) {
    if (!isUpload) return item.id;
    const { id } = await call("POST", "v1/datasets", { query: { ...item.parameters, source: item.id } });
    made.push(id);
    return id;
  }

  let run;
  try {
    const datasets = [];
    for (const draft of drafts) datasets.push(await datasetOf(draft));
    run = await call("POST", path, { body: { ...settings, datasets } });
  } catch (error) {
    await Promise.allSettled(made.map((id) => discard(id)));
    throw error;
  }
  // The run has started whatever happens here, and a draft that stays is still listed.
  await Promise.allSettled(drafts.map((draft) => bench.remove(draft)));
  return run.id;
}
