"""The two orders of a table's rows. Smoothing goes along tracks; fitting and counting go across frames."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
import polars as pl

from morphomodes.core.arrays import Bools, Floats, Ints

_BLOCK = 2**17  # rows in one piece of work: few enough for the cache, many enough to hide Python


@dataclass(frozen=True)
class Rows:
    """Where each row of a table, sorted by track and then by time, stands in its track and among the frames."""

    times: Floats
    """(frames,), increasing."""
    frame: Ints
    """(rows,), an index into `times`."""
    begins: Bools
    """(rows,), true on the first row of each track."""
    by_frame: Ints
    """(rows,), the rows sorted by frame."""
    offsets: Ints
    """(frames + 1,), where each frame starts in `by_frame`."""

    @classmethod
    def of(cls, table: pl.DataFrame) -> Self:
        """Frames without a row, as in a filtered table, are left out."""
        numbers, track = table["frame"].to_numpy(), table["track_id"].to_numpy()
        counts = np.bincount(numbers)
        frame = (np.cumsum(counts > 0) - 1).astype(np.int32)[numbers]
        offsets = np.concatenate([[0], np.cumsum(counts[counts > 0])])
        # NumPy sorts 16-bit keys in linear time.
        by_frame = np.argsort(frame.astype(np.uint16) if len(offsets) <= 2**16 else frame, kind="stable")
        begins = np.concatenate([[True], track[1:] != track[:-1]])
        times = table["t"].gather(by_frame[offsets[:-1]]).to_numpy().astype(np.float64)
        return cls(times, frame, begins, by_frame, offsets)

    @property
    def counts(self) -> Ints:
        return np.diff(self.offsets)

    @cached_property
    def interval(self) -> float:
        """The usual time from one frame to the next."""
        return float(np.median(np.diff(self.times)))

    @cached_property
    def clock(self) -> Floats:
        """The frames' times, counted in usual intervals, so that no step depends on the unit of time."""
        clock: Floats = (self.times - self.times[0]) / self.interval
        return clock

    def in_frame(self, frame: int) -> Ints:
        return self.by_frame[self.offsets[frame] : self.offsets[frame + 1]]

    def count(self, mask: Bools) -> Ints:
        """How many rows of each frame the mask holds."""
        return np.bincount(self.frame[mask], minlength=len(self.times))


def in_track_order(table: pl.DataFrame) -> pl.DataFrame:
    """The table sorted by track and frame. A table from `read_tracks` already is, and is not copied."""
    track, frame = pl.col("track_id"), pl.col("frame")
    backward = (track < track.shift()) | ((track == track.shift()) & (frame < frame.shift()))
    return table.sort(track, frame) if table.select(backward.any()).item() else table


def positions_of(table: pl.DataFrame) -> Floats:
    """A new array (rows, 3) of x, y and z."""
    return np.stack([table[axis].to_numpy() for axis in "xyz"], axis=1, dtype=np.float64)


def spans(begins: Bools) -> Ints:
    """The first row of each track, followed by the number of rows."""
    return np.append(np.flatnonzero(begins), len(begins))


def blocks(offsets: Ints) -> list[tuple[int, int]]:
    """Ranges of consecutive frames or tracks, given where each starts, that hold about one block of rows each."""
    cuts = np.unique(np.append(np.searchsorted(offsets, np.arange(0, offsets[-1], _BLOCK)), len(offsets) - 1))
    return [(int(first), int(last)) for first, last in pairwise(cuts)]


def slices(size: int) -> list[slice]:
    """All of `size` rows, one block at a time."""
    return [slice(start, min(start + _BLOCK, size)) for start in range(0, size, _BLOCK)]


def spread_over(size: int, wanted: int) -> Ints:
    """At most `wanted` evenly spaced indices below `size`."""
    return np.unique(np.linspace(0, size - 1, wanted).round().astype(np.int64))


def in_frames(directions: Floats, frame: Ints) -> Floats:
    """Points (n, 4) whose last coordinate keeps the frames far apart, so that one search tree serves them all."""
    return np.column_stack([directions, 1e3 * frame])


def lengths(vectors: Floats) -> Floats:
    """The norms along the last axis, several times faster than `np.linalg.norm`."""
    norms: Floats = np.sqrt(np.einsum("...i,...i->...", vectors, vectors))
    return norms
