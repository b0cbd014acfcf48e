"""The cells that a shape is fitted to: whole families, in frames spread over the recording."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from morphomodes.core.arrays import Floats, Ints
from morphomodes.preprocessing.lineage import families_of, mothers_of
from morphomodes.preprocessing.rows import Rows, lengths, spans, spread_over

GROUPS, FOLDS = 16, 4
_FRAMES = 36


def family_ranks(table: pl.DataFrame, rows: Rows, positions: Floats) -> Ints:
    """Each row's family, numbered by when and how far out it starts, whatever the file's ids, units and axes.

    An embryo that grows from a few founders has too few families to hide some, so its tracks stand in.
    """
    tracks = spans(rows.begins)
    first = tracks[:-1]
    family = families_of(mothers_of(table, first))
    family = family if family.max() >= GROUPS else np.arange(len(first))
    reach = lengths(positions[first] - positions[first].mean(axis=0))
    order = np.lexsort((reach, rows.frame[first]))
    appearance = np.unique(family[order], return_index=True)[1]
    return np.repeat(np.argsort(np.argsort(appearance)).astype(np.int32)[family], np.diff(tracks))


def some_families(ranks: Ints, candidates: Ints, most: int) -> Ints:
    """About `most` of these rows. Multiples of the golden ratio pick families evenly, and so keep every group."""
    return candidates[ranks[candidates] * 0.6180339887498949 % 1 < most / max(len(candidates), 1)]


@dataclass(frozen=True, eq=False)
class Sample:
    """Sorted by frame, and within that by fold."""

    rows: Ints
    frames: Ints
    """(sampled frames,)."""
    slot: Ints
    """An index into `frames`."""
    group: Ints

    @classmethod
    def of(cls, rows: Rows, ranks: Ints, most: int) -> Self:
        full = np.flatnonzero(rows.counts)
        candidates = np.concatenate([rows.in_frame(frame) for frame in full[spread_over(len(full), _FRAMES)]])
        chosen = some_families(ranks, candidates, most)
        chosen = chosen[np.lexsort((ranks[chosen], ranks[chosen] % FOLDS, rows.frame[chosen]))]
        frames, slot = np.unique(rows.frame[chosen], return_inverse=True)
        return cls(chosen, frames, slot, ranks[chosen] % GROUPS)

    @cached_property
    def parts(self) -> Ints:
        """Where each frame's folds start."""
        return np.searchsorted(self.slot * FOLDS + self.group % FOLDS, np.arange(len(self.frames) * FOLDS + 1))

    @property
    def offsets(self) -> Ints:
        """Where each frame starts."""
        return self.parts[::FOLDS]
