// The way to the institute's provider and back. What proves that this tab began it waits in the tab.

import { Problem, call } from "./api.js";
import { forget, remember, remembered } from "./session.js";

export async function leaveForProvider() {
  const body = { afresh: remembered("afresh", false) };
  const { url, state, verifier } = await call("POST", "login/begin", { body });
  remember("login", { state, verifier, hash: location.hash });
  location.assign(url);
}

/** If the provider has just sent the user back, finish the login and go where they wanted to be. */
export async function returnFromProvider() {
  const [answer, begun] = [new URLSearchParams(location.search), remembered("login")];
  if (!answer.has("code") && !answer.has("error")) return;
  forget("login");
  history.replaceState(null, "", location.pathname + (begun?.hash ?? ""));
  if (!begun || answer.get("state") !== begun.state) {
    throw new Problem("This sign-in was not begun in this tab. Sign in again.");
  }
  if (answer.has("error")) {
    const cause = answer.get("error_description") ?? answer.get("error");
    throw new Problem(`The provider did not sign you in (${cause}). Try again, or ask an administrator.`);
  }
  const { key } = await call("POST", "login/finish", { body: { code: answer.get("code"), verifier: begun.verifier } });
  remember("key", key);
}

/** After signing out. The provider still remembers the user, and must not let the next one in as them. */
export function endLogin(key, id) {
  if (!id.startsWith("login-")) return;
  remember("afresh", true);
  call("DELETE", `v1/keys/${id}`, { key }).catch(() => {}); // the tab has forgotten it, and it ends by itself
}
