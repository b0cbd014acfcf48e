"""How often the checks of the experiment warn of an embryo to which nothing happened."""

import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

import morphomodes as mm
from validation import page

FIRST_SEED, EMBRYOS = 8000, 100
ACCIDENTS = {
    *("sudden-turn", "steady-turn", "z-scale", "interval-changes", "frames-skipped", "twins", "still-layer"),
    *("field-of-view", "view-lost", "fading", "tracks-jump"),
}


def clean_embryo(seed: int) -> dict[str, Any]:
    """Options of `simulate_gastrula`, drawn at random."""
    rng = np.random.default_rng([seed, 15])
    shapes = [{}, {}, {"elongation": 1.3}, {"elongation": 2.2}, {"elongation": 1.4, "taper": 0.35}, {"swelling": 1.3}]
    tissues = [{}, {}, {}, {"layers": 2, "layer_labels": False}, {"local_division": 0.7}, {"local_loss": 0.7}]
    choices: dict[str, list[Any]] = {
        "cells": [60, 150, 300, 600],
        "frames": [16, 30, 60, 100],
        "tissue_flow": ["gastrula", "gastrula", "stirring", "gathering", "none"],
        "cover": ["cap", "even"],
        "growth": [1.0, 2.0],
        "noise": [0.2, 0.6, 1.5],
        "wandering": [0.3, 1.0, 2.0],
        "tracking_errors": [0.0, 0.01, 0.03],
        "parent_links": [True, True, False],
    }
    options = {name: values[rng.integers(len(values))] for name, values in choices.items()}
    return options | shapes[rng.integers(len(shapes))] | tissues[rng.integers(len(tissues))] | {"seed": seed}


def alarms(seed: int, folder: Path) -> list[str]:
    """The codes that its file draws: any of the reader's, and those of accidents."""
    table = mm.simulate_gastrula(**clean_embryo(seed)).table.drop("frame")
    table.rename({"t": "t (min)"} | {axis: f"{axis} (µm)" for axis in "xyz"}).write_csv(folder / "embryo.csv")
    tracks = mm.read_tracks(folder / "embryo.csv")
    found = [check["code"] for check in tracks.provenance["checks"]]
    try:
        checks = mm.preprocess(tracks).provenance["checks"]
    except mm.DataError:
        return [*found, "refused"]
    return found + [check["code"] for check in checks if check["code"] in ACCIDENTS]


def false_alarms() -> None:
    with tempfile.TemporaryDirectory() as folder:
        found = [alarms(seed, Path(folder)) for seed in range(FIRST_SEED, FIRST_SEED + EMBRYOS)]
    counts = Counter(code for codes in found for code in set(codes))
    rows = [(f"`{code}`", count) for code, count in counts.most_common()]
    rows.append(("any", sum(map(bool, found))))
    page.write("false_alarms", page.table(["warning", f"of {EMBRYOS} embryos"], rows))
