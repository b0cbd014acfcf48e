"""The modes themselves: heat maps over time, and the kernels that made them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from morphomodes.core.arrays import Floats
from morphomodes.data.modes import Modes
from morphomodes.figures import style
from morphomodes.figures.defaults import inner
from morphomodes.figures.labels import DEGREE, field_title, plain, scaled_unit, with_unit
from morphomodes.figures.wording import number
from morphomodes.parameters.coarsening import CoarsenParameters
from morphomodes.sphere.smoothing import degree_gains, half_width, kernel_profile

_MOST_RULED = 10


def mode_heat_map(modes: Modes) -> Figure:
    """Every mode of degree 1 and up over time, for each field. Within a degree, m runs from -l downward to l."""
    figure, grid = style.field_panels(modes.layout, height=2.1, key=0.1, below=0.95)
    # Every degree gets the same height, or the low ones, which matter most, would shrink to a line at high l_max.
    l, m = modes.layout.degrees[modes.layout.j1], modes.layout.orders[modes.layout.j1]
    rows = np.append(l + (m + l) / (2 * l + 1), modes.l_max + 1) - 0.5
    for field, axes in grid:
        values = modes.values[:, modes.layout.varying(field.name)].T
        size = np.abs(values[:, inner(len(modes.times))]).max()
        factor, unit = scaled_unit(size, modes.units.spell(field.unit))
        peak = size / factor or 1.0
        image = axes.pcolorfast(
            cell_edges(modes.times), rows, values / factor, cmap=style.SIGNED, vmin=-peak, vmax=peak
        )
        style.over_time(axes, modes.times, modes.units, field_title(field.name), f"Degree {DEGREE}", indent=0.2)
        _mark_degrees(axes, modes.l_max)
        left, top, width, height = style.box(axes)
        extend = "both" if np.abs(values).max() > size else "neither"
        style.colour_bar(figure, image, with_unit("Amplitude", unit), (left, top + height + 0.47, width, 0.08), extend)
    return style.finish(figure, modes.simulated)


def cell_edges(centres: Floats) -> Floats:
    """The edges of a heat map's cells, halfway between increasing centres."""
    before, after = np.diff(centres)[[0, -1]] if len(centres) > 1 else (1.0, 1.0)
    return np.concatenate([centres[:1] - before / 2, (centres[1:] + centres[:-1]) / 2, centres[-1:] + after / 2])


def _mark_degrees(axes: Axes, l_max: int) -> None:
    degrees = np.arange(1, l_max + 1)
    if l_max <= _MOST_RULED:
        axes.hlines(degrees[1:] - 0.5, 0, 1, transform=axes.get_yaxis_transform(), color=style.INK, linewidth=0.4)
    axes.set(yticks=degrees[:: 1 + (l_max - 1) // _MOST_RULED], ylim=(l_max + 0.5, 0.5))
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right"]].set_visible(True)


def smoothing_kernels(k: float = 6.0, l_max: int = 4, radius: float | None = None, unit: str = "") -> Figure:
    """The kernels of density and flux on the unit sphere, and their gain for each degree, beside k / 3 and 3 k.

    With a `radius` in `unit`, the legend gives each kernel's half-width as a length, and otherwise as an angle.
    """
    CoarsenParameters.resolve(None, {"k": k, "l_max": l_max, "radius": radius})
    figure, (density, flux, gains) = style.panels(1, 3)
    family = list(dict.fromkeys([k, max(2.0, round(k / 3)), round(3 * k)]))
    angles, top = np.linspace(0, min(np.pi / 2, 3 * half_width(min(family))), 400), max(10, l_max + 2)
    entries = []
    for index, each in enumerate(family):
        look = style.line_style(index)
        look["linewidth"] = 1.0 if index else 1.8
        line = style.curve(density, np.degrees(angles), kernel_profile(np.cos(angles), each), **look)
        style.curve(flux, np.degrees(angles), kernel_profile(np.cos(angles), each - 1), **look)
        style.curve(gains, np.arange(top + 1.0), degree_gains(each, top), marker="o", markersize=2, **look)
        width = half_width(each)
        size = f"{number(np.degrees(width), 2)}°" if radius is None else f"{number(width * radius)} {plain(unit, 12)}"
        entries.append((line, f"k = {each:g}, half-width {size}"))
    for axes, title in ((density, "Density kernel f"), (flux, "Flux kernel g")):
        style.describe(axes, title, "Angular distance (°)", "Weight (1/sr)")
        axes.set(xlim=(0, np.degrees(angles[-1])), ylim=(0, None))
    gains.axvspan(l_max + 0.5, top, color=style.PALE, alpha=0.5, linewidth=0)
    gains.text(top, 1.0, "not kept ", ha="right", va="bottom", fontsize=style.SMALL, color=style.GREY)
    gains.set(xlim=(0, top), ylim=(-0.1, 1.12))
    style.describe(gains, "Gain for the density", f"Degree {DEGREE}", "Share of the amplitude")
    style.legend(figure, entries)
    return figure
