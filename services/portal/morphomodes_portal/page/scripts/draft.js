// One embryo on its way into a run: a file being uploaded, an inspection of it, or a dataset that exists already.
// A correction replaces the inspection with a new one of the same upload, so a draft holds one item at a time.

import { account, refreshAccount } from "./account.js";
import { Problem, call, discard, hasEnded, pathOf, pause, upload } from "./api.js";
import { inWords } from "./feedback.js";
import { bytes } from "./format.js";
import { forget } from "./session.js";

export const DRAFT_TAG = "web-draft";

// Files go up one after another, which leaves the browser's few connections free for other calls.
let lastUpload = Promise.resolve();

export class Draft extends EventTarget {
  /** "uploading", "reading", or null when nothing is under way. */
  activity = null;
  progress = 0;
  /** Why the upload or the reading broke off. What the server found wrong with the file is in `item.job`. */
  trouble = "";
  item = null;
  /** The corrections that `item` was read with. */
  applied = {};
  settled = Promise.resolve();
  #file = null;
  #replacing = Promise.resolve();
  #stopping = new AbortController();

  /** `token` outlasts corrections, and sorts drafts in the order in which they came. */
  constructor(projectId, token, name) {
    super();
    Object.assign(this, { projectId, token, name });
  }

  get isUpload() {
    return this.item?.kind === "inspection";
  }

  /** Why no run can start from it, if that is so. */
  get obstacle() {
    if (this.trouble) return this.trouble;
    if (this.activity) return "";
    if (this.item.state === "cancelled") return "Reading this file was cancelled.";
    return this.item.job.error?.detail ?? this.item.summary.suitability?.problems.join("\n") ?? "";
  }

  send(file) {
    this.#file = file;
    this.#work("uploading", async () => {
      const sent = lastUpload.then(() => this.#upload());
      lastUpload = sent.catch(() => {});
      await Promise.race([sent, this.#stopped()]);
      await this.#read();
      await refreshAccount();
    });
  }

  adopt(item) {
    this.item = item;
    this.applied = item.parameters;
    if (!hasEnded(item.job)) this.#work("reading", () => this.#read());
  }

  tryAgain() {
    if (!this.item) return this.send(this.#file);
    return this.#work("reading", async () => {
      if (this.item.state === "cancelled") await call("POST", `v1/jobs/${this.item.job.id}/retry`);
      await this.#read();
    });
  }

  /** Read the same upload with other options. If the server refuses them, this throws and nothing changes. */
  correct(options) {
    const replacing = this.#replacing.then(() => this.#replace(options));
    this.#replacing = replacing.catch(() => {});
    this.#work("reading", () => this.#replacing.then(() => this.#read()));
    return replacing;
  }

  /** Give up the upload. A dataset stays as it is. */
  async remove() {
    await this.#replacing;
    if (this.isUpload) await discard(this.item.id);
    this.stop();
    forget(`corrections.${this.token}`);
    forget(`label.${this.token}`);
  }

  stop() {
    this.#stopping.abort();
  }

  #labels() {
    return { project: this.projectId, tags: DRAFT_TAG, metadata: `draft=${this.token}` };
  }

  #stopped() {
    const { signal } = this.#stopping;
    return new Promise((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)));
  }

  /** Later work takes over from earlier work, and whoever waits for the earlier waits for both. */
  #work(activity, action) {
    this.#change({ activity, progress: 0, trouble: "" });
    const work = action()
      .catch((error) => {
        if (this.settled === work) this.trouble = error.name === "AbortError" ? "It was removed." : inWords(error);
      })
      .then(() => (this.settled === work ? this.#change({ activity: null }) : this.settled));
    this.settled = work;
  }

  #change(facts) {
    Object.assign(this, facts);
    this.dispatchEvent(new Event("change"));
  }

  async #upload() {
    const { signal } = this.#stopping;
    await refreshAccount(signal);
    checkSize(this.#file.size, account.me);
    const query = { ...this.#labels(), filename: this.name.replace(/[\0-\x1f]/g, " ") };
    const onProgress = (progress) => this.#change({ progress });
    const { id, job } = await upload("v1/inspections", query, this.#file, { signal, onProgress });
    this.#change({ item: { id, job, kind: "inspection" }, activity: "reading", progress: 0 });
  }

  async #replace(options) {
    const earlier = this.item;
    const query = { ...options, ...this.#labels(), source: earlier.id };
    const { id, job } = await call("POST", "v1/inspections", { query });
    Object.assign(this, { item: { id, job, kind: "inspection" }, applied: options });
    if (earlier.kind === "inspection") await discard(earlier.id);
  }

  /** Asks again and again, because a stream for each of many files would take all of the browser's connections. */
  async #read() {
    const { signal } = this.#stopping;
    const { id } = this.item;
    for (let wait = 0.1; this.item.id === id; wait = Math.min(1.5 * wait, 2)) {
      const item = await call("GET", pathOf(id), { signal });
      if (this.item.id !== id) return;
      if (hasEnded(item.job)) return this.#change({ item });
      this.#change({ progress: item.job.progress });
      await pause(wait, signal);
    }
  }
}

/** The server would refuse too, but a browser that is cut off in mid-upload does not show the reason. */
function checkSize(size, { max_upload, storage_quota, storage_used }) {
  if (size === 0) throw new Problem("The file is empty. Export the tracks again.");
  if (size <= max_upload) return;
  if (storage_quota !== null && size > storage_quota - storage_used) {
    throw new Problem(
      `The file has ${bytes(size)}, and ${bytes(Math.max(storage_quota - storage_used, 0))} is left of your ` +
        "storage quota. Delete some runs or datasets, or ask an administrator for more.",
    );
  }
  throw new Problem(
    `The file has ${bytes(size)}, and this server takes ${bytes(max_upload)}. ` +
      "Compress it, save it as Parquet, or ask an administrator to raise the limit.",
  );
}
