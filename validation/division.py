"""Simulated cells that divide on one side and do not flow: the flux that is found, and the rates."""

from typing import Any

import numpy as np
import polars as pl

import morphomodes as mm
from morphomodes.synthetic.truth import Truth
from validation.embryos import SEEDS
from validation.page import percent, span, table, write
from validation.shapes import PEAR, embryo, moments, over_noise

ONE_SIDED = {"tissue_flow": "none", "growth": 1, "local_division": 1}
_CASES = {
    "with parents": {},
    "no parents named": {"parent_links": False},
    "on the pear": PEAR,
    "loss on the other half": {"local_loss": 0.5},
}


def _lasting(modes: mm.Modes) -> float:
    """The mean of `j1` over time, over its noise. A small steady flux that no frame shows stands out here."""
    whole, halves = (series[..., modes.layout.j1].mean(axis=-2) for series in (modes.values, modes.replicates))
    return float(np.sqrt(np.sum(whole**2) / np.sum((halves - whole) ** 2, axis=1).mean()))


def division_errors(truth: Truth) -> dict[str, Any]:
    """`side` and `other` are the map's medians over the two halves, and `curve` is the rate of the whole embryo."""
    tracks = truth.tracks()
    cells = mm.preprocess(tracks)
    modes, plain = mm.coarsen(cells), mm.coarsen(cells, j1="continuity")
    grid, curve = mm.analysis.turnover_map(cells).drop_nulls("division_rate"), mm.analysis.turnover(cells)
    places, t = grid.select("surface_x", "surface_y", "surface_z").to_numpy(), grid["t"][0]
    true, areas = truth.division_rates(places, t), np.cos(np.radians(grid["latitude"].to_numpy()))

    def median(column: str, half: np.ndarray) -> float:
        return np.quantile(grid[column].to_numpy()[half], 0.5, weights=areas[half], method="inverted_cdf")

    whole = np.concatenate([truth.division_rates(*moment) for moment in moments(tracks.table)]).mean()
    loss = truth.loss_rates(places, t).max()
    return {
        "j1": modes.j1,
        "over_noise": over_noise(modes, "j1"),
        "lasting": _lasting(modes),
        "plain": over_noise(plain, "j1"),
        "plain_lasting": _lasting(plain),
        "side": median("division_rate", true > 0) / true.max() - 1,
        "other": median("division_rate", true == 0) / true.max(),
        "curve": np.average(curve["division_rate"], weights=curve["cells"]) / whole - 1,
        "loss": median("loss_rate", true == 0) / loss - 1 if loss else None,
    }


def division() -> None:
    rows, losses = [], []
    for name, story in _CASES.items():
        found = pl.DataFrame([division_errors(embryo(seed, **ONE_SIDED, **story)) for seed in SEEDS])
        fluxes = [
            f"{span(found[frames], '.2f')} ({found[mean].max():.1f})"
            for frames, mean in (("over_noise", "lasting"), ("plain", "plain_lasting"))
        ]
        rates = [span(found["side"], "+.1%"), percent(found["other"].max()), span(found["curve"], "+.1%")]
        rows.append([name, ", ".join(found["j1"].unique(maintain_order=True)), *fluxes, *rates])
        losses += found["loss"].drop_nulls().to_list()
    header = ["embryo", "`j1` chosen", "`j1` over noise", "by continuity alone", "rate on that half", "on the other"]
    loss = f"The rate of loss was off by {span(losses, '+.1%')}."
    write("division", table([*header, "rate of all cells"], rows), loss)
