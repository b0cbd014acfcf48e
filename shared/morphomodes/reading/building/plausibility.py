"""Signs that a file was readable, and yet does not hold what the reader took it for."""

import numpy as np
import polars as pl

from morphomodes.core.errors import FormatError
from morphomodes.reading.building.links import NONE
from morphomodes.reading.building.true_tracks import check_steps
from morphomodes.reading.context import Reading, counted
from morphomodes.reading.detections import Detections


def check(table: pl.DataFrame, detections: Detections, reading: Reading) -> None:
    """`table` is sorted by track and step."""
    track = table["track"].to_numpy()
    steps = np.flatnonzero(track[1:] == track[:-1])
    if table["step"].min() == table["step"].max():
        _warn_of_single_frame(table, reading)
    elif not len(steps) and (table["parent"] == NONE).all():
        raise _not_followed(linked=detections.links is not None)
    check_steps(table, steps, detections.id_column, reading)
    _check_twins(table, reading)


def _not_followed(linked: bool) -> FormatError:
    remedy = "" if linked else " If another column holds the track ids, set `track_column`."
    return FormatError(
        "No cell is followed from one frame to another: the file has no track ids or links that do so. "
        f"Export the cells after tracking them.{remedy}"
    )


def _warn_of_single_frame(table: pl.DataFrame, reading: Reading) -> None:
    reading.warn(
        "single-frame",
        "All positions are in one frame. If the recording is longer, its time may have been stored as z, which has "
        f"{counted(table['z'].n_unique(), 'value')}. In Fiji, correct the slices and frames under Image > Properties, "
        "and track again.",
        z_values=table["z"].n_unique(),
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
