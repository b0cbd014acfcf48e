// Numbers, times and states, in words.

const LOCALE = "en-GB";
const SIGNIFICANT = new Intl.NumberFormat(LOCALE, { maximumSignificantDigits: 4, useGrouping: false });
const MOMENT = new Intl.DateTimeFormat(LOCALE, { dateStyle: "medium", timeStyle: "short" });
const CLOCK = new Intl.DateTimeFormat(LOCALE, { timeStyle: "medium" });

export const STATES = {
  queued: "Waiting",
  running: "Running",
  succeeded: "Finished",
  failed: "Failed",
  cancelled: "Cancelled",
};

export const number = (value) => SIGNIFICANT.format(value);
export const whole = (value) => value.toLocaleString(LOCALE);
export const percent = (share) => `${Math.round(100 * share)}%`;
export const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
export const moment = (time) => MOMENT.format(new Date(time));
export const clock = (time) => CLOCK.format(new Date(time));
export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const dotted = (...phrases) => phrases.filter(Boolean).join(" · ");

export function bytes(size) {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(size, 1)) / 3));
  return `${Number((size / 1000 ** power).toPrecision(3))} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

export function jobState(job) {
  return job.state === "running" ? `${STATES.running}, ${percent(job.progress)}` : STATES[job.state];
}

export function aboutRun({ inputs, parameters, owner, created_at }) {
  const embryos = inputs.filter((input) => input.role === "dataset").length;
  const method = parameters.until === "model" ? `${parameters.method} method` : `${parameters.until} only`;
  return dotted(counted(embryos, "embryo"), method, `degrees up to ${parameters.l_max}`, owner, moment(created_at));
}

/** How many embryos each group has, in the order in which the groups first come. */
export function groupSizes(labels) {
  const sizes = new Map();
  for (const { group } of labels) if (group) sizes.set(group, (sizes.get(group) ?? 0) + 1);
  return sizes;
}

export const aboutGroups = (labels) => [...groupSizes(labels)].map(([name, size]) => `${name} (${size})`).join(", ");

export function aboutStudy({ parameters: { labels }, owner, created_at }) {
  return dotted(`${counted(labels.length, "embryo")}: ${aboutGroups(labels)}`, owner, moment(created_at));
}
