"""Harmonic modes of density, flux and any further fields over time, measured or simulated."""

import dataclasses
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from math import isqrt
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from morphomodes.core import archive
from morphomodes.core.arrays import Bools, Floats, Ints
from morphomodes.core.errors import DataError, ParameterError
from morphomodes.core.notebook import summary_html
from morphomodes.core.units import Unit, Units
from morphomodes.data import chebyshev
from morphomodes.data.layers import checked_layer, parts_of, with_parts
from morphomodes.data.layout import Field, Layout
from morphomodes.data.provenance import Provenance
from morphomodes.data.unseen import moved
from morphomodes.sphere.smoothing import half_width
from morphomodes.sphere.surface import Surface

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 3
_SERIES = ("values", "replicates", "raw", "raw_replicates")
_FACTS = ("radius", "k", "n_max", "j1", "name", "simulated", "provenance")
_ROUNDING = 1e-9  # of the largest mode

FluxOrigin = Literal["continuity", "sources", "measured"]
SOURCE = Field("source", "scalar", Unit(-2, -1))


@dataclass(frozen=True, eq=False, repr=False)
class Modes:
    """The mode vector at each frame, in physical units, on a sphere of this radius: the chart of `surface`.

    `Modes(times, values, radius)` is complete. The other fields are what `coarsen` knows in addition.
    """

    times: Floats
    """(frames,), increasing."""
    values: Floats
    """(frames, modes), in the order of `labels`. From `coarsen`, the compressed series."""
    radius: float = 1.0
    _: KW_ONLY
    replicates: Floats | None = None
    """(halves, frames, modes): `values` for random halves of the embryo."""
    raw: Floats | None = None
    """(frames, modes): before compression, with `j1` as measured on the tracks."""
    raw_replicates: Floats | None = None
    cell_counts: Ints | None = None
    k: float | None = None
    n_max: int | None = None
    """The Chebyshev degree, if `values` is such a series."""
    j1: FluxOrigin | None = None
    units: Units = field(default_factory=Units)
    name: str = ""
    simulated: bool = False
    warnings: tuple[str, ...] = ()
    provenance: Provenance = field(default_factory=Provenance)
    further: tuple[Field, ...] = ()
    """The fields whose modes follow those of `rho`, `j1` and `j2`."""
    shape: Surface | None = None
    """About the origin and along the chart's axes, unless the embryo is a sphere of one size."""
    layers: dict[str, Self] = field(default_factory=dict)
    """The modes of each layer of cells. They follow these when turned, resized, truncated or saved."""
    unseen: Floats | None = None
    """As in `Cells`: where the fields say nothing of the embryo."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "radius", float(self.radius))
        for name in ("times", *_SERIES):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, np.asarray(getattr(self, name), np.float64))
                if not np.isfinite(getattr(self, name)).all():
                    raise DataError(f"{name} holds NaN or infinity. Leave out the frames that have no value.")
        if self.times.ndim != 1 or self.values.ndim != 2 or len(self.times) != len(self.values) or not len(self.times):
            raise DataError(
                f"Found times {self.times.shape} and values {self.values.shape}. Give (frames,) and (frames, modes)."
            )
        if (np.diff(self.times) <= 0).any():
            raise DataError("times repeats a value or goes backward. Sort the frames, and give each time once.")
        if not 0 < self.radius < np.inf:
            raise ParameterError(f"radius is {self.radius}. Give a positive number.")
        for name, axes in zip(_SERIES[1:], (3, 2, 3), strict=True):
            series = getattr(self, name)
            if series is not None and (series.ndim != axes or series.shape[-2:] != self.values.shape):
                raise DataError(f"{name} has shape {series.shape}. Give {axes} axes that end in {self.values.shape}.")
        self.layout  # noqa: B018 - refuses a vector of the wrong length

    @cached_property
    def layout(self) -> Layout:
        size = self.values.shape[1]
        if not self.further:
            return Layout.of_size(size)
        layout = Layout(isqrt(size // (3 + len(self.further)) + 1) - 1, self.further)
        if layout.l_max < 1 or layout.size != size:
            raise DataError(f"{size} modes do not make whole degrees of {', '.join(layout.names)}. Use with_field.")
        return layout

    @cached_property
    def surface(self) -> Surface:
        """What gives the modes their lengths and areas."""
        return self.shape or Surface.sphere(self.radius)

    @property
    def l_max(self) -> int:
        return self.layout.l_max

    @property
    def labels(self) -> list[str]:
        return list(self.layout.labels)

    @cached_property
    def errors(self) -> Floats | None:
        """The sampling error (one standard deviation) of `values`, or None without halves."""
        if self.replicates is None:
            return None
        errors: Floats = np.sqrt(np.mean((self.replicates - self.values) ** 2, axis=0))
        return errors

    @property
    def coefficients(self) -> Floats | None:
        """The Chebyshev coefficients (n_max + 1, modes) on the span of `times`, or None if not compressed."""
        return None if self.n_max is None else chebyshev.fit(self.times, self.values, self.n_max)

    @property
    def compression_ratio(self) -> float | None:
        """Coordinates of cells per Chebyshev coefficient."""
        if self.cell_counts is None or self.n_max is None:
            return None
        return 3 * int(self.cell_counts.sum()) / ((self.n_max + 1) * self.layout.size)

    @cached_property
    def j1_mismatch(self) -> float | None:
        """The L2 distance between `j1` by continuity and as measured, relative to the larger of the two.

        Continuity includes the source of division and loss, unless `j1` was taken without it.
        """
        if self.raw is None or self.n_max is None:
            return None
        if self.j1 != "continuity" and "continuity" in self.provenance:
            return self.provenance["continuity"]["mismatch"]
        implied, measured = (
            chebyshev.compress(
                self.times,
                self.raw,
                self.layout,
                self.n_max,
                self.radius,
                continuity=continuity,
                counts=self.cell_counts,
            )[:, self.layout.j1]
            for continuity in (True, False)
        )
        return flux_mismatch(implied, measured, self.rounding[self.layout.j1.start])

    @cached_property
    def rounding(self) -> Floats:
        """(modes,): the size under which a mode is only rounding error.

        Density and flux are judged together, with the radius and the duration as units. A further field stands alone.
        """
        layout = self.layout
        natural = layout.scales(self.radius, float(np.ptp(self.times)) or 1.0)
        peaks = np.abs(self.values).max(axis=0) / natural
        together = [slice(0, layout.flux.stop), *(layout.of(field.name) for field in self.further)]
        for part in together:
            natural[part] *= _ROUNDING * peaks[part].max()
        return natural

    @cached_property
    def present(self) -> tuple[str, ...]:
        """The names of the fields whose pattern, from l = 1, is more than rounding error."""
        above: Bools = np.abs(self.values).max(axis=0) > self.rounding
        return tuple(name for name in self.layout.names if above[self.layout.varying(name)].any())

    def at(self, times: ArrayLike) -> Self:
        """The modes at other, increasing times within the span: from the Chebyshev series, or else a cubic spline."""
        wanted = np.atleast_1d(np.asarray(times, float))
        first, last = self.times[0], self.times[-1]
        if not (np.abs(wanted - np.clip(wanted, first, last)) <= 1e-9 * (last - first)).all():
            raise ParameterError(f"These modes span t = {first:g} to {last:g}. Choose times in that range.")
        return dataclasses.replace(
            self,
            times=wanted,
            values=self._interpolate(self.values, wanted),
            replicates=None if self.replicates is None else self._interpolate(self.replicates, wanted),
            raw=None,
            raw_replicates=None,
            cell_counts=None,
            n_max=None,
            layers={},
        )

    def _interpolate(self, series: Floats, wanted: Floats) -> Floats:
        if self.n_max is not None:
            coefficients = chebyshev.fit(self.times, series, self.n_max)
            return chebyshev.design_matrix(self.times, self.n_max, wanted) @ coefficients
        if len(self.times) == 1:
            return np.repeat(series, len(wanted), axis=-2)
        from scipy.interpolate import CubicSpline

        return np.asarray(CubicSpline(self.times, series, axis=-2)(wanted))

    def mapped(self, change: Callable[[Floats], Floats], **changes: Any) -> Self:
        """A copy in which `change` has acted on every series (..., modes), with other values for some fields."""
        series = {name: change(getattr(self, name)) for name in _SERIES if getattr(self, name) is not None}
        return self.replace(**series | {"layers": {}} | changes)

    def _with_layers(self, changed: Self, change: Callable[[Self], Self]) -> Self:
        return changed.replace(layers={name: change(own) for name, own in self.layers.items()})

    def rotated(self, rotation: ArrayLike) -> Self:
        """The modes of the embryo after it has been turned by this 3 x 3 rotation matrix."""
        turned = self.mapped(lambda series: self.layout.rotated(series, rotation))
        matrix = np.asarray(rotation, float)
        turned = turned.replace(shape=self.shape and self.shape.turned(matrix), unseen=moved(self.unseen, matrix))
        return self._with_layers(turned, lambda layer: layer.rotated(rotation))

    def shifted(self, delay: float) -> Self:
        """With this added to all times."""
        shape = self.shape and dataclasses.replace(self.shape, times=self.shape.times + delay)
        later = self.replace(times=self.times + delay, shape=shape, unseen=moved(self.unseen, delay=delay))
        return self._with_layers(later, lambda own: own.shifted(delay))

    def resized(self, radius: float) -> Self:
        """The same cells, at the same angular speeds, on a surface of another radius."""
        if radius == self.radius:
            return self
        ratio = radius / self.radius
        factors, shape = self.layout.scales(ratio), self.shape and self.shape.scaled(ratio)
        resized = self.mapped(lambda series: series * factors, radius=radius, shape=shape)
        return self._with_layers(resized, lambda layer: layer.resized(ratio * layer.radius))

    def truncated(self, l_max: int) -> Self:
        """Only the degrees up to `l_max`."""
        if not 1 <= l_max <= self.l_max:
            raise ParameterError(f"`l_max` is {l_max}, and these modes have degrees 1 to {self.l_max}. Choose one.")
        kept = self.limited_to(Layout(l_max, self.further))
        return self if kept is self else self._with_layers(kept, lambda layer: layer.truncated(l_max))

    def limited_to(self, layout: Layout) -> Self:
        """Only the fields and degrees of `layout`. `Layout(l_max)` gives density and flux alone."""
        kept = np.concatenate(
            [
                self.layout.of(name).start + np.arange((layout.fields == index).sum())
                for index, name in enumerate(layout.names)
            ]
        )
        return self if layout == self.layout else self.mapped(lambda series: series[..., kept], further=layout.further)

    def with_field(self, field: Field, values: ArrayLike, replicates: ArrayLike | None = None) -> Self:
        """A copy with one more field, from its modes (frames, harmonics) and their halves (halves, frames, harmonics).

        Without halves the field is taken as exact, and its error bars are zero.
        """
        layout, whole = Layout(self.l_max, (*self.further, field)), np.asarray(values, float)
        shape = len(self.times), layout.size - self.layout.size
        halves = whole if replicates is None else np.asarray(replicates, float)
        count = 0 if self.replicates is None else len(self.replicates)
        if whole.shape != shape or halves.shape not in (shape, (count, *shape)):
            raise DataError(
                f"The modes of {field.name} have shape {whole.shape}, and their halves {halves.shape}. Give {shape}: "
                f"each frame's harmonics up to degree {self.l_max}, and {count} halves of that or none."
            )

        def extended(series: Floats) -> Floats:
            added = np.broadcast_to(halves if series.ndim == 3 else whole, (*series.shape[:-1], shape[1]))
            return np.concatenate([series, added], axis=-1)

        return self.mapped(extended, further=layout.further, layers=self.layers)

    def with_source(self) -> Self:
        """A copy with the field `source`: the change of density that the flux does not explain.

        With `j1` from sources it is that of division and loss, `(g - mean g) rho`. With `j1` by continuity it is zero.
        """
        if self.n_max is None or SOURCE.name in self.layout.names:
            raise DataError("These modes have their source already, or no series in time. Use those of coarsen.")
        series = self.values[None] if self.replicates is None else np.concatenate([[self.values], self.replicates])
        change = chebyshev.derivative(self.times, chebyshev.fit(self.times, series[..., self.layout.rho], self.n_max))
        source = chebyshev.design_matrix(self.times, self.n_max) @ change
        source[..., 1:] -= series[..., self.layout.j1] * self.layout.squared_norms[self.layout.j1] / self.radius
        return self.with_field(SOURCE, source[0], None if self.replicates is None else source[1:])

    def of_layer(self, name: str | None) -> Self:
        """The modes of one layer, or with None these themselves."""
        return self if name is None else self.layers[checked_layer(name, self.layers)]

    def replace(self, **changes: Any) -> Self:
        """A copy with other values for some fields."""
        return dataclasses.replace(self, **changes)

    def table(self, series: Literal["values", "errors", "raw"] = "values") -> pl.DataFrame:
        """`t`, then one column per mode."""
        array = getattr(self, series)
        if array is None:
            raise DataError(f"These modes have no {series} series: only modes made from cells do. Ask for 'values'.")
        return pl.from_numpy(np.column_stack([self.times, array]), schema=["t", *self.labels], orient="row")

    def summary(self) -> dict[str, Any]:
        """The main facts, as plain JSON values."""
        return {
            "name": self.name,
            "simulated": self.simulated,
            "frames": len(self.times),
            "time_range": [float(self.times[0]), float(self.times[-1])],
            "modes": self.layout.size,
            "l_max": self.l_max,
            "n_max": self.n_max,
            "k": self.k,
            "radius": self.radius,
            "kernel_half_width": None if self.k is None else self.radius * half_width(self.k),
            "j1": self.j1,
            "j1_mismatch": self.j1_mismatch,
            "compression_ratio": self.compression_ratio,
            "replicates": 0 if self.replicates is None else len(self.replicates),
            "fields": list(self.layout.names),
            "layers": list(self.layers),
            "sampling_error": self._relative_errors(),
            "units": dataclasses.asdict(self.units),
        }

    def _relative_errors(self) -> dict[str, float | None] | None:
        if self.errors is None:
            return None
        parts = {name: self.layout.varying(name) for name in self.layout.names}
        sizes = {name: np.linalg.norm(self.values[:, part]) for name, part in parts.items()}
        return {
            name: float(np.linalg.norm(self.errors[:, part]) / sizes[name]) if sizes[name] else None
            for name, part in parts.items()
        }

    def save(self, place: archive.Place) -> None:
        """Write an `.npz` file that `Modes.load` opens in this and every later release."""
        archive.write(place, "modes", FORMAT_VERSION, *self._stored())

    def _stored(self) -> tuple[dict[str, Any], dict[str, Any]]:
        header = {name: getattr(self, name) for name in _FACTS}
        header |= {"units": dataclasses.asdict(self.units), "warnings": self.warnings, "layout": self.layout.header()}
        arrays = {name: getattr(self, name) for name in ("times", "cell_counts", "unseen", *_SERIES)}
        arrays |= {f"shape.{name}": array for name, array in vars(self.shape).items()} if self.shape else {}
        return with_parts(header, arrays, {name: layer._stored() for name, layer in self.layers.items()})

    @classmethod
    def load(cls, place: archive.Place) -> Self:
        return cls._restored(*archive.read(place, "modes", FORMAT_VERSION))

    @classmethod
    def _restored(cls, header: dict[str, Any], arrays: dict[str, Any]) -> Self:
        fields: dict[str, Any] = {name: header[name] for name in _FACTS} | archive.members(arrays)
        fields["further"] = Layout.from_header(header["layout"]).further if "layout" in header else ()
        fields["shape"] = Surface(**shape) if (shape := archive.members(arrays, "shape.")) else None
        fields["layers"] = {name: cls._restored(*stored) for name, stored in parts_of(header, arrays).items()}
        return cls(**fields, units=Units(**header["units"]), warnings=tuple(header["warnings"]))

    def plot(self) -> "Figure":
        """Heat maps of the modes over time."""
        from morphomodes.figures import mode_heat_map

        return mode_heat_map(self)

    def __repr__(self) -> str:
        return f"<Modes {self.name!r}: {len(self.times)} frames, l_max = {self.l_max}, radius = {self.radius:.4g}>"

    def _repr_html_(self) -> str:
        facts = {
            "frames": f"{len(self.times)}, from {self.times[0]:g} to {self.times[-1]:g} {self.units.time}",
            "modes": f"{self.layout.size}, up to degree {self.l_max}",
            "radius": f"{self.radius:.4g} {self.units.length}",
            "error bars": "none" if self.replicates is None else f"from {len(self.replicates)} half embryos",
        }
        return summary_html(f"{'Simulated modes' if self.simulated else 'Modes'} {self.name}", facts, self.warnings)


def flux_mismatch(implied: Floats, measured: Floats, rounding: float) -> float:
    """Between two series (frames, modes) of j1, without 2.5% of the frames at each end, where slopes are least sure."""
    trim = len(implied) // 40
    both = np.array([implied, measured])[:, trim : len(implied) - trim]
    size = np.linalg.norm(both, axis=(1, 2)).max()
    return float(np.linalg.norm(both[0] - both[1]) / size) if np.abs(both).max() > rounding else 0.0
