// Deleting an item, with a question first, and another if results depend on it.

import { refreshAccount } from "./account.js";
import { discard } from "./api.js";
import { announce, confirmed } from "./feedback.js";

const LOSSES = {
  run: "Its modes, model and report are deleted for good, for everyone in the project. Its datasets stay.",
  study: "Its report, its tables and each embryo’s modes and flow are deleted for good, for everyone in the project. Its datasets stay.",
  dataset: "The uploaded file and its tracks are deleted for good, for everyone in the project.",
  inspection: "The uploaded file is deleted for good.",
};

/** Whether it was deleted. */
export async function deleteItem({ id, kind, name }) {
  if (!(await confirmed(`Delete “${name}”?`, LOSSES[kind], "Delete"))) return false;
  try {
    await discard(id);
  } catch (error) {
    if (error.status !== 409) throw error;
    const loss = `Runs or other results were made from “${name}”. They would be deleted with it, reports included.`;
    if (!(await confirmed("Delete its results too?", loss, "Delete them all"))) return false;
    await discard(id, { cascade: true });
  }
  announce(`Deleted ${name}.`);
  await refreshAccount();
  return true;
}
