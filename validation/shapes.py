"""Simulated eggs and a growing pear: what is found of their pattern, size and flow, beside the truth."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

import morphomodes as mm
from morphomodes.core.arrays import Floats
from morphomodes.synthetic.truth import Truth
from validation.embryos import SEEDS
from validation.page import percent, span, table, write

PEAR = {"elongation": 1.4, "taper": 0.35, "swelling": 1.3}
SHAPES = {"sphere": {}, "egg, 1.3 to 1": {"elongation": 1.3}, "egg, 2.7 to 1": {"elongation": 2.7}, "pear": PEAR}
_TIMES = 12


def embryo(seed: int, **story: Any) -> Truth:
    return Truth(**{"frames": 120, "cover": "even", "seed": seed} | story)


def moments(rows: pl.DataFrame) -> Iterator[tuple[Floats, float]]:
    """The cells' positions in the middle of each twelfth of the recording, and that time."""
    for period in np.array_split(rows["t"].unique().sort().to_numpy(), _TIMES):
        t = float(period[len(period) // 2])
        yield rows.filter(t=t).select("x", "y", "z").to_numpy(), t


def over_noise(modes: mm.Modes, field: str) -> float:
    """A field's amplitude over that of its sampling noise, across all frames and degrees."""
    spectra = mm.analysis.spectra(modes)
    return float(np.sqrt(spectra[f"{field}_power"].sum() / spectra[f"{field}_power_noise"].sum()))


def pattern(truth: Truth, **options: Any) -> dict[str, Any]:
    cells = mm.preprocess(truth.tracks(), **options)
    modes = mm.coarsen(cells)
    sizes = mm.analysis.shape_measures(modes).select("t", "surface_area", "enclosed_volume").to_numpy()
    misses = sizes[:, 1:] / [(truth.area(t), truth.volume(t)) for t in sizes[:, 0]] - 1
    area, volume = np.abs(misses).max(axis=0)
    named = mm.analysis.observables(modes)["dominant_degree"].is_not_null().mean()
    found = {"surface": cells.quality.surface, "over_noise": over_noise(modes, "rho"), "named": named}
    return found | {"area": area, "volume": volume}


def flow_errors(truth: Truth, flow: mm.Flow, rows: pl.DataFrame, layer: int = 0) -> dict[str, float]:
    """At the cells. `speed` is of the root mean square, and `third` that of the worst third along the long axis."""
    found, true, third = [], [], []
    for positions, t in moments(rows):
        found.append(flow.velocity(positions, t))
        true.append(truth.velocities(positions, t, layer))
        third.append(3 * (positions @ truth.pose.axes[2]).argsort().argsort() // len(positions))
    seen = np.isfinite(np.concatenate(found)[:, 0])
    found, true, third = (np.concatenate(each)[seen] for each in (found, true, third))
    thirds = [np.linalg.norm(found[third == k]) / np.linalg.norm(true[third == k]) - 1 for k in range(3)]
    dispersal = np.average([truth.dispersal(t, layer) for t in rows["t"].gather_every(100)])
    return {
        "speed": np.linalg.norm(found) / np.linalg.norm(true) - 1,
        "third": max(map(abs, thirds)),
        "velocity": np.linalg.norm(found - true) / np.linalg.norm(true),
        "dispersal": flow.dispersal / dispersal - 1,
        "masked": 1 - seen.mean(),
    }


def speed_errors(truth: Truth) -> dict[str, Any]:
    tracks = truth.tracks()
    cells = mm.preprocess(tracks)
    return {"surface": cells.quality.surface} | flow_errors(truth, mm.learn_flow(cells), tracks.table)


def _surfaces(found: pl.DataFrame) -> str:
    return ", ".join(found["surface"].unique(maintain_order=True))


def _pattern(found: pl.DataFrame) -> str:
    return f"{span(found['over_noise'], '.2f')} ({found['named'].mean():.0%})"


def even() -> None:
    rows = []
    for name, shape in SHAPES.items():
        truths = [embryo(seed, tissue_flow="none", **shape) for seed in SEEDS]
        auto = pl.DataFrame(list(map(pattern, truths)))
        try:
            patterns = _pattern(auto), _pattern(pl.DataFrame([pattern(each, surface="sphere") for each in truths]))
        except mm.DataError:
            patterns = _pattern(auto), "refused"
        rows.append([name, _surfaces(auto), *patterns, percent(auto["area"].max()), percent(auto["volume"].max())])
    header = ["embryo", "surface chosen", "pattern over noise", "the same on a sphere", "area", "volume"]
    write("even", table(header, rows))


def speeds() -> None:
    rows = []
    for story in ({"tissue_flow": "gathering"}, {"tissue_flow": "gastrula", "cover": "cap"}):
        for name, shape in SHAPES.items():
            found = pl.DataFrame([speed_errors(embryo(seed, **story, **shape)) for seed in SEEDS])
            worst = [percent(found[column].max()) for column in ("third", "velocity", "masked")]
            signed = [span(found[column], "+.1%") for column in ("speed", "dispersal")]
            rows.append([story["tissue_flow"], name, _surfaces(found), signed[0], *worst, signed[1]])
    header = [
        "flow",
        "embryo",
        "surface chosen",
        "speed",
        "in the worst third",
        "velocity",
        "cells masked",
        "dispersal",
    ]
    write("speeds", table(header, rows))
