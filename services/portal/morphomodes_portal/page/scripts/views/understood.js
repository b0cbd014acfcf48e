// What the reader made of a file: its facts, its warnings and its first rows.

import { copyOf, element } from "../dom.js";
import { counted, number, percent, whole } from "../format.js";

/** The facts about the tracks, of an inspection or a dataset. A dataset of simulated particles has none. */
export function tracksOf({ kind, summary }) {
  return (kind === "inspection" ? summary : summary?.tracks) ?? null;
}

/** The units, with null for one that nobody has stated. Frames are no unit of time. */
export function statedUnits({ units }) {
  const stated = (kind) => ([`${kind} unit`, "frame"].includes(units[kind]) ? null : units[kind]);
  return { length: stated("length"), time: stated("time") };
}

/** `linked` turns a message into nodes. */
export function understood(item, linked) {
  const tracks = tracksOf(item);
  const view = copyOf("understood");
  for (const [name, fact] of Object.entries(tracks ? factsOf(tracks) : {})) {
    if (fact) view.facts.append(element("div", {}, element("dt", {}, name), element("dd", {}, fact)));
  }
  view.facts.hidden = !tracks;
  const warnings = new Set([...unitAdvice(tracks), ...item.job.warnings, ...(tracks?.suitability?.warnings ?? [])]);
  view.warningList.append(...[...warnings].map((warning) => element("li", {}, ...linked(warning))));
  view.warnings.hidden = !warnings.size;
  if (tracks?.first_rows?.length) showRows(view, tracks);
  else if (tracks?.first_positions?.length) showPositions(view, tracks.first_positions);
  return view.root;
}

function factsOf(tracks) {
  const { length, time } = statedUnits(tracks);
  const span = ([low, high], format) => (low === high ? format(low) : `${format(low)} to ${format(high)}`);
  const inUnit = (text, unit) => (unit ? `${text} ${unit}` : text);
  const step = tracks.frame_interval ? `, every ${inUnit(number(tracks.frame_interval), time)}` : "";
  const sizes = Object.values(tracks.extent).map(([low, high]) => number(high - low));
  const { radius, cover, surface = "sphere", layers } = tracks.suitability ?? {};
  return {
    Format: tracks.format,
    Tracks: `${whole(tracks.tracks)}, with ${counted(tracks.divisions, "division")}`,
    Cells: `${span(tracks.cells_per_frame, whole)} per frame`,
    Frames: `${whole(tracks.frames)}, from ${inUnit(span(tracks.time_range, number), time)}${step}`,
    "Size in x, y and z": inUnit(sizes.join(" × "), length),
    Surface: radius && `${surface}, radius ${inUnit(number(radius), length)}, ${percent(cover)} covered`,
    Layers: layers?.join(", "),
  };
}

function unitAdvice(tracks) {
  if (!tracks || tracks.suitable === false) return [];
  const { length, time } = statedUnits(tracks);
  const advice = [
    !time && "The file states no unit of time. Give `time_unit`, and `frame_interval` if it counts frames.",
    !length && "The file states no unit of length. Give `length_unit`, and `scale` if it is in voxels.",
  ];
  return advice.filter(Boolean);
}

function showRows(view, { columns, taken, first_rows }) {
  const roles = columns.map((column) => Object.keys(taken).filter((role) => taken[role] === column).join(", "));
  showTable(view, "The file’s first rows. The shaded columns are used.", columns, roles, first_rows);
}

function showPositions(view, positions) {
  const columns = Object.keys(positions[0]);
  const rows = positions.map((position) => columns.map((column) => String(position[column] ?? "")));
  showTable(view, "The first positions, as they were read.", columns, [], rows);
}

function showTable(view, caption, columns, roles, rows) {
  const cell = (tag, index, ...content) => element(tag, { className: roles[index] ? "taken" : "" }, ...content);
  const role = (index) => (roles[index] ? element("span", { className: "role" }, `read as ${roles[index]} `) : "");
  view.caption.textContent = caption;
  view.head.append(...columns.map((column, index) => cell("th", index, role(index), column)));
  for (const row of rows) {
    view.body.append(element("tr", {}, ...row.map((text, index) => cell("td", index, shortened(text ?? "")))));
  }
  view.preview.hidden = false;
}

const shortened = (text) => text.replace(/^(-?\d+[.,]\d{4})\d{2,}$/, "$1…");
