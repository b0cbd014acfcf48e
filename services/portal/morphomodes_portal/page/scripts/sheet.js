// A sample sheet that came with the files. The server reads it, and its rows meet the files by name.

import { Problem, call, discard, hasEnded, pathOf } from "./api.js";

const LARGEST = 2 ** 22; // bytes, as on the server

/** A sheet holds no tracks, so it is among the small uploads that were not understood. */
export const mayBeSheet = ({ activity, isUpload, item }) =>
  !activity && isUpload && item.state === "failed" && item.files[0].size <= LARGEST;

/** Its `samples`, and the columns that were `ignored`. */
export async function readSheet({ item }, signal) {
  let { id, job } = await call("POST", "v1/sample-sheets", { body: { source: item.id } });
  try {
    while (!hasEnded(job)) job = await call("GET", `v1/jobs/${job.id}`, { query: { wait: 30 }, signal });
    if (job.state !== "succeeded") throw new Problem(job.error?.detail ?? "Reading it was cancelled.");
    return (await call("GET", pathOf(id), { signal })).summary;
  } finally {
    await discard(id);
  }
}

/** A folder comes zipped, and systems differ in how they spell accents. */
const keyOf = (name) => name.normalize().replace(/\.zip$/i, "");

export const sameFile = (one, other) => keyOf(one) === keyOf(other);

/** The row for a file, unless its name is in several rows or is that of several files: a guess could swap groups. */
export function rowFor(name, samples, names) {
  const rows = samples.filter(({ file }) => sameFile(file, name));
  return rows.length === 1 && names.filter((other) => sameFile(other, name)).length === 1 ? rows[0] : null;
}

/** What does not fit between a sheet and the files, in sentences. */
export function mismatches({ samples, ignored }, names) {
  const listed = (name) => samples.some(({ file }) => sameFile(file, name));
  const lists = {
    "The sheet lists these files, which are not here yet and would be left out": samples
      .map(({ file }) => file)
      .filter((file) => !names.some((name) => sameFile(file, name))),
    "The sheet has no row for these files, so give their groups above": names.filter((name) => !listed(name)),
    "These names come twice, so rename the files, or give their labels and corrections above": names.filter(
      (name) => listed(name) && !rowFor(name, samples, names),
    ),
    "These columns of the sheet are neither labels nor options, and were ignored": ignored,
  };
  const found = Object.entries(lists).filter(([, entries]) => entries.length);
  return found.map(([words, entries]) => `${words}: ${[...new Set(entries)].join(", ")}.`);
}
