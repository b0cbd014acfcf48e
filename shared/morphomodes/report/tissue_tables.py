"""What the report shows of one embryo's shape, division, signals and layers, as far as it has them."""

from dataclasses import dataclass
from typing import Any, Self, TypedDict

import numpy as np
import polars as pl

from morphomodes import analysis
from morphomodes.data.cells import Cells
from morphomodes.data.modes import SOURCE, Modes
from morphomodes.flow.results import Measured

_KINDS = ("division", "loss", "arrival", "break")


class Rate(Measured):
    """Per cell and unit of time, over the whole recording."""

    events: int


class TissueSummary(TypedDict):
    shape: dict[str, dict[str, float]] | None
    """The `first` and the `last` row of `shape_measures`, unless the embryo is a sphere of one size."""
    turnover: dict[str, Rate] | None
    signals: list[dict[str, Any]]
    """The rows of `signal_drift`."""
    layers: dict[str, dict[str, Any]]
    """The summary of each layer's modes, with its `mean_cells` and its `warnings`."""


@dataclass(frozen=True)
class TissueTables:
    modes: Modes
    shape: pl.DataFrame | None = None
    shape_modes: pl.DataFrame | None = None
    division: pl.DataFrame | None = None
    division_map: pl.DataFrame | None = None
    source: Modes | None = None
    """The modes with their source, if j1 uses it."""
    drifts: pl.DataFrame | None = None

    @classmethod
    def of(cls, modes: Modes, cells: Cells | None) -> Self:
        parts: dict[str, Any] = {}
        if modes.shape is not None:
            parts |= {"shape": analysis.shape_measures(modes), "shape_modes": analysis.shape_modes(modes)}
        if cells is not None and cells.events is not None and len(cells.times) > 1:
            parts |= {"division": analysis.turnover(cells), "division_map": analysis.turnover_map(cells)}
        if modes.j1 == "sources" and modes.n_max is not None:
            parts["source"] = modes if SOURCE.name in modes.layout.names else modes.with_source()
        if set(modes.provenance.get("signals", ())) & set(modes.layout.names):
            parts["drifts"] = analysis.signal_drift(modes)
        return cls(modes, **parts)

    @property
    def files(self) -> dict[str, pl.DataFrame | None]:
        """By the stem of each name."""
        layers = self.modes.layers
        return {
            "shape": self.shape,
            "shape-modes": self.shape_modes,
            "division": self.division,
            "division-map": self.division_map,
            "source": None if self.source is None else self.source.table().select("t", r"^source_\d+_-?\d+$"),
            "signal-drift": self.drifts,
            "layer-modes": stacked({name: layer.table() for name, layer in layers.items()}),
            "layer-spectra": stacked({name: analysis.spectra(layer) for name, layer in layers.items()}),
        }

    @property
    def rates(self) -> dict[str, Rate] | None:
        if (table := self.division) is None:
            return None
        lived = (table["cells"] * (table["t_last"] - table["t_first"])).to_numpy()
        events = {kind: float(table[f"{kind}_rate"].to_numpy() @ lived) for kind in _KINDS}
        return {
            kind: Rate(value=count / lived.sum(), error=np.sqrt(max(count, 1)) / lived.sum(), events=round(count))
            for kind, count in events.items()
        }

    def summary(self) -> TissueSummary:
        shape = self.shape
        return {
            "shape": None if shape is None else {"first": shape.row(0, named=True), "last": shape.row(-1, named=True)},
            "turnover": self.rates,
            "signals": [] if self.drifts is None else self.drifts.to_dicts(),
            "layers": {
                name: layer.summary() | {"mean_cells": mean_cells(layer), "warnings": list(layer.warnings)}
                for name, layer in self.modes.layers.items()
            },
        }


def mean_cells(modes: Modes) -> float | None:
    return None if modes.cell_counts is None else float(modes.cell_counts.mean())


def stacked(tables: dict[str, pl.DataFrame]) -> pl.DataFrame | None:
    """One table for all layers, with their names in front."""
    named = [table.select(pl.lit(name).alias("layer"), pl.all()) for name, table in tables.items()]
    return pl.concat(named, how="diagonal_relaxed") if named else None
