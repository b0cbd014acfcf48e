"""Where one part of a recording meets the next: does time go on, start anew, or cover the same span again?"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from morphomodes.core.arrays import Floats
from morphomodes.reading.building.neighbours import distances_to, spacing_of
from morphomodes.reading.building.timing import LARGEST

_FEWEST_CELLS = 10
_CLOSE = 0.35
"""Of the spacing of the cells. Unrelated cells lie about one spacing from their nearest."""
_SAMPLED_CELLS = 500


@dataclass(frozen=True)
class Part:
    table: pl.DataFrame
    """As in `Detections`."""

    @cached_property
    def when(self) -> str:
        names = [name for name in ("frame", "time") if name in self.table.columns]
        return next((name for name in names if self.table[name].is_finite().any()), names[0])

    @cached_property
    def times(self) -> Floats:
        times = self.table[self.when].drop_nulls()
        return np.asarray(times.filter(times.is_finite()).unique().sort().to_numpy(), np.float64)

    def at(self, time: float) -> pl.DataFrame:
        cells = self.table.filter(pl.col(self.when) == time, pl.all_horizontal(pl.col("x", "y", "z").abs() < LARGEST))
        return cells.filter(~pl.col("hidden")) if "hidden" in cells.columns else cells

    def one_step_on(self) -> pl.DataFrame:
        """The cells of the last frame, each moved by its last step, where ids tell that."""
        last = self.at(self.times[-1])
        if "track" not in last.columns or len(self.times) < 2:
            return last.clear()
        ids = [name for name in ("group", "track") if name in last.columns]
        earlier, last = (
            cells.unique(ids, keep="none", maintain_order=True) for cells in (self.at(self.times[-2]), last)
        )
        pairs = last.join(earlier, on=ids, maintain_order="left")
        return pairs.select(pl.col(axis) * 2 - pl.col(f"{axis}_right") for axis in "xyz")


@dataclass(frozen=True)
class Seam:
    """Between two parts that each have some time."""

    before: Part
    after: Part

    @cached_property
    def repeats_frames(self) -> bool:
        """Whether the later part begins with the last frames of the earlier one, at the same times."""
        before, after = self.before.times, self.after.times
        if not (before[0] < after[0] <= before[-1] < after[-1]):
            return False
        return _mismatch(self.before.at(after[0]), self.after.at(after[0])) < _CLOSE

    @property
    def restarts(self) -> bool:
        return bool(self.after.times[0] <= self.before.times[-1]) and not self.repeats_frames

    @cached_property
    def cells(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        """On either side."""
        start = self.after.times[0]
        return self.before.at(start if self.repeats_frames else self.before.times[-1]), self.after.at(start)

    @cached_property
    def mismatch(self) -> float:
        """Of the cells as they were left, or as they would be after one more step like their last."""
        return min(_mismatch(*self.cells), _mismatch(self.before.one_step_on(), self.cells[1]))

    @cached_property
    def mismatch_of_starts(self) -> float:
        """As `mismatch`, between the first frames of both. It is small if they show the same cells at the same time."""
        return _mismatch(self.before.at(self.before.times[0]), self.cells[1])

    @cached_property
    def ids_go_on(self) -> bool:
        """Whether an id means the same cell on both sides."""
        if "track" not in self.before.table.columns or "track" not in self.after.table.columns:
            return False
        across = _strides(*self.cells)
        if not len(across):
            return False
        times = self.before.times
        usual = _strides(self.before.at(times[-2]), self.before.at(times[-1])) if len(times) > 1 else across[:0]
        reach = max(spacing_of(_points(self.cells[0])), 4 * float(np.median(usual)) if len(usual) else 0)
        return bool(np.quantile(across, 0.75) <= reach)

    @property
    def cells_go_on(self) -> bool:
        """Whether the later part takes the cells up where the earlier one left them."""
        if self.restarts:
            return self.mismatch < min(_CLOSE, self.mismatch_of_starts / 2) or self._ids_go_on_from_the_end()
        return self.mismatch < _CLOSE or self.ids_go_on

    def _ids_go_on_from_the_end(self) -> bool:
        """For cells that move further than they are apart. The same ids at the same times would be a copy."""
        if not self.ids_go_on or len(across := _strides(*self.cells)) < _FEWEST_CELLS:
            return False
        from_start = _strides(self.before.at(self.before.times[0]), self.cells[1])
        return bool(len(from_start) and np.median(across) < np.median(from_start) / 2)

    @property
    def is_copy(self) -> bool:
        """Whether both show the same cells from the start, as repeated rows and fused views do."""
        return self.mismatch_of_starts < min(_CLOSE, self.mismatch / 2) or self.mismatch_of_starts == 0

    @property
    def shares_space(self) -> bool:
        """Whether about as many cells lie among one another, and not in another region."""
        before, after = map(_points, self.cells)
        if min(len(before), len(after)) < max(_FEWEST_CELLS, max(len(before), len(after)) / 2):
            return False
        return bool(np.median(distances_to(before, after)) < 2 * spacing_of(before))


def _points(cells: pl.DataFrame) -> Floats:
    return np.asarray(cells.select("x", "y", "z").to_numpy(), np.float64)


def _mismatch(before: pl.DataFrame, after: pl.DataFrame) -> float:
    """How far the cells of one frame usually lie from the nearest of another, in spacings, with or without a shift."""
    first, second = _points(before), _points(after)
    if min(len(first), len(second)) < _FEWEST_CELLS or not (spacing := spacing_of(first)):
        return np.inf
    shifts = (np.zeros(3), first.mean(axis=0) - second.mean(axis=0))
    return min(float(np.median(distances_to(first, second + shift))) for shift in shifts) / spacing


def _strides(before: pl.DataFrame, after: pl.DataFrame) -> Floats:
    """For some cells of `after`, the distance to the nearest with the same id in `before`."""
    ids = [name for name in ("group", "track") if name in before.columns and name in after.columns]
    before, after = (cells.select(pl.col(ids).cast(pl.String), "x", "y", "z") for cells in (before, after))
    some = after.filter(pl.col("track") != "-1").gather_every(after.height // _SAMPLED_CELLS + 1).with_row_index()
    squares = pl.sum_horizontal((pl.col(axis) - pl.col(f"{axis}_right")) ** 2 for axis in "xyz")
    nearest = some.join(before, on=ids).group_by("index").agg(stride=squares.min().sqrt())
    return np.asarray(nearest["stride"].to_numpy(), np.float64)
