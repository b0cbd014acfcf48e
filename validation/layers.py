"""Simulated layers that slide against each other: whether they are told apart, and each one's flow."""

from typing import Any

import numpy as np
import polars as pl

import morphomodes as mm
from morphomodes.synthetic.gastrula import LAYER_NAMES
from morphomodes.synthetic.truth import Truth
from validation.embryos import SEEDS
from validation.page import percent, span, table, write
from validation.shapes import PEAR, embryo, flow_errors

BY_DEPTH = {"layers": 2, "cells": 3000, "growth": 1, "layer_labels": False, "tissue_flow": "gathering"}
_CASES = {
    "two that only slide": {"tissue_flow": "none"},
    "two that also gather": {},
    "the same, from a column": {"layer_labels": True},
    "two on the pear": PEAR,
    "three": {"layers": 3, "cells": 4500},
}


def layer_errors(truth: Truth) -> list[dict[str, Any]]:
    """One row for each true layer, or none if the layers were not found."""
    tracks, true, names = truth.tracks(), truth.layers(), LAYER_NAMES[truth.chosen.layers]
    cells = mm.preprocess(tracks)
    if sorted(cells.layers) != sorted(names):
        return []
    flow, rows = mm.learn_flow(cells), []
    for index, name in enumerate(names):
        own = true.filter(layer=name)
        right = np.mean(cells.layer[np.isin(cells.track, own["track_id"])] == cells.layers.index(name))
        errors = flow_errors(truth, flow.of_layer(name), tracks.table.join(own, "track_id", "semi"), index)
        rows.append({"misplaced": 1 - right} | errors)
    return rows


def layers() -> None:
    rows = []
    for name, story in _CASES.items():
        embryos = [layer_errors(embryo(seed, **BY_DEPTH | story)) for seed in SEEDS]
        found, scores = pl.DataFrame([layer for each in embryos for layer in each]), ["", "", ""]
        if len(found):
            scores = [percent(found["misplaced"].max()), span(found["velocity"], ".1%"), span(found["speed"], "+.1%")]
        rows.append([name, f"{sum(map(bool, embryos))} of {len(SEEDS)}", *scores])
    write("layers", table(["layers", "separated", "cells in a wrong layer", "each layer's velocity", "speed"], rows))
