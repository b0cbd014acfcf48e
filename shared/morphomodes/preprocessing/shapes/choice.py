"""The simplest shape that the cells support: a richer one must bring hidden families clearly nearer to the surface."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from morphomodes.core.arrays import Floats
from morphomodes.parameters.preprocessing import PreprocessParameters
from morphomodes.preprocessing.shapes.fitting import Cloud, Fit, Freedom, clearly_less
from morphomodes.preprocessing.shapes.shape import CENTRE, ELLIPSOID, SPHERE, ellipsoid
from morphomodes.preprocessing.sphere import MIN_CELLS, algebraic_fit, main_cloud

_DEGREES = {"sphere": [SPHERE], "ellipsoid": [ELLIPSOID], "free": [4, 6], "auto": [SPHERE, ELLIPSOID, 4, 6]}
_CLEAR = 3.0  # standard errors
_NEARER, _SLIGHT = 0.1, 0.002  # a richer shape saves at least these shares of the mean distance, and of the radius
_THIN = 0.04  # of the radius, or of the cloud: a sphere that fits this well is a sure start for an ellipsoid
_CAP = 0.5
_LONGEST = 8.0  # over the shortest axis


@dataclass(frozen=True)
class Chooser:
    cloud: Cloud
    chosen: PreprocessParameters
    spheres: Floats | None
    """(sampled frames, 4): those of the single frames, if there are any."""

    @property
    def held(self) -> bool:
        """Whether the user gave the centre. It is then the origin."""
        return self.chosen.centre is not None

    def simplest(self) -> Fit:
        wanted = _DEGREES[self.chosen.surface]
        best = fit = self.tuned(self._best_of(self._sphere_starts()))
        for degree in (degree for degree in (ELLIPSOID, 4, 6) if degree <= wanted[-1]):
            fit, forced = replace(fit.raised(degree), freedom=self._usual), degree <= wanted[0]
            if degree == ELLIPSOID and fit.scatter > _THIN * min(fit.size, 1):
                fit = self._best_of([fit, *self._ellipsoid_starts()])
            # The first order shows quickly whether the whole fit is worth making.
            if forced or self._is_better(fit, best, share=0.5):
                fit = self.tuned(fit)
                best = fit if (forced and _is_sound(fit)) or self._is_better(fit, best) else best
            elif degree > ELLIPSOID:
                break
        return best

    def refitted(self, fit: Fit) -> Fit:
        """The same kind of shape, from another cloud."""
        before = replace(fit, cloud=self.cloud)
        return again if _is_sound(again := self.tuned(before)) else before

    def _is_better(self, fit: Fit, simpler: Fit, share: float = 1.0) -> bool:
        losses, rival = (each.hidden_losses(each.freedom, held=self.held) for each in (fit, simpler))
        margin = max(_NEARER * rival.sum(), _SLIGHT * simpler.size, simpler.doubt)
        return _is_sound(fit) and clearly_less(losses, rival, share * _CLEAR, share * margin)

    @property
    def _usual(self) -> Freedom:
        return Freedom(drift=0) if self.held or self.chosen.centring == "fixed" else Freedom()

    def tuned(self, fit: Fit) -> Fit:
        """As stiff as the cells allow.

        Cells that spread show one part of the embryo after another, which a surface that slid and deformed under them
        would fit as well as the true one. So its shape, place and size are kept unless they plainly change.
        """
        open_axes = ["bumps"] * (fit.degree > ELLIPSOID) + ["growth"] + ["drift"] * bool(self._usual.drift)
        fit = replace(fit, freedom=fit.freedom._replace(even=False))
        fit = self._stiffened(fit, ["change"] * (fit.degree > SPHERE) + open_axes)
        if fit.degree > SPHERE and fit.freedom.change:
            kept = self._stiffened(replace(fit, freedom=fit.freedom._replace(change=0)), open_axes)
            fit = self._unless_worse(kept, fit, max(fit.doubt, _NEARER * fit.scatter / 2))
        if fit.freedom.growth and fit.one_sidedness.max() > _CAP:  # a larger surface, further back, fits a cap as well
            even = replace(fit, freedom=fit.freedom._replace(even=True, growth=5)).settled(held=self.held)
            fit = self._unless_worse(even, fit, max(fit.doubt, _NEARER * fit.scatter / 2))
        if fit.doubt < _SLIGHT * fit.size:
            return fit
        still = replace(fit, freedom=fit.freedom._replace(drift=0, growth=0, change=0)).settled(held=self.held)
        return self._unless_worse(still, fit, fit.doubt)

    def _stiffened(self, fit: Fit, open_axes: list[str]) -> Fit:
        fit = fit.settled(held=self.held)
        for _ in range(3):
            if (stiffened := fit.stiffened(open_axes, held=self.held)).freedom == fit.freedom:
                break
            fit = stiffened.settled(held=self.held)
        return fit

    def _unless_worse(self, stiff: Fit, supple: Fit, margin: float) -> Fit:
        losses, rival = (each.hidden_losses(each.freedom, held=self.held) for each in (supple, stiff))
        return supple if clearly_less(losses, rival, 1, margin) or not _is_sound(stiff) else stiff

    def between_layers(self, fit: Fit) -> Fit | None:
        """A richer shape, if the cells lie far from this one. Layers would hide its gain, and blur without it."""
        if fit.degree > ELLIPSOID or fit.scatter < _THIN * fit.size or self.chosen.surface not in ("auto", "free"):
            return None
        richer = replace(fit.raised(4), freedom=fit.freedom._replace(change=0, bumps=3)).settled(held=self.held)
        return richer if _is_sound(richer) else None

    def _best_of(self, starts: list[Fit]) -> Fit:
        if self.held:
            for start in starts:
                start.numbers[:, CENTRE] = 0
        fits = [replace(start, freedom=self._usual).settled(held=self.held) for start in starts if _is_sound(start)]
        return min(fits or starts[:1], key=lambda fit: (not _is_sound(fit), fit.scatter))

    def _sphere_starts(self) -> list[Fit]:
        pooled = algebraic_fit(main_cloud(self.cloud.points.T))
        found = [np.array([0.0, 0.0, 0.0, 1.0]), pooled, self.spheres]
        starts = [Fit.through(self.cloud, each) for each in found if each is not None and np.isfinite(each).all()]
        sound = [start for start in starts if _is_sound(start)]
        return [start for start in sound if start.scatter < 2 * min(each.scatter for each in sound)]

    def _ellipsoid_starts(self) -> list[Fit]:
        """Those with the spread of the cells: of all frames together, and of each, for an embryo that drifts."""
        points, pooled = self.cloud.points, _with_spread_of(self.cloud.points)
        each = [
            _with_spread_of(points[a:b]) if b - a >= MIN_CELLS else pooled
            for a, b in pairwise(self.cloud.sample.offsets)
        ]
        return [Fit.through(self.cloud, numbers) for numbers in (pooled, np.array(each))]


def _with_spread_of(points: Floats) -> Floats:
    cloud = main_cloud(points.T)
    variances, axes = np.linalg.eigh(np.cov(cloud))
    return ellipsoid(cloud.mean(axis=1), axes * np.sqrt(3 * variances.clip(min=0)) @ axes.T)


def _is_sound(fit: Fit) -> bool:
    return bool(np.all(fit.semi_axes[:, 2] < _LONGEST * fit.semi_axes[:, 0]) and fit.semi_axes.min() > 0.02)
