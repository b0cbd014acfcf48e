"""The colours of a field, on a map or on the surface."""

from collections.abc import Sequence

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from morphomodes.analysis.fields import as_density_or_flux
from morphomodes.analysis.occupancy import empty_below, even_density
from morphomodes.analysis.time_range import frames_of
from morphomodes.analysis.true_fields import thinning
from morphomodes.core.arrays import Floats
from morphomodes.core.errors import ParameterError
from morphomodes.data.modes import SOURCE, Modes
from morphomodes.figures import style
from morphomodes.figures.defaults import inner
from morphomodes.figures.grid import Grid, interpolated, outgrows_one_scale, true_ranges
from morphomodes.figures.labels import field_title, plain, scaled_unit, with_unit
from morphomodes.figures.wording import number

NEGATIVE, UNSEEN = "#d9d4ec", "#dcdee1"

_COLOURS = {"density": ("YlOrBr", 0.0, 0.7), "flux": ("GnBu", 0.0, 0.72)}
_SIGNED = 0.2  # a field whose trough is this deep beside its peak gets colours for both signs
_ROUNDING = 1e-9


def field_colours(field: str, signed: bool = False) -> Colormap:
    """From light to middling, so that dark streamlines show on all of it."""
    name, first, last = ("RdBu_r", 0.15, 0.85) if signed else _COLOURS.get(field, ("RdPu", 0.0, 0.65))
    colours = ListedColormap(mpl.colormaps[name](np.linspace(first, last, 256)))
    return colours.with_extremes(under=NEGATIVE) if field == "density" else colours.with_extremes(bad=UNSEEN)


def with_named_field(modes: Modes, field: str) -> Modes:
    """The source is a field that modes only hold on request."""
    return modes.with_source() if field == SOURCE.name and field not in modes.layout.names else modes


class FieldScale:
    """The colours of the field `name`. They span the frames of `spanned`, without the very ends if `moving`.

    The bar also tells if the frames `beside` them go past its end. Density is relative to the first one's even spread.
    """

    def __init__(self, name: str, spanned: Sequence[Modes], beside: Sequence[Modes] = (), moving: bool = False) -> None:
        first, frames = spanned[0], sum(len(each.times) for each in spanned)
        if name not in (names := (*_COLOURS, *first.layout.names)):
            raise ParameterError(f"`field` is {name!r}. Choose from: {', '.join(names)}.")
        self._name, self._field = name, first.layout[{"density": "rho", "flux": "j1"}.get(name, name)]
        relative = name == "density" and outgrows_one_scale(first)
        self._per_area = not relative and (self._field.name in ("rho", "j1") or self._field == SOURCE)
        self.signal, scalar = name in first.provenance.get("signals", {}), self._field.kind == "scalar"
        self.frames = inner(frames) if moving else slice(frames)
        least, greatest, flux = np.hstack([self._ranges(each) for each in (*spanned, *beside)])
        peaks = greatest if scalar else flux
        low, top, signed = 0.0, float(peaks[self.frames].max()), False
        if name == "density":
            self._factor = even_density(first)
            self.label = f"Density (1 = even = {number(self._factor)}{plain(first.units.density[1:], 16)})"
            self.label = "Density (1 = even at that time)" if relative else self.label
            top = max(top, 1.5 * self._factor)
        else:
            low = float(least[self.frames].min()) if scalar else 0.0
            low = low if self.signal and low < top - _ROUNDING * abs(top) else min(low, 0.0)
            if signed := -low > _SIGNED * top and (top > 0 or not self.signal):
                low, top = min(low, -top), max(-low, top)
            self._factor, unit = scaled_unit([low, top], first.units.spell(self._field.unit))
            title = "Flux" if name == "flux" else field_title(name)
            self.label = with_unit(title if scalar else f"{title} magnitude", unit)
        limits = Normalize(low / self._factor, top / self._factor or 1.0)
        self.colours = ScalarMappable(limits, field_colours(name, signed))
        self.least, self._extend = float(least.min()) / self._factor, "max" if peaks.max() > top else "neither"

    def _ranges(self, modes: Modes) -> Floats:
        if not self.signal:
            return true_ranges(self._coloured(modes), per_area=self._per_area)
        frames = [frames_of(modes, slice(frame, frame + 1)) for frame in range(len(modes.times))]
        known = [self._nodes(frame, Grid(frame, 31)) for frame in frames]
        return np.transpose([(np.nanmin(each), np.nanmax(each), 0) for each in known])

    def _coloured(self, modes: Modes) -> Modes:
        if self._name in _COLOURS:
            return modes
        return modes.replace(values=as_density_or_flux(modes.values, modes.layout, self._field))

    def _nodes(self, frame: Modes, grid: Grid) -> Floats:
        """A signal is known only where there are cells to carry it."""
        as_it_is = self._name in _COLOURS and self._per_area
        own = grid if as_it_is else Grid(self._coloured(frame), grid.rings, per_area=self._per_area)
        if self._field.kind != "scalar":
            return own.nodes[..., 1:]
        if not self.signal:
            return own.nodes[..., :1]
        return np.where(grid.nodes[..., :1] < emptiness(frame), np.nan, own.nodes[..., :1])

    def levels(self, frame: Modes, grid: Grid, points: Floats) -> Floats:
        """In the unit of the bar, at unit vectors (..., 3). `grid` is that of the frame."""
        values = interpolated(self._nodes(frame, grid), points) / self._factor
        return np.asarray(
            values[..., 0] + _ROUNDING if self._field.kind == "scalar" else np.linalg.norm(values, axis=-1)
        )

    def entries(self, cause: str = "truncation") -> list[tuple[Artist, str]]:
        """For the legend: the colours that are not on the bar."""
        if self._name != "density":
            return [(Patch(facecolor=UNSEEN), "few or no cells")] * self.signal
        depth = f" to {number(self.least, 2)}" if self.least < -_ROUNDING else ""
        return [(Patch(facecolor=NEGATIVE), with_unit(f"negative{depth}", cause))]

    def add_bar(self, figure: Figure, top: float) -> None:
        style.colour_bar(figure, self.colours, self.label, (0.25, top, 2.2, 0.09), self._extend)


def emptiness(frame: Modes) -> float:
    """The true density under which a place counts as empty."""
    return float(empty_below(frame)[0] * thinning(frame, frame.times[0]))
