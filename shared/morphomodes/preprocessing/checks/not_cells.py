"""Rows that are not the embryo's cells."""

from collections.abc import Iterator

import numpy as np

from morphomodes.core.arrays import Bools, Ints
from morphomodes.core.notices import Notice
from morphomodes.preprocessing.checks.wording import ids_named
from morphomodes.preprocessing.placing import Placed


def twins(placed: Placed, unit: str, *, dropped: bool = False) -> Iterator[Notice]:
    if placed.twins is not None:
        shadows, apart = placed.twins
        ids, counted = _counted(placed, shadows)
        outcome = "They were left out." if dropped else "That doubles the density and the flux there. Set `drop_twins`."
        yield Notice.of(
            "twins",
            "note" if dropped else "serious",
            f"{counted} shadow another track at about {apart:.2g} {unit}, as when fused views see one cell twice. "
            f"{outcome}",
            place=_place(placed, shadows),
            evidence={"positions": shadows.sum(), "tracks": len(ids), "distance": apart},
            tracks=ids,
        )


def still_layer(placed: Placed, *, dropped: bool = False) -> Iterator[Notice]:
    if placed.still is not None:
        still, depth = placed.still
        ids, counted = _counted(placed, still)
        outcome = (
            "They were left out."
            if dropped
            else "They count as cells, and so weaken the flux. If they are none, set `drop_still`."
        )
        yield Notice.of(
            "still-layer",
            "note" if dropped else "serious",
            f"{counted} form a second layer that stands still, {abs(depth):.0%} of the radius "
            f"{'under' if depth > 0 else 'above'} the moving cells, as yolk nuclei or beads do. {outcome}",
            place=_place(placed, still),
            evidence={"positions": still.sum(), "tracks": len(ids), "depth": depth},
            tracks=ids,
        )


def _counted(placed: Placed, marked: Bools) -> tuple[Ints, str]:
    ids = placed.table["track_id"].filter(marked).unique().sort().to_numpy()
    return ids, f"{marked.sum():,} positions in {len(ids):,} track{'s' * (len(ids) > 1)} (ids {ids_named(ids)})"


def _place(placed: Placed, marked: Bools) -> list[float]:
    """The one nearest to their middle."""
    points = placed.in_file(np.flatnonzero(marked))
    return list(points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()])
