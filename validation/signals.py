"""Simulated cells with a reporter: how often a drift along it is found, where there is one and where there is none."""

from typing import Any

import polars as pl

import morphomodes as mm
from validation.page import table, write
from validation.shapes import PEAR, embryo

DRIFT = 0.5  # radii in the whole recording
_EMBRYOS = 20
_CASES = [(DRIFT, flow) for flow in ("none", "stirring", "gathering")] + [
    (0, flow) for flow in ("stirring", "gathering", "gastrula")
]


def drift_test(seed: int, drift: float, flow: str) -> dict[str, Any]:
    """Odd seeds are round, and even ones pears."""
    story = {"tissue_flow": flow, "cover": "cap" if flow == "gastrula" else "even"} | ({} if seed % 2 else PEAR)
    truth = embryo(seed, cells=600, frames=60, reporter=True, reporter_drift=drift, **story)
    return mm.analysis.signal_drift(mm.coarsen(mm.preprocess(truth.tracks()))).row(0, named=True)


def signals() -> None:
    rows = []
    for drift, flow in _CASES:
        tests = pl.DataFrame([drift_test(seed, drift, flow) for seed in range(1, _EMBRYOS + 1)])
        found = tests.filter("found", (pl.col("speed") > 0) | (not drift))
        rows.append(["planted" if drift else "none", flow, f"{len(found)} of {_EMBRYOS}", f"{tests['p'].median():.3f}"])
    write("signals", table(["drift up the signal", "other flow", "found in", "median `p`"], rows))
