// Signing in with a key, or through the institute's provider if the server has one.

import { Problem, call } from "../api.js";
import { copyOf } from "../dom.js";
import { onClick, onSubmit } from "../feedback.js";
import { leaveForProvider } from "../login.js";
import { remember } from "../session.js";

export function signInView(reason, proceed) {
  const view = copyOf("sign-in");
  (view.problem ?? view.keyProblem).textContent = reason;
  if (view.institute) onClick(view.institute, view.problem, leaveForProvider);
  onSubmit(view.form, view.keyProblem, async () => {
    const key = view.key.value.trim();
    if (!/^[!-~]+$/.test(key)) throw new Problem("Paste your whole key, and nothing else. It starts with mm_.");
    await call("GET", "v1/me", { key });
    remember("key", key);
    await proceed();
  });
  return view.root;
}
