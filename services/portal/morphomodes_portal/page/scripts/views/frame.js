// The header and the footer.

import { account, mayEdit } from "../account.js";
import { focusHeading, partsOf } from "../dom.js";
import { bytes } from "../format.js";
import { endLogin } from "../login.js";
import { linkTo } from "../routes.js";
import { remembered, signOut } from "../session.js";

const TABS = ["new", "runs", "studies", "datasets", "sharing"];
const header = partsOf(document.getElementById("masthead"));
const footer = partsOf(document.getElementById("footer"));

header.skip.addEventListener("click", focusHeading);
header.signOut.addEventListener("click", () => {
  history.pushState(null, "", "#/");
  const key = remembered("key");
  signOut();
  endLogin(key, account.me.key);
});

account.addEventListener("change", () => {
  const { name, read_only, storage_used, storage_quota, version } = account.me;
  const quota = storage_quota === null ? "" : ` of ${bytes(storage_quota)}`;
  header.user.textContent = read_only ? `${name} (read-only key)` : name;
  footer.storage.textContent = `Your storage: ${bytes(storage_used)}${quota}`;
  footer.version.textContent = `morphomodes ${version}`;
});

export function showFrame(project, view) {
  header.root.hidden = footer.root.hidden = false;
  header.projectName.textContent = project.name;
  header.new.hidden = !mayEdit(project);
  for (const tab of TABS) header[tab].href = linkTo(project.id, tab);
  for (const link of [...TABS, "keys", "projects"]) {
    if (link === view) header[link].setAttribute("aria-current", "page");
    else header[link].removeAttribute("aria-current");
  }
}

export function hideFrame() {
  header.root.hidden = footer.root.hidden = true;
}
