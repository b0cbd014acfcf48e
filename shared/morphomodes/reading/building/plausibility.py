"""Signs that a file was readable, and yet does not hold what the reader took it for."""

import numpy as np
import polars as pl

from morphomodes.core.arrays import Bools, Ints
from morphomodes.core.errors import FormatError
from morphomodes.reading.building.ids import warn_of_untracked
from morphomodes.reading.building.links import NONE
from morphomodes.reading.context import Reading, counted

_SAMPLED_STEPS = 2000


def check(table: pl.DataFrame, reading: Reading, linked: bool) -> None:
    """`table` is sorted by track and step. `linked` says that its tracks come from links, and not from ids."""
    track = table["track"].to_numpy()
    continues = track[1:] == track[:-1]
    if not continues.any() and table["step"].n_unique() > 1 and (table["parent"] == NONE).all():
        remedy = "" if linked else " If another column holds the track ids, set `track_column`."
        raise FormatError(
            "No cell is followed from one frame to another: the file has no track ids or links that do so. "
            f"Export the cells after tracking them.{remedy}"
        )
    if linked:
        warn_of_untracked(_count_alone(table, continues), reading)
    _check_jumps(table, np.flatnonzero(continues), reading)
    _check_twins(table, reading)


def _count_alone(table: pl.DataFrame, continues: Bools) -> int:
    single = table.filter(~np.r_[continues, False] & ~np.r_[False, continues])
    return single.filter(pl.col("parent") == NONE, ~pl.col("track").is_in(table["parent"].unique().implode())).height


def _check_jumps(table: pl.DataFrame, steps: Ints, reading: Reading) -> None:
    """The labels of a segmentation look like track ids, and lead from any cell to any other."""
    if len(steps) < 100:
        return
    sample = steps[:: len(steps) // _SAMPLED_STEPS + 1]
    before, after = (table.select("x", "y", "z")[rows].to_numpy() for rows in (sample, sample + 1))
    stride = np.median(np.linalg.norm(after - before, axis=1))
    if stride > 0.5 * np.median(np.linalg.norm(before - before.mean(axis=0), axis=1)):
        reading.warn(
            "ids-not-tracks",
            f"From frame to frame a track typically jumps {stride:.3g}, across much of the embryo. The ids may number "
            "the cells anew in each frame. If another column holds the track ids, set `track_column`.",
        )


def _check_twins(table: pl.DataFrame, reading: Reading) -> None:
    """Some exports repeat a mother's positions in the track of each daughter, which would count her twice."""
    # One number per position sorts many times faster than four, and rules twins out in nearly every file.
    mix = pl.col("x") + np.pi * pl.col("y") + np.e * pl.col("z") + np.euler_gamma * pl.col("step")
    fingerprint = np.sort(table.select(mix).to_series().to_numpy())
    if (fingerprint[1:] == fingerprint[:-1]).any() and (
        twins := table.height - table.n_unique(["step", "x", "y", "z"])
    ):
        reading.warn(
            "positions-shared",
            f"Kept {counted(twins, 'position')} at the very place and time of another track's, so these cells count "
            "twice. If daughters repeat their mother's track, export each position once.",
            count=twins,
        )
