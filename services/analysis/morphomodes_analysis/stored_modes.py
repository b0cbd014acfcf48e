"""Queries on stored modes, which read the frames that they need, a few at a time."""

import io
import json
from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from functools import cached_property
from math import ceil
from typing import Any, Literal

import numpy as np
import polars as pl
import scipy.linalg
from scipy.interpolate import CubicSpline

from morphomodes.analysis import power, signals, symmetry
from morphomodes.analysis.error_bars import Estimate
from morphomodes.analysis.time_range import flows, frames_of, select_moment, select_series
from morphomodes.core.arrays import Floats, Ints
from morphomodes.data import chebyshev
from morphomodes.data.layers import part_of
from morphomodes.data.layout import Layout
from morphomodes.data.modes import Modes
from morphomodes.parameters.analysis import FieldParameters, SeriesParameters, SignalDriftParameters
from morphomodes_analysis import limits
from morphomodes_analysis.stored_arrays import StoredArray

_BLOCK = 12 * 2**20  # bytes held at once
_SPLINE_REACH = 32  # frames; one's effect on a cubic spline falls about fourfold with each
_MEASURED = ("values", "replicates")
_NARROW = "Narrow it with `start`, `end` or `l_max`, or download modes.npz and use the library."


class StoredModes:
    def __init__(self, members: dict[str, StoredArray], layer: str | None = None) -> None:
        limits.check_held(members["header"].bytes, "modes.npz")
        header, members = part_of(json.loads(members["header"].whole().tobytes()), members, layer)
        shape, names = members["values"].shape, {field.name for field in fields(Modes)}
        self._series = {name: each for name, each in members.items() if name in names and each.shape[-2:] == shape}
        rest = {name: each for name, each in members.items() if name not in self._series}
        limits.check_held(sum(each.bytes for each in rest.values()), "modes.npz")
        self._narrow = _without_series(header, {name: each.whole() for name, each in rest.items()})
        self.outline = self._narrow.replace(values=np.broadcast_to(0.0, shape))
        """All but the series, which are zero and take no memory."""

    def table(self, series: Literal["values", "errors", "raw"], chosen: SeriesParameters) -> pl.DataFrame:
        names = {"values": ("values",), "errors": _MEASURED, "raw": ("values", "raw")}[series]
        frames = self._frames(chosen)
        layout = replace(self.outline.layout, l_max=min(chosen.l_max or self.outline.l_max, self.outline.l_max))
        limits.check_answer(len(frames) * (1 + layout.size), _NARROW)
        if names[-1] not in self._series:
            return self._narrow.table(series)  # which says why there is none
        # Joined as arrays: thousands of columns would take more memory than their numbers, for every block.
        values = np.concatenate([getattr(block, series) for _, block in self._blocks(frames, names, chosen.l_max)])
        return frames_of(self._narrow, slice(frames[0], frames[-1] + 1)).replace(values=values).table()

    def by_frame(
        self, analyse: Callable[[Modes], pl.DataFrame], chosen: SeriesParameters, series: tuple[str, ...] = _MEASURED
    ) -> pl.DataFrame:
        """For an analysis that treats each frame by itself, and numbers it in the column `frame`."""
        frames = self._frames(chosen)
        blocks = self._measured(frames, chosen.l_max, series)
        tables = (analyse(block).with_columns(pl.col("frame") + first) for first, block in blocks)
        head = next(tables)
        limits.check_answer(head.width * head.height // head["frame"].n_unique() * len(frames), _NARROW)
        return pl.concat([head, *tables])

    def symmetry_events(self, chosen: SeriesParameters) -> pl.DataFrame:
        frames, powers = self._frames(chosen), []
        for _, block in self._measured(frames, chosen.l_max):
            powers.append(power.density_power(block))
            limits.check_answer(powers[0].halves[..., 0, :].size * len(frames), _NARROW)
        whole = Estimate(np.concatenate([p.value for p in powers]), np.concatenate([p.halves for p in powers], axis=2))
        part = frames_of(self._narrow, slice(frames[0], frames[-1] + 1))
        halves = part.values[None] if "replicates" in self._series else None
        return symmetry.events_of(part.replace(replicates=halves), whole)

    def signal_drift(self, chosen: SignalDriftParameters) -> pl.DataFrame:
        if not self.outline.provenance.get("signals"):
            return pl.DataFrame(schema=signals.COLUMNS)
        frames, l_max = self._frames(chosen), min(chosen.l_max or self.outline.l_max, signals.HIGHEST_DEGREE)
        names = ("values", "raw", "raw_replicates") if "raw" in self._series else _MEASURED
        share = replace(self.outline.layout, l_max=l_max).size / self.outline.layout.size
        limits.check_held(int(len(frames) * self._frame_bytes(names) * share), "modes.npz")
        blocks = [block for _, block in self._blocks(frames, names, l_max)]
        series = {
            name: np.concatenate([getattr(each, name) for each in blocks], -2) for name in names if name in self._series
        }
        part = frames_of(self._narrow, slice(frames[0], frames[-1] + 1))
        return signals.signal_drift(part.replace(**series), seed=chosen.seed)

    def moment(self, chosen: FieldParameters) -> Modes:
        """Modes of one frame, at the chosen time."""
        moment, times = select_moment(self._narrow, FieldParameters(t=chosen.t)), self.outline.times
        t, stored = moment.times[0], {name: self._series[name] for name in _MEASURED if name in self._series}
        if len(frame := np.flatnonzero(times == t)):
            return moment.replace(**{name: each.rows(frame) for name, each in stored.items()})
        frames = self._deciding(t)
        weights = self._weights(frames, t)
        limits.check_read(len(frames) * self._frame_bytes(_MEASURED), "Choose the time of a frame for `t`.")
        return moment.replace(**{name: self._weighted(each, frames, weights) for name, each in stored.items()})

    def _deciding(self, t: float) -> Ints:
        """Frames that fix the series at a time between frames: those around it, or a few for a polynomial."""
        times, degree = self.outline.times, self.outline.n_max
        near, everything = int(np.searchsorted(times, t)), np.arange(len(times))
        if degree is None:
            return everything[max(near - _SPLINE_REACH, 0) : near + _SPLINE_REACH]
        design = chebyshev.design_matrix(times, degree)
        pivots = scipy.linalg.qr(design.T, mode="r", pivoting=True)[1][: degree + 1]
        frames = np.union1d(pivots, everything[max(near - 2, 0) : near + 2])
        # The frames to spare show whether every mode is such a polynomial. One that was added later need not be.
        values = self._series["values"]
        spare = scipy.linalg.null_space(design[frames].T).T
        off = np.abs(self._weighted(values, frames, spare)).max(axis=0, initial=0)
        size, layout = np.abs(values.rows(frames[[0, len(frames) // 2, -1]])).max(axis=0), self.outline.layout
        parts = [layout.of(name) for name in layout.names]
        return frames if all(off[part].max() <= 1e-10 * size[part].max() for part in parts) else everything

    def _weights(self, frames: Ints, t: float) -> Floats:
        """(1, frames): as in `Modes.at`."""
        times, degree, at = self.outline.times, self.outline.n_max, np.array([t])
        if degree is None:
            return np.asarray(CubicSpline(times[frames], np.eye(len(frames)))(at))
        known = chebyshev.design_matrix(times, degree, times[frames])
        return chebyshev.design_matrix(times, degree, at) @ np.linalg.pinv(known)

    def _weighted(self, series: StoredArray, frames: Ints, weights: Floats) -> Floats:
        """`weights @ series[..., frames, :]`."""
        parts = _split(np.arange(len(frames)), series.bytes // len(self.outline.times))
        return np.asarray(sum(weights[:, part] @ series.rows(frames[part]) for part in parts))

    def _frames(self, chosen: SeriesParameters) -> Ints:
        return select_series(self._narrow.replace(n_max=None), SeriesParameters(start=chosen.start, end=chosen.end))[0]

    def _frame_bytes(self, names: tuple[str, ...]) -> int:
        return sum(each.bytes for name, each in self._series.items() if name in names) // len(self.outline.times)

    def _blocks(self, frames: Ints, names: tuple[str, ...], l_max: int | None) -> Iterator[tuple[int, Modes]]:
        """Runs of these frames, each with the number of its first."""
        limits.check_read(len(frames) * self._frame_bytes(names), "Narrow it with `start` and `end`.")
        for run in _split(frames, self._frame_bytes(names)):
            series = {name: each.rows(run) for name, each in self._series.items() if name in names}
            block = frames_of(self._narrow, slice(run[0], run[-1] + 1)).replace(**series)
            yield int(run[0]), block.truncated(l_max or block.l_max)

    def _measured(
        self, frames: Ints, l_max: int | None, names: tuple[str, ...] = _MEASURED
    ) -> Iterator[tuple[int, Modes]]:
        """The same with the halves, and without a flux that is only rounding error."""
        for first, block in self._blocks(frames, names, l_max):
            if self._stands_still:
                for series in (block.values, block.replicates):
                    if series is not None:
                        series[..., block.layout.flux] = 0
            yield first, block

    @cached_property
    def _stands_still(self) -> bool:
        """As in `without_false_flux`, which needs only the recording's length and each mode's largest size."""
        count, values = len(self.outline.times), self._series["values"]
        if self.outline.n_max is None or count < 2:
            return False
        peaks = np.zeros(values.shape[1])
        for run in _split(np.arange(count), values.bytes // count):
            peaks = np.maximum(peaks, np.abs(values.rows(run)).max(axis=0))
        return not flows(frames_of(self._narrow, slice(None, None, count - 1)).replace(values=np.stack([peaks] * 2)))


def _without_series(header: dict[str, Any], arrays: dict[str, Any]) -> Modes:
    """Modes of degree 1 that are all zero. The library opens and cuts whatever else the file holds."""
    layout = replace(Layout.from_header(header["layout"]), l_max=1) if "layout" in header else Layout(1)
    text, file = json.dumps(header | {"layout": layout.header()}).encode(), io.BytesIO()
    arrays |= {"header": np.frombuffer(text, np.uint8), "values": np.zeros((len(arrays["times"]), layout.size))}
    np.savez(file, **arrays)
    file.seek(0)
    return Modes.load(file)


def _split(frames: Ints, frame_bytes: int) -> list[Ints]:
    """No run of several is left with one frame, which would have no duration to judge rounding errors by."""
    return np.array_split(frames, ceil(len(frames) / max(4, _BLOCK // frame_bytes)))
