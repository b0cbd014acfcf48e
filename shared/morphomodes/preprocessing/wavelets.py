"""Wavelet shrinkage of tracks. It removes noise and, unlike a linear filter, keeps sudden turns."""

import numpy as np
import pywt

from morphomodes.core.arrays import Bools, Floats, Ints
from morphomodes.core.compilation import in_threads
from morphomodes.preprocessing.rows import Rows, spans

_LEVELS = 2  # details of up to about four frames; anything slower is motion
_UNEVEN = 0.02  # a wavelet needs even steps: each within this share of the one before
_BATCH = 2**16  # rows


def denoise(positions: Floats, rows: Rows, begins: Bools, wavelet: str, threshold: float) -> Bools:
    """Shrink, in place, every long and evenly timed track in `positions` (rows, 3). Return which rows these are.

    `threshold` is in the unit of the positions. Tracks of one length are transformed together.
    """
    basis = pywt.Wavelet(wavelet)
    tracks = spans(begins)
    starts, sizes = tracks[:-1], np.diff(tracks)
    suited = (sizes >= (basis.dec_len - 1) * 2**_LEVELS) & _evenly_timed(rows, begins, starts)

    def shrink_batch(batch: tuple[Ints, int]) -> None:
        members = batch[0] + np.arange(batch[1])[:, None]
        positions[members] = shrink(positions.take(members, axis=0), basis, threshold)

    if threshold > 0:
        in_threads(shrink_batch, _batches(starts[suited], sizes[suited]))
    return np.repeat(suited, sizes)


def shrink(tracks: Floats, basis: pywt.Wavelet, threshold: float) -> Floats:
    """Denoise (points, tracks, 3) with the non-negative garrote.

    A detail is judged by its length in space, so the result does not depend on the axes. Tracks are continued by
    point reflection, which leaves uniform motion untouched up to their ends.
    """
    coarse, *details = pywt.wavedec(tracks, basis, mode="antireflect", level=_LEVELS, axis=0)
    for detail in details:
        squares = np.einsum("...i,...i->...", detail, detail)
        detail *= (1 - threshold**2 / np.maximum(squares, threshold**2))[..., None]
    smooth: Floats = pywt.waverec([coarse, *details], basis, mode="antireflect", axis=0)
    return smooth[: len(tracks)]


def _evenly_timed(rows: Rows, begins: Bools, starts: Ints) -> Bools:
    """For each track: it skips no frame, and the frames that it spans are evenly spaced."""
    ends = np.append(starts[1:], len(begins)) - 1
    first, last = rows.frame[starts], rows.frame[ends]
    steps = np.diff(rows.clock)
    changes = np.concatenate([[0, 0], np.cumsum(np.abs(np.diff(steps)) > _UNEVEN * steps[1:])])
    even: Bools = (last - first == ends - starts) & (changes[last] == changes[np.minimum(first + 1, last)])
    return even


def _batches(starts: Ints, sizes: Ints) -> list[tuple[Ints, int]]:
    """The first rows of tracks of equal size, with that size."""
    order = np.argsort(sizes, kind="stable")
    distinct, firsts = np.unique(sizes[order], return_index=True)
    return [
        (batch, int(size))
        for size, group in zip(distinct, np.split(starts[order], firsts)[1:], strict=True)
        for batch in np.array_split(group, min(len(group), 1 + len(group) * size // _BATCH))
    ]
