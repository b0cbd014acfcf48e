// Calls to the public API. Whatever goes wrong becomes a Problem whose message is for the user.

import { remembered, signOut } from "./session.js";

const AWAY = "The server does not answer. Check your connection, or try again in a moment.";

export class Problem extends Error {
  constructor(message, status = null) {
    super(message);
    this.status = status;
  }

  /** Whether the same call may work later. */
  get passing() {
    return [0, 429, 502, 503, 504].includes(this.status);
  }
}

export const hasEnded = (job) => job.state !== "queued" && job.state !== "running";

/** The path of an item, which the start of its id tells. */
export const pathOf = (id) => `v1/${id.split("-")[0].replace(/is$/, "e").replace(/y$/, "ie")}s/${id}`;

function address(path, query = {}) {
  const pairs = Object.entries(query).flatMap(([name, value]) => [value ?? []].flat().map((each) => [name, each]));
  return pairs.length ? `${path}?${new URLSearchParams(pairs)}` : path;
}

function refusal(status, text, key) {
  let detail;
  try {
    detail = JSON.parse(text).detail;
  } catch {
    // A proxy answered in the server's place.
  }
  detail ??= status >= 502 ? AWAY : `The server refused this, with status ${status}. Tell an administrator.`;
  if (status === 401 && key && key === remembered("key")) signOut(detail);
  return new Problem(detail, status);
}

/** Await the network, and put its failure into words. */
export async function arriving(promise) {
  try {
    return await promise;
  } catch (error) {
    throw error.name === "AbortError" ? error : new Problem(AWAY, 0);
  }
}

/** The response, with its body still to be read. */
export async function request(method, path, { query, body, headers, signal, key = remembered("key") } = {}) {
  const proof = key && { Authorization: `Bearer ${key}` };
  const sent = { ...proof, ...(body && { "Content-Type": "application/json" }), ...headers };
  const options = { method, headers: sent, body: body && JSON.stringify(body), signal };
  const response = await arriving(fetch(address(path, query), options));
  if (!response.ok) throw refusal(response.status, await arriving(response.text()), key);
  return response;
}

export async function call(method, path, options) {
  const text = await arriving((await request(method, path, options)).text());
  return text ? JSON.parse(text) : null;
}

/** A list's entries from the newest on: all of them, or the `most` newest, and whether there are `more`. */
export async function list(path, { query, signal, most = Infinity } = {}) {
  const items = [];
  let cursor = null;
  do {
    const limit = Math.min(500, most - items.length);
    const page = await call("GET", path, { query: { ...query, limit, cursor }, signal });
    items.push(...page.items);
    cursor = page.next;
  } while (cursor && items.length < most);
  return { items, more: Boolean(cursor) };
}

/** Delete an item. One that is gone already is no failure. */
export async function discard(id, query) {
  try {
    await call("DELETE", pathOf(id), { query });
  } catch (error) {
    if (error.status !== 404) throw error;
  }
}

/** Send a file as the body. Unlike fetch, XMLHttpRequest tells how much has been sent. */
export function upload(path, query, file, { signal, onProgress }) {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const [sending, key] = [new XMLHttpRequest(), remembered("key")];
    sending.open("POST", address(path, query));
    sending.setRequestHeader("Authorization", `Bearer ${key}`);
    sending.setRequestHeader("Content-Type", "application/octet-stream");
    sending.upload.onprogress = ({ loaded }) => onProgress(loaded / file.size);
    sending.onload = () => {
      const { status, responseText } = sending;
      if (status === 202) resolve(JSON.parse(responseText));
      else reject(refusal(status, responseText, key));
    };
    sending.onerror = () => reject(new Problem(`The upload was cut short. ${AWAY}`, 0));
    sending.onabort = () => reject(signal.reason);
    signal.addEventListener("abort", () => sending.abort());
    sending.send(file);
  });
}

/** Wait for so many seconds, or throw as soon as the signal says to stop. */
export function pause(seconds, signal) {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const stop = () => reject(signal.reason);
    signal.addEventListener("abort", stop);
    setTimeout(() => {
      signal.removeEventListener("abort", stop);
      resolve();
    }, 1000 * seconds);
  });
}
