"""One kind of shape through all frames: robust least squares, with each of its numbers a spline in time.

Priors hold what the cells leave open, as on a narrow band: the shape stays where it is, as it is, and round. They are
as stiff as hidden families allow. Lengths are in units of the cloud of cells.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise
from math import isqrt
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from morphomodes.core.arrays import Floats
from morphomodes.preprocessing.shapes.sample import FOLDS, GROUPS, Sample
from morphomodes.preprocessing.shapes.shape import CENTRE, HEIGHTS, SIZE, STRETCHES, Placed, axes_of, place
from morphomodes.sphere.harmonics import laplacian, padded

_FREEDOM = 4.0  # of Student's distribution, as for the spheres of single frames
_SIZES = 1e-3, 1e-2, 3e-2, 0.1, 0.3, 3.0  # of the priors, from the stiffest on
_USUAL_STRETCH = 0.3
_VIEWS = 4  # a cell keeps its depth for long, so all its frames count as this many
_MOST_STEPS, _SETTLED, _LONGEST_STEP = 30, 0.03, 0.3
_EXACT = 1e-7
_PATCH = 0.012  # of the radius
_LARGEST = 3.0
_THICKEST = 0.27  # of a hollow shell's shortest semi-axis: 95% of its cells lie this near to it
_AROUND = 0.8  # the mean direction is shorter than this if the cells, over time, cover a fifth of the surface


class Freedom(NamedTuple):
    """Each number is an index into `_SIZES`."""

    drift: int = 3
    """How far the centre moves over the recording."""
    growth: int = 3
    change: int = 3
    """Of the shape."""
    bumps: int = 4
    even: bool = False
    """Whether it grows at one rate."""


@dataclass(frozen=True, eq=False)
class Cloud:
    """What is fitted."""

    sample: Sample
    points: Floats
    splines: Floats
    """(sampled frames, splines)."""
    layers: Floats
    """(points, layers - 1): who is in each layer but the last, less the mean. Each layer has its own depth."""


@dataclass(frozen=True, eq=False)
class Fit:
    cloud: Cloud
    numbers: Floats
    """(splines, those of the shape)."""
    offsets: Floats
    """(splines, layers - 1)."""
    freedom: Freedom

    @classmethod
    def through(cls, cloud: Cloud, numbers: Floats) -> Self:
        """From one shape, or one for each sampled frame."""
        count, wanted = cloud.splines.shape[1], np.broadcast_to(numbers, (len(cloud.splines), numbers.shape[-1]))
        design = np.vstack([cloud.splines, 0.1 * np.diff(np.eye(count), axis=0)])
        numbers = np.linalg.lstsq(design, np.pad(wanted, ((0, count - 1), (0, 0))))[0]
        return cls(cloud, numbers, np.zeros((count, cloud.layers.shape[1])), Freedom())

    @property
    def degree(self) -> int:
        return isqrt(self.numbers.shape[1]) - 1

    def raised(self, degree: int) -> Self:
        return replace(self, numbers=padded(self.numbers, (degree + 1) ** 2))

    @cached_property
    def semi_axes(self) -> Floats:
        """(sampled frames, 3), the shortest first."""
        return np.asarray(np.linalg.eigvalsh(axes_of(self.cloud.splines @ self.numbers)))

    @cached_property
    def placed(self) -> Placed:
        return place(self.cloud.points, self.cloud.sample.offsets, self.cloud.splines @ self.numbers)

    @cached_property
    def residuals(self) -> Floats:
        depths = (self.cloud.splines @ self.offsets)[self.cloud.sample.slot]
        return np.asarray(self.placed.outside - np.sum(self.cloud.layers * depths, axis=1))

    @cached_property
    def scatter(self) -> float:
        """The robust standard deviation of the residuals."""
        return max(1.4826 * float(np.median(np.abs(self.residuals))), _EXACT)

    @cached_property
    def one_sidedness(self) -> Floats:
        """For each sampled frame: from 0, if the cells surround the centre, to 1 if they are a speck on the surface."""
        sums = np.add.reduceat(self.placed.directions, self.cloud.sample.offsets[:-1])
        return np.asarray(np.linalg.norm(sums, axis=1) / np.diff(self.cloud.sample.offsets))

    @property
    def size(self) -> float:
        """The mean radius, unless that is so large that the cells say nothing of it."""
        return min(float(self.semi_axes.mean()), _LARGEST)

    @property
    def doubt(self) -> float:
        """The gain in mean distance that says nothing of the embryo, since a small patch of tissue bends on its own."""
        return (
            _PATCH * float(np.average(self.one_sidedness, weights=np.diff(self.cloud.sample.offsets))) ** 4 * self.size
        )

    @property
    def is_hollow(self) -> bool:
        thin = np.quantile(np.abs(self.residuals), 0.95) < _THICKEST * np.median(self.semi_axes[:, 0])
        return bool(thin and np.linalg.norm(self.placed.directions.mean(axis=0)) < _AROUND)

    @cached_property
    def _slopes(self) -> Floats:
        return np.hstack([self.placed.slopes(self.numbers.shape[1]), self.cloud.layers])

    @cached_property
    def _equations(self) -> tuple[Floats, Floats]:
        """Each fold's part of the normal equations for a step from here."""
        sample, splines = self.cloud.sample, self.cloud.splines
        share = min(1, _VIEWS / len(sample.frames)) / self.scatter**2
        roots = np.sqrt(share * (_FREEDOM + 1) / (_FREEDOM + (self.residuals / self.scatter) ** 2))
        rows = np.column_stack([self._slopes, self.residuals]) * roots[:, None]
        sums = np.array([rows[a:b].T @ rows[a:b] for a, b in pairwise(sample.parts)])
        sums = sums.reshape(len(splines), FOLDS, *sums.shape[1:])
        grams = np.tensordot(splines[:, :, None] * splines[:, None, :], sums[..., :-1, :-1], (0, 0))
        right = np.tensordot(splines, sums[..., :-1, -1], (0, 0)).swapaxes(0, 1).reshape(FOLDS, -1)
        return grams.transpose(2, 0, 3, 1, 4).reshape(FOLDS, right.shape[1], -1), right

    def _step(self, freedom: Freedom, folds: list[int], held: bool) -> Floats:
        """(splines, numbers and offsets)."""
        (grams, right), here = self._equations, np.hstack([self.numbers, self.offsets])
        prior = _prior(len(here), here.shape[1], self.degree, freedom)
        matrix, wanted = grams[folds].sum(axis=0) + prior, right[folds].sum(axis=0) - prior @ here.ravel()
        diagonal = np.einsum("ii->i", matrix)
        diagonal += 1e-10 * diagonal.max() + 1e-3
        if held:
            diagonal.reshape(here.shape)[:, CENTRE] = 1e12 * diagonal.max()
        return np.asarray(cho_solve(cho_factor(matrix, overwrite_a=True, check_finite=False), wanted)).reshape(
            here.shape
        )

    def settled(self, *, held: bool = False) -> Self:
        """By the method of Gauss and Newton. `held` keeps the centres as they are."""
        fit = self
        for _ in range(_MOST_STEPS):
            step = fit._step(fit.freedom, list(range(FOLDS)), held)
            moved = np.einsum("nk,nk->n", fit._slopes, (fit.cloud.splines @ step)[fit.cloud.sample.slot])
            count = fit.numbers.shape[1]
            # No axis may shrink to nothing in one step, and no height may reach the centre.
            sizes, stretches = (np.abs(step[:, :count][:, part]).max(initial=0) for part in (SIZE, STRETCHES))
            shortest = np.min(fit.semi_axes[:, 0] / fit.semi_axes.mean(axis=1))
            heights = np.abs(step[:, :count][:, HEIGHTS]).max(initial=0)
            largest = max(sizes / fit.numbers[:, SIZE].min(), stretches / shortest, heights)
            step /= max(1, largest / _LONGEST_STEP)
            trial = replace(fit, numbers=fit.numbers + step[:, :count], offsets=fit.offsets + step[:, count:])
            if np.linalg.eigvalsh(axes_of(trial.numbers)).min() <= 0.02:
                break
            fit = trial
            if np.sqrt(np.mean(moved**2)) < _SETTLED * fit.scatter and largest < 0.01:
                break
        return fit

    def hidden_losses(self, freedom: Freedom, *, held: bool = False) -> Floats:
        """(groups,): how far each group lies from the shape that was fitted without its fold, to first order."""
        sample = self.cloud.sample
        steps = [self._step(freedom, [other for other in range(FOLDS) if other != fold], held) for fold in range(FOLDS)]
        changes = (self.cloud.splines @ np.array(steps))[sample.group % FOLDS, sample.slot]
        misses = np.abs(self.residuals - np.einsum("nk,nk->n", self._slopes, changes))
        return np.bincount(sample.group, misses, GROUPS) / len(misses)

    def stiffened(self, open_axes: list[str], *, held: bool = False) -> Self:
        """With each of these parts of its freedom the least that hidden families cannot tell from the best."""
        freedom, losses = self.freedom, cache(lambda each: self.hidden_losses(each, held=held))
        for axis in open_axes:
            trials = [freedom._replace(**dict[str, Any]({axis: size})) for size in range(len(_SIZES))]
            best = losses(min(trials, key=lambda each: losses(each).sum()))
            freedom = next(each for each in trials if not clearly_less(best, losses(each), 1, 0))
        return replace(self, freedom=freedom)


def clearly_less(losses: Floats, rival: Floats, errors: float, margin: float) -> bool:
    """Whether the sum over groups is lower by so many standard errors, and by the margin."""
    gains = rival - losses
    return bool(gains.sum() > max(errors * np.sqrt(len(gains)) * gains.std(ddof=1), margin, _EXACT))


def _prior(splines: int, count: int, degree: int, freedom: Freedom) -> Floats:
    """The precision of all numbers and offsets, spline by spline."""
    shape, resting, changing = (degree + 1) ** 2, np.zeros(count), np.full(count, _SIZES[freedom.growth] ** -2)
    roughness = (laplacian(degree)[HEIGHTS] / 12) ** 2
    changing[CENTRE] = _SIZES[freedom.drift] ** -2
    changing[SIZE + 1 : shape] = _SIZES[freedom.change] ** -2
    changing[:shape][HEIGHTS] *= roughness
    resting[:shape][STRETCHES] = _USUAL_STRETCH**-2
    resting[:shape][HEIGHTS] = roughness / _SIZES[freedom.bumps] ** 2
    slopes, bends = (np.diff(np.eye(splines), order, axis=0) for order in (1, 2))
    in_time = (splines - 3) * (slopes.T @ slopes + bends.T @ bends)
    prior: Floats = np.kron(np.eye(splines) / splines, np.diag(resting)) + np.kron(in_time, np.diag(changing))
    prior[SIZE::count, SIZE::count] += freedom.even * (splines - 3) ** 3 * bends.T @ bends / _SIZES[1] ** 2
    return prior
