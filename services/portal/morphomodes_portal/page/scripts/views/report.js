// A report holds scripts and users' text, so it is shown in a frame with no origin, which cannot reach the key.

import { arriving, pathOf, request } from "../api.js";
import { copyOf } from "../dom.js";

const TALLEST = 200_000; // pixels

export async function reportFrame(runId, signal) {
  const response = await request("GET", `${pathOf(runId)}/files/report.html`, { signal });
  const report = await arriving(response.text());
  const frame = copyOf("report").root;
  // A frame with no origin can only be addressed as "*".
  frame.addEventListener("load", () => frame.contentWindow.postMessage(report, "*"), { once: true });

  function follow({ source, data }) {
    if (source !== frame.contentWindow) return;
    if (Number.isFinite(data) && data > 0) frame.style.height = `${Math.min(data + 1, TALLEST)}px`;
    if (Number.isFinite(data?.top)) scrollBy(0, frame.getBoundingClientRect().top + data.top);
  }

  addEventListener("message", follow, { signal });
  return frame;
}
