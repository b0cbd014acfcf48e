"""The model itself: its matrix, its eigenvalues, and its Green's functions."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Patch

from morphomodes import analysis
from morphomodes.core.arrays import Floats
from morphomodes.core.units import amount
from morphomodes.data.layout import Layout
from morphomodes.figures import style
from morphomodes.figures.labels import SYMBOLS, plain, scaled_unit, with_unit
from morphomodes.figures.series import column
from morphomodes.figures.wording import number, power_of_ten
from morphomodes.matrix.model import Model

_SIDE = 2.48  # inches


def coupling_matrix(model: Model) -> Figure:
    """The matrix in physical units, and with each mode scaled by its size so that entries can be compared.

    A row is one mode's derivative. Colours are logarithmic in the size of an entry, and white is zero.
    """
    figure = style.canvas(_SIDE + 0.85)
    length, time = plain(model.units.length, 12), plain(model.units.time, 12)
    raw_units = f"ρ ← j: 1/{length};  j ← ρ: {length}/{time}²;  others: 1/{time}"
    for left, title, matrix, unit in (
        (0.36, "Matrix M, in physical units", model.matrix, raw_units),
        (3.94, "Scaled by the size of each mode", model.scaled_matrix, with_unit("Rate", plain(model.units.rate))),
    ):
        axes = style.place(figure, left, 0.35, _SIDE, _SIDE)
        levels, low, high = signed_logarithm(matrix)
        image = show_levels(axes, levels, low, high)
        _mark_blocks(axes, model.layout)
        style.describe(axes, title, "Mode that acts", "Mode that changes", indent=0.2)
        logarithmic_bar(figure, image, unit, (left + _SIDE + 0.08, 0.35, 0.09, _SIDE), low, high)
    return style.finish(figure, model.simulated)


def show_levels(axes: Axes, levels: Floats, low: int, high: int) -> AxesImage:
    top = high - low + 1
    return axes.imshow(levels, cmap=style.SIGNED, vmin=-top, vmax=top, interpolation="none", aspect="auto")


def logarithmic_bar(figure: Figure, image: AxesImage, label: str, where: style.Box, low: int, high: int) -> None:
    decades = range(high, low - 1, -1 if high - low < 4 else -2)
    ticks = {0: "0"} | {s * (e - low + 1): mark + power_of_ten(e) for e in decades for s, mark in ((1, ""), (-1, "−"))}
    style.colour_bar(figure, image, label, where).set_ticks(list(ticks), labels=list(ticks.values()))


def signed_logarithm(matrix: Floats) -> tuple[Floats, int, int]:
    """0 for zero, and otherwise the sign times 1 + the decades above 10^low. Smaller entries count as 10^low."""
    sizes = np.log10(np.abs(matrix[matrix != 0])) if matrix.any() else np.zeros(1)
    high = int(np.ceil(sizes.max()))
    low = int(np.clip(np.floor(np.quantile(sizes, 0.05)), high - 8, high - 1))
    return np.sign(matrix) * (np.log10(np.maximum(np.abs(matrix), 10.0**low)) - low + 1), low, high


def _mark_blocks(axes: Axes, layout: Layout) -> None:
    starts = np.flatnonzero(np.diff(layout.degrees)) + 0.5
    fields = np.flatnonzero(np.diff(layout.fields)) + 0.5
    for rule in (axes.hlines, axes.vlines):
        rule(starts, -0.5, layout.size - 0.5, color=style.PALE, linewidth=0.3)
        rule(fields, -0.5, layout.size - 0.5, color=style.INK, linewidth=0.6)
    middles = [np.flatnonzero(layout.fields == index).mean() for index in range(len(layout.names))]
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(middles, [SYMBOLS.get(name, name) for name in layout.names])
    axes.tick_params(length=0, labelsize=style.FONT)
    axes.tick_params(axis="y", labelrotation=90)
    axes.spines[["top", "right"]].set_visible(True)
    axes.set(xlim=(-0.5, layout.size - 0.5), ylim=(layout.size - 0.5, -0.5))


def eigenvalue_plane(model: Model) -> Figure:
    """The eigenvalues of the matrix in the complex plane. Those to the right of zero grow."""
    figure, (axes,) = style.panels(1, 1, height=1.7)
    factor, unit = scaled_unit(np.abs(model.eigenvalues), model.units.rate)
    values = model.eigenvalues / factor
    reach = float(np.abs(values).max()) or 1.0
    growing = values.real > 1e-9 * reach
    entries: list[tuple[Artist, str]] = []
    for part, colour, marker, label in (
        (values[~growing], style.BLUE, "o", "decaying or steady"),
        (values[growing], style.VERMILION, "^", "growing"),
    ):
        (dots,) = axes.plot(part.real, part.imag, marker, color=colour, markersize=4, markeredgewidth=0, alpha=0.8)
        entries.append((dots, f"{len(part)} {label}"))
    if growing.any():
        fastest = amount(number(1 / model.eigenvalues.real.max(), 2), model.units.time)
        entries[1] = entries[1][0], f"{entries[1][1]}; the fastest by a factor e in {plain(fastest)}"
    left = min(values.real.min(), -0.1 * reach)
    right = max(values.real.max(), 0) * 1.05 - 0.08 * left
    axes.axvspan(0, right, color=style.PALE, alpha=0.5, linewidth=0, zorder=0)
    axes.set(xlim=(1.03 * left, right), ylim=np.array([-1.1, 1.1]) * max(values.imag.max(), 0.1 * reach))
    style.describe(axes, "Eigenvalues", with_unit("Growth rate, Re λ", unit), with_unit("Im λ", unit))
    return style.finish(figure, model.simulated, entries)


def greens_functions(model: Model) -> Figure:
    """The model's Green's functions against angular distance, beside those of the nearest active particles.

    Lines are means over all pairs of points at a distance, and bands their standard deviation.
    """
    table = analysis.kernel_profiles(model)
    figure, row = style.panels(1, 3, key=0.4)
    angles, units = column(table, "angle"), analysis.column_units(table, model.units)
    entries: dict[str, Artist] = {}
    for axes, title, quantities in (
        (row[0], "Flux on flux: trace", {"trace": ("model", style.INK)}),
        (
            row[1],
            "Flux on flux: eigenvalues",
            {
                "eigenvalue_high": ("higher eigenvalue", style.BLUE),
                "eigenvalue_low": ("lower eigenvalue", style.ORANGE),
            },
        ),
        (row[2], "Density on flux: magnitude", {"m_rho_magnitude": ("model", style.INK)}),
    ):
        series = [[column(table, f"{name}_{part}") for part in ("mean", "spread", "theory")] for name in quantities]
        factor, unit = scaled_unit(series, units[f"{next(iter(quantities))}_mean"])
        axes.axhline(0, color=style.PALE, linewidth=0.6, zorder=0)
        for (mean, spread, theory), (label, colour) in zip(series, quantities.values(), strict=True):
            entries[label] = style.curve(axes, angles, mean / factor, spread / factor, color=colour)
            dashed = style.curve(axes, angles, theory / factor, color=colour, linewidth=0.9, linestyle=(0, (3, 1.5)))
        style.describe(axes, title, "Angular distance (°)", unit)
        axes.set(xlim=(0, 180), xticks=[0, 45, 90, 135, 180])
    speed, diffusion = (
        f"{number(table[name][0], 2)} {plain(units[name], 26)}" for name in ("speed", "rotational_diffusion")
    )
    entries["spread over pairs of points (s.d.)"] = Patch(facecolor=style.GREY, alpha=0.25, linewidth=0)
    entries[f"theory, not the cells: particles of\nspeed {speed}, rotational\ndiffusion {diffusion}"] = dashed
    return style.finish(figure, model.simulated, [(artist, label) for label, artist in entries.items()], 3)
