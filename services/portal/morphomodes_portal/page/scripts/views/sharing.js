// A project's members, its name and its end.

import { account, mayShare, mayWrite } from "../account.js";
import { call } from "../api.js";
import { copyOf, showState } from "../dom.js";
import { actionButton, announce, confirmed, onClick, onSubmit } from "../feedback.js";
import { capitalised } from "../format.js";
import { go } from "../routes.js";

export function sharingView({ project, reload }) {
  const view = copyOf("sharing");
  const path = `v1/projects/${project.id}`;
  view.share.hidden = view.settings.hidden = !mayShare(project);
  view.remove.hidden = project.id === account.me.default_project;
  view.name.value = project.name;
  showMembers(view, project);

  onSubmit(view.share, view.shareProblem, async () => {
    const [user, role] = [view.user.value.trim(), view.role.value];
    const changed = await call("PUT", memberPath(project, user), { body: { role } });
    announce(`${user} now has the role ${role}.`);
    if (changed.role !== project.role) return reload();
    view.user.value = "";
    return showMembers(view, changed);
  });
  onSubmit(view.settings, view.settingsProblem, async () => {
    await call("PATCH", path, { body: { name: view.name.value.trim() } });
    announce("The project has been renamed.");
    await reload();
  });
  onClick(view.remove, view.settingsProblem, async () => {
    const loss = "All of its datasets and runs are deleted for good, for every member.";
    if (!(await confirmed(`Delete “${project.name}”?`, loss, "Delete everything"))) return;
    await call("DELETE", path, { query: { cascade: true } });
    go("#/projects");
  });
  return view.root;
}

const memberPath = (project, user) => `v1/projects/${project.id}/members/${encodeURIComponent(user)}`;

function showMembers(view, project) {
  const owners = project.members.filter((member) => member.role === "owner");
  const needed = (role) => project.id === account.me.default_project || (role === "owner" && owners.length === 1);

  async function remove(user) {
    try {
      await call("DELETE", memberPath(project, user));
      announce(`Removed ${user}.`);
    } finally {
      // A member through a group stays, perhaps with a lower role.
      showMembers(view, await call("GET", `v1/projects/${project.id}`));
    }
  }

  async function leave(user) {
    const loss = "You will no longer see it, and only an owner can let you back in. What you made there stays.";
    if (!(await confirmed(`Leave “${project.name}”?`, loss, "Leave"))) return;
    await call("DELETE", memberPath(project, user));
    go("#/projects");
  }

  const rows = project.members.map(({ user, role }) => {
    const [row, you] = [copyOf("row"), user === account.me.name];
    row.name.textContent = you ? `${user} (you)` : user;
    showState(row.state, "queued", capitalised(role));
    if (you && mayWrite() && !needed(role)) {
      row.actions.append(actionButton("Leave the project", "", view.problem, () => leave(user)));
    } else if (!you && mayShare(project)) {
      row.actions.append(actionButton("Remove", user, view.problem, () => remove(user)));
    }
    return row.root;
  });
  view.rows.replaceChildren(...rows);
}
