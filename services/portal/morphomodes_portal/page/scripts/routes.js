// Addresses within the page: #/keys, #/projects, #/PROJECT/VIEW and #/PROJECT/VIEW/ID, perhaps with a query.

export const linkTo = (projectId, ...rest) => `#/${[projectId, ...rest].join("/")}`;

export function go(link) {
  location.hash = link;
}

export function currentRoute() {
  const [path, query] = location.hash.replace(/^#\/?/, "").split("?");
  const names = path.split("/");
  const projectId = names[0].startsWith("project-") ? names.shift() : null;
  return { projectId, view: names[0] ?? "", id: names[1], query: new URLSearchParams(query) };
}

/** Keep a search in the address, for reload and the back button, without a new entry in the history. */
export function keepQuery(values) {
  const query = String(new URLSearchParams(Object.entries(values).filter(([, value]) => value)));
  history.replaceState(null, "", location.hash.split("?")[0] + (query && `?${query}`));
}
