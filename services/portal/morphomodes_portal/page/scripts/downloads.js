// Saving files. A plain link cannot carry the key, so each is fetched first.

import { arriving, request } from "./api.js";
import { element } from "./dom.js";
import { announce } from "./feedback.js";

const LIFETIME = 60; // seconds for the browser to take the file

export async function fetchBlob(method, path, options) {
  return arriving((await request(method, path, options)).blob());
}

export async function download(path, name) {
  announce(`Downloading ${name}.`);
  save(await fetchBlob("GET", path), name);
}

export function save(content, name) {
  // A blob has this page's origin. With this type no browser shows it, so a report's scripts never run there.
  const href = URL.createObjectURL(new Blob([content], { type: "application/octet-stream" }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 1000 * LIFETIME);
}
