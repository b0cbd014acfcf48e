// The drafts for a project's next run or study. Uploads are found again on the server, so none is lost or forgotten there.

import { account } from "./account.js";
import { call, discard, list, pathOf } from "./api.js";
import { DRAFT_TAG, Draft } from "./draft.js";
import { go, linkTo } from "./routes.js";
import { forget, remember, remembered, session } from "./session.js";

// They outlive their view, so that an upload goes on while the user looks at something else.
const benches = new Map();
const everyDraft = () => [...benches.values()].flatMap((bench) => bench.drafts);
let latest = 0;

addEventListener("beforeunload", (event) => {
  if (everyDraft().some((draft) => draft.activity === "uploading")) event.preventDefault();
});

session.addEventListener("signed-out", () => {
  everyDraft().forEach((draft) => draft.stop());
  benches.clear();
});

function nextToken() {
  latest = Math.max(latest + 1, Date.now());
  return String(latest);
}

export function benchOf(projectId) {
  if (!benches.has(projectId)) benches.set(projectId, new Bench(projectId));
  return benches.get(projectId);
}

/** Open the form for a new run with these datasets and, to repeat a run, in place of others and with its settings. */
export function prepareRun(projectId, datasetIds, settings = null) {
  choose(projectId, datasetIds, settings);
  if (settings) remember(`settings.${projectId}`, settings);
  go(linkTo(projectId, "new"));
}

/** The same for a study, whose settings hold a label for each dataset. */
export function prepareStudy(projectId, datasetIds, settings = null) {
  const tokens = choose(projectId, datasetIds, settings);
  if (settings) {
    const { labels, ...others } = settings;
    tokens.forEach((token, index) => remember(`label.${token}`, labels[index]));
    remember(`study.${projectId}`, others);
    forget(`sheet.${projectId}`);
  }
  go(linkTo(projectId, "new-study"));
}

function choose(projectId, datasetIds, alone) {
  const kept = alone ? [] : benchOf(projectId).datasets.filter(({ id }) => !datasetIds.includes(id));
  const chosen = datasetIds.map((id) => ({ id, token: nextToken() }));
  benchOf(projectId).datasets = [...kept, ...chosen];
  return chosen.map(({ token }) => token);
}

class Bench {
  drafts = [];

  constructor(projectId) {
    this.projectId = projectId;
  }

  /** The existing datasets that were chosen, each as `{id, token}`. */
  get datasets() {
    return remembered(`datasets.${this.projectId}`, []);
  }

  set datasets(chosen) {
    remember(`datasets.${this.projectId}`, chosen);
  }

  async load(signal) {
    const underWay = this.drafts.filter((draft) => !draft.item || (draft.isUpload && draft.activity));
    const [uploads, datasets] = await Promise.all([this.#uploads(signal), this.#chosenDatasets(signal)]);
    const found = new Map(underWay.map((draft) => [draft.token, draft]));
    for (const [token, item] of [...uploads, ...datasets]) {
      if (found.has(token)) continue;
      found.set(token, new Draft(this.projectId, token, item.name));
      found.get(token).adopt(item);
    }
    this.drafts.filter((draft) => !underWay.includes(draft)).forEach((draft) => draft.stop());
    this.drafts = [...found.values()].sort((a, b) => a.token.localeCompare(b.token));
  }

  add(file) {
    const draft = new Draft(this.projectId, nextToken(), file.name);
    this.drafts.push(draft);
    draft.send(file);
    return draft;
  }

  async remove(draft) {
    await draft.remove();
    this.drafts = this.drafts.filter(({ token }) => token !== draft.token);
    this.datasets = this.datasets.filter(({ token }) => token !== draft.token);
  }

  async #uploads(signal) {
    const { items } = await list("v1/inspections", { query: { project: this.projectId, tags: DRAFT_TAG }, signal });
    const newest = new Map();
    for (const item of items.filter(({ owner }) => owner === account.me.name)) {
      const token = item.metadata.draft ?? item.id;
      // A tab that closed in the middle of a correction has left the earlier reading behind.
      if (newest.has(token)) await discard(item.id);
      else newest.set(token, item);
    }
    return newest;
  }

  async #chosenDatasets(signal) {
    const lookUp = async ({ id, token }) => {
      try {
        return [[token, await call("GET", pathOf(id), { signal })]];
      } catch (error) {
        if (error.status !== 404) throw error;
        this.datasets = this.datasets.filter((other) => other.id !== id);
        return [];
      }
    };
    return (await Promise.all(this.datasets.map(lookUp))).flat();
  }
}
