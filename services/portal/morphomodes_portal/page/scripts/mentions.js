// The server's messages name a parameter in backticks. The page calls it by its label in the form.

import { capitalised } from "./format.js";
import { LABELS } from "./forms/layouts.js";

// Quoted text is the user's own. Messages stored by 0.1.0 have "frame_interval (--frame-interval)".
const MENTION = /(?<!\w)'.*?'(?!\w)|(?<![^\s(])`([a-z]\w*)`(?=[.,:;)]*(?:\s|$))|(\w+) \(--[a-z0-9-]+\)/g;

export const labelOf = (name) => LABELS[name] ?? capitalised(name.replaceAll("_", " "));

const inQuotes = (name) => `“${labelOf(name)}”`;

/** A message in pieces: its text, and what `spell` makes of each parameter's name, or else its label. */
export function withMentions(message, spell = () => null) {
  const pieces = [];
  let end = 0;
  for (const { 0: whole, 1: current, 2: stored, index } of message.matchAll(MENTION)) {
    const name = current ?? stored;
    pieces.push(message.slice(end, index), name ? (spell(name) ?? inQuotes(name)) : whole);
    end = index + whole.length;
  }
  return [...pieces, message.slice(end)];
}

export const withLabels = (message) => withMentions(message).join("");
