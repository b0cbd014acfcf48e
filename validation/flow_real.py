"""The flow model on real embryos: a fifth of the lineages is taken out of the tracks, in turn, before any step."""

from dataclasses import replace

import numpy as np
import polars as pl
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

import morphomodes as mm
from morphomodes.core.arrays import Floats
from morphomodes.flow.model import movement_of
from validation.embryos import needed
from validation.page import percent, table, write
from validation.surfaces_real import FILES

EMBRYOS = [
    ("zebrafish", 10, 350, False),
    ("mouse", 250, 400, False),
    ("fly", 0, 120, False),
    ("fly", 0, 120, True),
]
"""The frames that are scored, and whether the flow is learned from the whole file or from those alone."""
NEIGHBOURS = 1, 3, 6
_FOLDS = 5
_DAUGHTER = (
    80.0  # pixels. The mouse's file has no parents: a track that begins this near one that just ended is its child.
)


def with_lineages(tracks: pl.DataFrame) -> pl.DataFrame:
    ends = tracks.group_by("track_id", maintain_order=True).agg(
        pl.col("frame", "x", "y", "z", "parent_track_id").first(),
        pl.col("frame", "x", "y", "z").last().name.suffix("_end"),
    )
    index = {track: row for row, track in enumerate(ends["track_id"])}
    parents = np.array([index.get(parent, -1) for parent in ends["parent_track_id"]])
    if (parents < 0).all():
        apart = cdist(ends.select("x", "y", "z").to_numpy(), ends.select("x_end", "y_end", "z_end").to_numpy())
        apart[ends["frame"].to_numpy()[:, None] != ends["frame_end"].to_numpy() + 1] = np.inf
        parents = np.where(apart.min(axis=1) < _DAUGHTER, apart.argmin(axis=1), -1)
    children = np.flatnonzero(parents >= 0)
    links = coo_array((np.ones(len(children)), (children, parents[children])), shape=(len(ends), len(ends)))
    lineages = ends.select("track_id", lineage=connected_components(links, directed=False)[1])
    return tracks.join(lineages, "track_id", maintain_order="left")


def with_neighbours(tracks: pl.DataFrame, points: Floats, count: int) -> Floats:
    """Each point moves with the mean step of its nearest tracked cells, frame by frame, in the microscope's space."""
    steps = tracks.with_columns(
        (pl.col("x", "y", "z").shift(-1) - pl.col("x", "y", "z")).over("track_id").name.prefix("d")
    )
    for frame in steps.drop_nulls().sort("frame").partition_by("frame"):
        nearest = KDTree(frame.select("x", "y", "z").to_numpy()).query(points, list(range(1, count + 1)))[1]
        points = points + frame.select("dx", "dy", "dz").to_numpy()[nearest].mean(axis=1)
    return points


def misses(tracks: mm.Tracks, start: float, end: float, folds: int = _FOLDS) -> tuple[Floats, Floats]:
    """The distances (rules, clones) of "stay", the flow and each neighbour rule; and whether each cell is in reach."""
    rows, found, within = with_lineages(tracks.table), [], []
    first, last = (
        rows.filter(pl.col("t") == t).group_by("lineage").agg(pl.col("x", "y", "z").mean()) for t in (start, end)
    )
    clones = first.join(last, "lineage").sort("lineage")
    for fold in range(folds):
        hidden = pl.col("lineage") % _FOLDS == fold
        seen, own = rows.filter(~hidden).drop("lineage"), clones.filter(hidden)
        before, after = np.split(own.drop("lineage").to_numpy(), 2, axis=1)
        flow = mm.learn_flow(mm.preprocess(replace(tracks, table=seen)))
        stretch = seen.filter(pl.col("t").is_between(start, end))
        guesses = [before, flow.fates(before, start, end), *(with_neighbours(stretch, before, k) for k in NEIGHBOURS)]
        found.append(np.linalg.norm(np.array(guesses) - after, axis=2))
        fates = mm.analysis.flow_fates(flow, positions=before.tolist(), start=start, end=end).hstack(
            own.select("lineage")
        )
        cells = rows.filter(pl.col("t") == end).join(fates.drop("x", "y", "z"), "lineage")
        surface, wandering = movement_of(flow).surface, movement_of(flow).wandering
        true, expected = (
            surface.directions(cells.select(f"{kind}{axis}" for axis in "xyz").to_numpy(), end)
            for kind in ("", "fate_")
        )
        within += list(wandering.distances(true, expected) * surface.radius(end) <= cells["radius_90"].to_numpy())
    return np.concatenate(found, axis=1), np.array(within)


def real() -> None:
    rows = []
    for name, start, end, whole in EMBRYOS:
        frames = {} if whole else {"first_frame": start, "last_frame": end}
        found, within = misses(mm.read_tracks(needed(f"data/{FILES[name]}"), **frames), start, end)
        medians, means = (statistic(found, axis=1) / statistic(found[0]) for statistic in (np.median, np.mean))
        scores = [f"{median:.2f} ({mean:.2f})" for median, mean in zip(medians[1:], means[1:], strict=True)]
        label = name + ", learned from the whole file" * whole
        rows.append([label, f"{start} to {end}", found.shape[1], *scores, percent(within.mean())])
    rules = [f"{count} neighbour{'s' * (count > 1)}" for count in NEIGHBOURS]
    write("real", table(["embryo", "frames", "clones", "the flow", *rules, "cells within `radius_90`"], rows))
