"""A wrong voxel size, which squashes or stretches the embryo along the file's z, and the cells' own steps with it."""

from typing import NamedTuple, Self

import numpy as np

from morphomodes.core.arrays import Floats, Ints
from morphomodes.preprocessing.rows import Rows, lengths, spread_over
from morphomodes.preprocessing.shapes.sample import some_families
from morphomodes.preprocessing.sphere import MIN_CELLS, fit_clouds
from morphomodes.sphere.surface import Surface

_FRAMES, _CELLS = 6, 400
_FIRST_TRIED = np.array([1, 1 / 3, 1 / 1.06, 1.06, 1.6, 3, 6])
_ODD, _MOST = 1.07, 11.0  # factors. Beyond the second, a real slab can pass for a sphere.
_CLEAR = 12.0  # a gain in the log of the likelihood, with each cell counted once
_THICKEST, _SPECK = 0.24, 0.04  # the scatter of a shell over its radius, and the share of the sphere that it covers
_LAG, _PAIRS, _FEWEST_PAIRS = 5, 20_000, 300
_ODD_STEPS, _ODD_JITTER = 1.45, 1.3


class Squash(NamedTuple):
    factor: float
    """What z is to be multiplied by."""
    steps: float | None
    """The factor that would make the cells' own steps alike in all directions."""
    round: bool
    """Whether the factor makes a sphere of the embryo. Otherwise it comes from the steps."""
    around: bool = False
    """Whether the cells surround that sphere."""

    @classmethod
    def by_steps(cls, positions: Floats, rows: Rows, ranks: Ints, surface: Surface | None) -> Self | None:
        """Of an embryo that is not round. Steps that are too long in z prove nothing: so is a microscope's noise."""
        if surface is None or surface.relief is None:
            return None
        axes, factor = np.median(surface.axes, axis=0), 1.0
        for _ in range(3):
            steps = _step_ratio(positions, rows, ranks, surface.centres, axes, factor)
            if steps is None or steps < 1.15:
                return None
            factor = steps
        # A flow with fine detail can be one-sided too, but it does not jitter from frame to frame.
        jitter = _step_ratio(positions, rows, ranks, surface.centres, axes, factor, bends=True)
        return cls(factor, factor, False) if factor > _ODD_STEPS and (jitter or 0) > _ODD_JITTER else None

    def suits(self, surface: Surface | None, *, layered: bool) -> bool:
        """A surface that was fitted all around the cells must get rounder. Layers can mimic a slight factor."""
        if surface is None or surface.relief is None:
            return not layered or max(self.factor, 1 / self.factor) > 1.3
        axes = np.median(surface.axes, axis=0)
        return not self.around or bool(np.linalg.cond(axes * [1, 1, self.factor]) < np.linalg.cond(axes) ** 0.7)

    def advice(self) -> str:
        factor = f"{self.factor:.2g}" if abs(self.factor - 1) > 0.5 else f"{self.factor:.2f}"
        return f"multiply the z of `scale` by about {factor}, or set it to the size of a voxel."


class _Trial(NamedTuple):
    score: float
    """The mean log of the likelihood of a cell's distance from the surface, as measured in the file."""
    spheres: Floats
    rays: Floats
    misses: Floats


def find_squash(positions: Floats, rows: Rows, ranks: Ints) -> Squash | None:
    """The factor on z that makes a sphere or a cap of the cells, if they are plainly none without it."""
    full = np.flatnonzero(rows.counts >= 2 * MIN_CELLS)
    frames = full[spread_over(len(full), _FRAMES)] if len(full) else full
    parts = [some_families(ranks, rows.in_frame(frame), _CELLS) for frame in frames]
    if not parts or min(sizes := [len(part) for part in parts]) < MIN_CELLS:
        return None
    points = positions[np.concatenate(parts)]
    trials = _trials(points, np.array(sizes), _FIRST_TRIED)
    plain, best = trials[0], max(range(len(trials)), key=lambda index: trials[index].score)
    if best == 0:
        return None
    factor, fit = float(_FIRST_TRIED[best]), trials[best]
    for width in (2.0, 1.26, 1.08, 1.025):
        factors = factor * width ** np.array([0, -1, -0.5, 0.5, 1])
        trials = [fit, *_trials(points, np.array(sizes), factors[1:])]
        factor, fit = max(zip(factors.tolist(), trials, strict=True), key=lambda pair: pair[1].score)
    gain = fit.score - plain.score
    if not _ODD < max(factor, 1 / factor) < _MOST or gain * max(sizes) < _CLEAR or not _is_sphere(fit, gain, factor):
        return None
    centres = np.column_stack([np.interp(rows.clock, rows.clock[frames], x) for x in fit.spheres[:, :3].T])
    axes = np.diag([1, 1, 1 / factor])
    return Squash(
        factor,
        _step_ratio(positions, rows, ranks, centres @ axes, axes, factor),
        True,
        bool(lengths(fit.rays.mean(axis=0)) < 0.35),
    )


def _trials(points: Floats, sizes: Ints, factors: Floats) -> list[_Trial]:
    scales = np.column_stack([np.ones((len(factors), 2)), factors])
    clouds, slot = points * scales[:, None], np.repeat(np.arange(len(sizes)), sizes)
    offsets = np.append(0, np.cumsum(np.tile(sizes, len(factors))))
    fits = fit_clouds(np.ascontiguousarray(clouds.reshape(-1, 3).T), offsets, steps=8).reshape(len(factors), -1, 6)
    trials = []
    for cloud, scale, spheres in zip(clouds, scales, fits, strict=True):
        rays = cloud - spheres[slot, :3]
        distances = lengths(rays).clip(min=1e-300)
        rays, misses = rays / distances[:, None], distances - spheres[slot, 3]
        scatter = np.maximum(
            np.bincount(slot, np.abs(misses).clip(max=4 * spheres[slot, 4])) / sizes, 1e-3 * spheres[:, 3]
        )
        score = float(np.mean(np.log(lengths(rays * scale).clip(min=1e-9) / scatter[slot])))
        trials.append(_Trial(score if np.isfinite(score) else -np.inf, spheres, rays, misses / spheres[slot, 3]))
    return trials


def _is_sphere(fit: _Trial, gain: float, factor: float) -> bool:
    """Whether the cells then form a shell, and another ellipsoid would add little to what the factor gained."""
    scatter = max(1.4826 * float(np.median(np.abs(fit.misses))), 1e-3)
    misses, (x, y, z) = fit.misses.clip(-3 * scatter, 3 * scatter), fit.rays.T
    design = np.column_stack([x**0, x, y, z, x * y, x * z, y * z, x * x - y * y])
    left = misses - design @ np.linalg.lstsq(design, misses)[0]
    further = np.log((misses.std() + 1e-3) / (left.std() + 1e-3))
    thin = scatter < _THICKEST / (1 if factor < 4 else 2)  # any slab makes a thick ball, if it is stretched enough
    return bool(thin and lengths(fit.rays.mean(axis=0)) < 1 - _SPECK and further < 0.4 * gain)


def _step_ratio(
    positions: Floats, rows: Rows, ranks: Ints, centres: Floats, axes: Floats, factor: float, *, bends: bool = False
) -> float | None:
    """How much farther cells stray from the flow around the z axis than along it, where the surface is steep."""
    lag = 2 if bends else min(_LAG, len(rows.times) // 3)
    ends = some_families(ranks, np.flatnonzero(rows.frame[lag:] - rows.frame[:-lag] == lag) + lag, _PAIRS)
    ends = ends[~rows.begins[ends[:, None] - np.arange(lag)].any(axis=1)]
    now, then = (positions[row] - centres[rows.frame[row]] for row in (ends, ends - lag))
    if bends:
        then = 2 * (positions[ends - 1] - centres[rows.frame[ends - 1]]) - then
    inverse = np.linalg.inv(axes)
    rays = now @ inverse.T
    rays /= lengths(rays)[:, None].clip(min=1e-300)
    normals = rays @ inverse / [1, 1, factor]
    normals /= lengths(normals)[:, None].clip(min=1e-300)
    steep = np.abs(normals[:, 2]) < 0.5
    if steep.sum() < _FEWEST_PAIRS:
        return None
    (x, y, z), steps, t = rays[steep].T, (now - then)[steep], rows.clock[rows.frame[ends[steep]]] / rows.clock[-1]
    a, b = normals[steep, :2].T
    moves = np.column_stack([a * steps[:, 1] - b * steps[:, 0], steps[:, 2]]) / np.hypot(a, b)[:, None]
    smooth = np.column_stack(
        [term * t**power for term in (x**0, x, y, z, x * y, x * z, y * z, x * x - y * y) for power in range(4)]
    )
    around, along = np.median(np.abs(moves - smooth @ np.linalg.lstsq(smooth, moves)[0]), axis=0)
    return float(around / along) if min(around, along) > 1e-6 * np.median(lengths(now)) else None
