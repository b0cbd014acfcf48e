"""From a table's positions to the embryo's surface in every frame, and the layers of cells on it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.interpolate import CubicSpline

from morphomodes.core.arrays import Floats, Ints
from morphomodes.core.compilation import one_blas_thread
from morphomodes.data.quality import SurfaceKind
from morphomodes.data.splines import Splines
from morphomodes.parameters.preprocessing import PreprocessParameters
from morphomodes.preprocessing.layers import DISTINCT, LIKELY, Layers, boundaries, layers_by_depth, named_layers
from morphomodes.preprocessing.rows import Rows, lengths, slices, spread_over
from morphomodes.preprocessing.shapes import stage
from morphomodes.preprocessing.shapes.choice import Chooser
from morphomodes.preprocessing.shapes.fitting import Cloud, Fit
from morphomodes.preprocessing.shapes.sample import Sample, some_families
from morphomodes.preprocessing.shapes.shape import CENTRE, ELLIPSOID, SPHERE, Placed, axes_of, heights_of, place
from morphomodes.preprocessing.solid import is_solid
from morphomodes.preprocessing.sphere import Spheres, main_cloud
from morphomodes.sphere.relief import even_relief
from morphomodes.sphere.surface import Surface

_CHOOSING, _FITTING = 12_000, 60_000  # positions
_STEPS_PER_FRAME = 60, 400  # likewise
_MOST_SPLINES, _RELIEFS = 12, 28
_PRECISE, _APART = 0.02, 0.01  # of the radius: the error of a frame's own centre, and the depth between layers


class Found(NamedTuple):
    kind: SurfaceKind
    surface: Surface | None
    """On the rows' clock. None where each frame's own sphere serves: on a round embryo with many cells."""
    layers: Layers | None
    hollow: bool
    """Whether the cells lie on a thin shell, and reach well around it."""
    solid: bool
    families: Ints | None = None
    """Of each row, with a surface."""


@dataclass(frozen=True, eq=False)
class _Finder:
    positions: Floats
    rows: Rows
    ranks: Ints
    chosen: PreprocessParameters

    @cached_property
    def design(self) -> Floats:
        clock = self.rows.clock
        return Splines(0.0, float(clock[-1]), int(np.clip(len(clock) // 8 + 3, 4, _MOST_SPLINES))).at(clock)

    @cached_property
    def _first(self) -> tuple[Sample, Floats, float]:
        """The sample for choosing, and the middle and the extent of its cloud, which are the fits' origin and unit."""
        sample = Sample.of(self.rows, self.ranks, _CHOOSING)
        cloud = main_cloud(self.positions[sample.rows].T).T
        middle = cloud.mean(axis=0)
        origin = middle if self.chosen.centre is None else np.array(self.chosen.centre)
        return sample, origin, float(np.sqrt(np.mean(lengths(cloud - middle) ** 2))) or 1.0

    @property
    def unit(self) -> float:
        return self._first[2]

    def origins(self, before: "tuple[Fit, Floats] | None" = None) -> Floats:
        """(frames, 3): the fits' origin, moved as the stage moves. An earlier fit and its origins make that sharper."""
        rows, still = self.rows, np.tile(self._first[1], (len(self.rows.times), 1))
        if self.chosen.centre is not None or self.chosen.centring == "fixed":
            return still
        linked = rows.by_frame[(~rows.begins & (np.diff(rows.frame, prepend=0) == 1))[rows.by_frame]]
        ends = some_families(self.ranks, linked, _STEPS_PER_FRAME[before is not None] * len(rows.times))
        if not len(ends):
            return still
        normals = None if before is None else self.placed(*before, ends).normals
        return still + stage.quick_part(stage.shifts_of(self.positions, rows, ends, normals), self.design)

    def cloud(self, origins: Floats, layers: Layers | None, most: int = _CHOOSING) -> Cloud:
        sample = self._first[0] if most == _CHOOSING else Sample.of(self.rows, self.ranks, most)
        points = (self.positions[sample.rows] - origins[self.rows.frame[sample.rows]]) / self.unit
        members = np.empty((len(points), 0)) if layers is None else layers.design(sample.rows)
        return Cloud(sample, points, self.design[sample.frames], members)

    def chooser(self, origins: Floats, layers: Layers | None, spheres: Spheres) -> Chooser:
        cloud, known, clock = self.cloud(origins, layers), np.isfinite(spheres.radii), self.rows.clock
        if not known.any():
            return Chooser(cloud, self.chosen, None)
        each = np.column_stack([spheres.centres - origins, spheres.radii])[known] / self.unit
        return Chooser(
            cloud, self.chosen, np.array([np.interp(clock[cloud.sample.frames], clock[known], x) for x in each.T]).T
        )

    def placed(self, fit: Fit, origins: Floats, some: Ints) -> Placed:
        """Rows that are sorted by frame, beside the fit."""
        frame = self.rows.frame[some]
        offsets = np.searchsorted(frame, np.arange(len(origins) + 1))
        return place((self.positions[some] - origins[frame]) / self.unit, offsets, self.design @ fit.numbers)

    def layers(self, fit: Fit | None, origins: Floats, valley: float) -> Layers | None:
        """A layer may keep its distance from the surface, or be a smaller copy of it."""
        if fit is None:
            return None
        for scaled in (False, True):
            depths = fit.placed.depths(fit.size if scaled else None)
            if len(between := boundaries(depths, len(fit.cloud.splines), float(fit.semi_axes.mean()), valley)):
                depths = np.empty(len(self.positions))
                for some in (self.rows.by_frame[part] for part in slices(len(depths))):
                    depths[some] = self.placed(fit, origins, some).depths(fit.size if scaled else None)
                return layers_by_depth(depths, self.rows.begins, between)
        return None

    def surface(self, fit: Fit, origins: Floats) -> Surface:
        clock, numbers = self.rows.clock, self.design @ fit.numbers
        plain = Surface(clock, origins + self.unit * numbers[:, CENTRE], self.unit * axes_of(numbers))
        if fit.degree == SPHERE:
            return plain
        some = spread_over(len(clock), _RELIEFS)
        reliefs, areas = even_relief(plain.axes[some], heights_of(numbers[some]))
        radii = np.sqrt(CubicSpline(clock[some], areas)(clock) / (4 * np.pi))
        return replace(plain, relief=CubicSpline(clock[some], reliefs)(clock), radii=radii)


@one_blas_thread()
def find_surface(
    table: pl.DataFrame, rows: Rows, positions: Floats, spheres: Spheres, chosen: PreprocessParameters, ranks: Ints
) -> Found:
    layers, solid = named_layers(table) if chosen.layers == "auto" else None, is_solid(positions, rows)
    if chosen.surface == "sphere" and chosen.centring == "per-frame":
        return Found("sphere", None, layers, False, solid)
    finder = _Finder(positions, rows, ranks, chosen)
    origins = finder.origins()
    fit = (chooser := finder.chooser(origins, layers, spheres)).simplest()
    if layers is None and chosen.layers == "auto":
        likely = finder.layers(fit, origins, LIKELY) or finder.layers(chooser.between_layers(fit), origins, LIKELY)
        layered = None if likely is None else finder.chooser(origins, likely, spheres).simplest()
        if likely and layered and (layers := finder.layers(layered, origins, DISTINCT)):
            fit = layered if layers.names == likely.names else finder.chooser(origins, layers, spheres).simplest()
    if fit.degree == SPHERE and _own_spheres_serve(fit, spheres, chosen):
        return Found("sphere", None, layers, False, solid)
    origins = finder.origins((fit, origins))
    fit = Chooser(finder.cloud(origins, layers, _FITTING), chosen, None).refitted(fit)
    kind: SurfaceKind = "sphere" if fit.degree == SPHERE else "ellipsoid" if fit.degree == ELLIPSOID else "free"
    return Found(kind, finder.surface(fit, origins), layers, fit.degree > SPHERE and fit.is_hollow, solid, finder.ranks)


def _own_spheres_serve(fit: Fit, spheres: Spheres, chosen: PreprocessParameters) -> bool:
    """Layers at different depths would pull each frame's sphere towards where the inner one lies."""
    if chosen.centring == "per-frame":
        return True
    errors = (spheres.errors / spheres.radii)[np.isfinite(spheres.radii)]
    precise = chosen.centre is not None or not len(errors) or np.quantile(errors, 0.8) < _PRECISE
    return bool(precise and np.abs(fit.offsets).mean(axis=0).max(initial=0) < _APART * fit.semi_axes.mean())
