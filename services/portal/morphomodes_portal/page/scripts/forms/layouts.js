// Where each parameter stands in its form. One that is not named here appears in the group marked `rest`.

export const ROLES = ["track", "time", "frame", "x", "y", "z", "parent", "spot", "group"];

export const READING = [
  { title: "Units and scale", open: true, names: ["frame_interval", "time_unit", "length_unit", "scale"] },
  { title: "Columns", names: ROLES.map((role) => `${role}_column`) },
  { title: "Shape, layers and signals", names: ["surface", "outer_layer", "layers", "layer_column", "signals"] },
  { title: "Frames and rows to keep", names: ["first_frame", "last_frame", "select_column", "select_values", "drop_tracks", "drop_untracked"] },
  { title: "File format", names: ["table", "parts", "decimal_mark", "encoding", "skip_bad_rows"] },
  { title: "Centre, smoothing, outliers and pole", rest: true },
];

const RARELY_NEEDED = {
  Modes: ["n_max", "j1", "radius"],
  "Size of the model": ["max_terms", "learn_l_max", "max_quadratic_terms", "prune_threshold"],
  "Form of the model": ["mass_conservation", "constant_forcing", "learn_signals"],
  "Training frames": ["skip_frames", "training_frames", "validation_frames"],
  "Tests of the model": ["refits", "forecast_test", "forecast_share"],
  "Alignment of several embryos": ["align", "align_rotation", "align_radius", "align_time", "align_pace", "min_overlap"],
  Report: ["report_title", "report_maps", "report_figures", "body_axis"],
};

export const RUN = [
  { title: "Method", open: true, names: ["method"] },
  { title: "Run", open: true, names: ["name", "until", "l_max", "k", "dorsal"] },
  {
    title: "More settings",
    groups: [
      ...Object.entries(RARELY_NEEDED).map(([title, names]) => ({ title, names })),
      { title: "Other settings", rest: true },
    ],
  },
];

export const STUDY = [
  { title: "Study", open: true, names: ["name", "l_max"] },
  { title: "More settings", rest: true },
];

export const FATES = [{ title: "Where marked cells go", open: true, names: ["positions", "region_radius", "start", "end", "layer"] }];
export const RATES = [{ title: "How fast the tissue converges and extends", open: true, names: ["dorsal", "body_axis", "layer"] }];

/** For names that do not read as words. */
export const LABELS = {
  dorsal: "Dorsal direction",
  drop_tracks: "Tracks to leave out",
  drop_untracked: "Leave out untracked detections",
  j1: "Source of the divergent flux",
  k: "Kernel sharpness",
  l_max: "Highest degree",
  learn_l_max: "Highest degree learned",
  learn_signals: "Include the signals",
  n_max: "Highest degree in time",
  outer_layer: "Keep only the outer layer",
  positions: "Marked position",
  select_column: "Select by column",
  select_values: "Values to keep",
  until: "Run until",
};
