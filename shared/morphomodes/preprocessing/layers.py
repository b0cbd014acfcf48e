"""Which layer each cell is in: as the file says, or by its depth where the cells form distinct sheets."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from morphomodes.core.arrays import Bools, Floats, Ints
from morphomodes.preprocessing.rows import spans

_BY_DEPTH = {2: ("outer", "inner"), 3: ("outer", "middle", "inner")}
_BINS, _BLUR = 200, 4.0
DISTINCT, LIKELY = 0.35, 0.65
"""Between two layers, cells are at most this dense beside the lesser: in the end, and before the layers are fitted."""
_LEAST_SHARE, _FEWEST_CELLS, _LEAST_GAP = 0.05, 20, 0.01  # of a layer; the gap is a share of the radius
_FRAMES_AROUND = 5


class Layers(NamedTuple):
    names: tuple[str, ...]
    of_rows: Ints
    """An index into `names`."""

    def design(self, rows: Ints) -> Floats:
        """(rows, layers - 1): who is in each layer but the last, less the mean."""
        members = self.of_rows[rows, None] == np.arange(len(self.names) - 1)
        return np.asarray(members - members.mean(axis=0))


def named_layers(table: pl.DataFrame) -> Layers | None:
    if "layer" not in table.columns:
        return None
    names = table["layer"].cast(pl.String).fill_null("").replace("", "unnamed")
    return Layers(tuple(names.unique().sort()), (names.rank("dense") - 1).to_numpy().astype(np.int8))


def boundaries(depths: Floats, frames: int, radius: float, valley: float) -> Floats:
    """The depths between distinct layers, from those of the cells in some frames. Empty if there is only one."""
    low, high = np.quantile(depths, [0.025, 0.975])
    if high - low < _LEAST_GAP * radius:
        return np.empty(0)
    counts, edges = np.histogram(depths, _BINS, (low - (high - low) / 2, high + (high - low) / 2))
    density = gaussian_filter1d(counts.astype(float), _BLUR)
    peaks = find_peaks(density, prominence=(1 - valley) * density)[0]
    least = max(_LEAST_SHARE * len(depths), _FEWEST_CELLS * frames)
    while len(peaks) > 1:
        valleys = [a + int(np.median(np.flatnonzero(density[a:b] == density[a:b].min()))) for a, b in pairwise(peaks)]
        sizes = np.add.reduceat(counts, [0, *valleys])
        if sizes.min() >= least and len(peaks) in _BY_DEPTH:
            return np.asarray(edges[valleys])
        peaks = np.delete(peaks, sizes.argmin())
    return np.empty(0)


def layers_by_depth(depths: Floats, begins: Bools, between: Floats) -> Layers:
    """A cell is in the layer where it lies for most of the frames around, so that noise does not make it hop."""
    tracks, row = spans(begins), np.arange(len(depths))
    first = np.maximum(row - _FRAMES_AROUND, np.repeat(tracks[:-1], np.diff(tracks)))
    last = np.minimum(row + _FRAMES_AROUND + 1, np.repeat(tracks[1:], np.diff(tracks)))
    layer = np.zeros(len(depths), np.int8)
    for boundary in between:
        deeper = np.append(0, np.cumsum(depths > boundary))
        layer += 2 * (deeper[last] - deeper[first]) > last - first
    return Layers(_BY_DEPTH[len(between) + 1], layer)
