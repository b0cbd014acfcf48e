"""The cells before they are coarse-grained: their tracks, their places on the surface, and the quality checks."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from morphomodes.core.arrays import Floats, Ints
from morphomodes.core.errors import DataError, ParameterError
from morphomodes.data.cells import Cells
from morphomodes.data.tracks import Tracks
from morphomodes.figures import style
from morphomodes.figures.defaults import chosen_times
from morphomodes.figures.labels import moment, plain, scaled_unit, with_unit
from morphomodes.figures.surface import Shelf
from morphomodes.preprocessing.quality import THICK
from morphomodes.sphere.surface import Surface

_MOST_CELLS, _MOST_TRACKS, _MOST_STEPS = 20_000, 300, 60


def frame_rows(cells: Cells, frame: int) -> slice:
    """The rows of a frame, thinned evenly if there are more than a picture can show."""
    first, last = np.searchsorted(cells.frame, [frame, frame + 1])
    return slice(first, last, 1 + (last - first) // _MOST_CELLS)


def dot_area(cells: Cells, radius: float) -> float:
    """In square points, for a sphere of this radius in inches: the more cells, the smaller."""
    return float(np.clip(6000 * radius**2 / cells.counts.max(), 0.6, 14))


def nearest_frames(cells: Cells, times: Floats) -> Ints:
    first, last = cells.times[0], cells.times[-1]
    if not ((times >= first - 1e-9 * (last - first)) & (times <= last + 1e-9 * (last - first))).all():
        raise ParameterError(f"These cells span t = {first:g} to {last:g}. Choose times in that range.")
    return np.asarray(np.abs(cells.times - times[:, None]).argmin(axis=1))


def cells_on_sphere(cells: Cells, times: ArrayLike | None = None) -> Figure:
    """The cells in the frames nearest to these times (by default four), coloured by speed, on their own surface."""
    frames = np.unique(nearest_frames(cells, chosen_times(cells.times, times, 4)))
    rows = [frame_rows(cells, frame) for frame in frames]
    surface, when = cells.shape or Surface.sphere(cells.radius), cells.times[frames]
    steps = [
        surface.vectors(cells.directions[own], cells.angular_velocities[own], t)
        for own, t in zip(rows, when, strict=True)
    ]
    speeds = [np.linalg.norm(step, axis=1) for step in steps]
    known = np.concatenate(speeds)[np.isfinite(np.concatenate(speeds))]
    top = (float(np.quantile(known, 0.98)) if len(known) else 0.0) or 1.0
    factor, unit = scaled_unit(top, f"{cells.units.length}/{cells.units.time}")
    colours = ScalarMappable(Normalize(0, top / factor), "viridis")
    shelf = Shelf(surface, when, cells.units.length)
    for slot, (frame, own, speed) in enumerate(zip(frames, rows, speeds, strict=True)):
        shades = colours.to_rgba(np.nan_to_num(speed / factor))
        shades[np.isnan(speed)] = (0.55, 0.55, 0.55, 1)
        shelf.body(slot)
        places, near = shelf.project(slot, cells.directions[own])
        for kept, colour in ((~near, [style.PALE]), (near, shades[near])):
            dots: dict[str, Any] = {"s": dot_area(cells, shelf.size(slot)), "linewidths": 0, "rasterized": True}
            shelf.axes.scatter(places[kept, 0], places[kept, 1], c=colour, zorder=2, **dots)
        shelf.title(slot, f"{moment(cells.times[frame], cells.units)}, {cells.counts[frame]} cells")
    style.colour_bar(shelf.figure, colours, with_unit("Speed", unit), (0.25, shelf.height, 1.8, 0.08))
    far = Line2D([], [], linestyle="", marker="o", markersize=3, color=style.PALE)
    return shelf.finish(cells.simulated, [(far, "on the far side")])


def quality_checks(cells: Cells) -> Figure:
    """Cells per frame, the fitted radius, the thickness of the shell, and the share of the surface with cells."""
    quality = cells.quality
    if quality is None:
        raise DataError("These cells have no quality checks, because they do not come from tracks. Use preprocess.")
    figure, row = style.panels(1, 4, height=1.1, key=0.05, right=0.08)
    for axes, title, values, unit in (
        (row[0], "Cells per frame", quality.counts, ""),
        (row[1], "Fitted radius" if quality.surface == "sphere" else "Mean radius", quality.radii, cells.units.length),
        (row[2], "Shell thickness", 100 * quality.spread, "s.d., % of radius"),
        (row[3], "Cover", 100 * quality.cover, "% of the surface"),
    ):
        as_it_is = axes in row[2:] or (not unit and values.max() < 1e4)
        factor, unit = (1.0, unit) if as_it_is else scaled_unit(values, unit)
        style.curve(axes, cells.times, values / factor, color=style.BLUE)
        style.over_time(axes, cells.times, cells.units, title, unit or "Cells")
        axes.set_ylim(0, 1.1 * values.max() / factor or 1)
    row[2].axhline(100 * THICK, color=style.VERMILION, linewidth=0.8, linestyle=(0, (3, 1.5)))
    free_side = "top" if np.median(quality.spread) > THICK else "bottom"
    row[2].text(
        cells.times[-1], 100 * THICK, "thin up to here", ha="right", va=free_side, fontsize=6, color=style.VERMILION
    )
    row[2].set_ylim(0, 125 * max(THICK, quality.spread.max()))
    row[3].set_ylim(0, 104)
    return style.finish(figure, cells.simulated)


def track_overview(tracks: Tracks) -> Figure:
    """A sample of the tracks as they are in the file, seen along each axis and coloured by time."""
    table = tracks.table
    ids = table["track_id"].unique().sort()
    sample = ids.gather_every(1 + len(ids) // _MOST_TRACKS)
    stride = 1 + pl.len().over("track_id") // _MOST_STEPS
    shown = table.filter(
        pl.col("track_id").is_in(sample.implode()), pl.int_range(pl.len()).over("track_id") % stride == 0
    )
    points, times = shown.select("x", "y", "z").to_numpy(), shown["t"].to_numpy()
    factor, unit = scaled_unit(points, tracks.units.length)
    points, linked = points / factor, np.diff(shown["track_id"].to_numpy()) == 0
    alone = ~(np.append(linked, False) | np.append(False, linked))
    colours = ScalarMappable(Normalize(times.min(), times.max()), "viridis")
    middle, reach = (points.max(axis=0) + points.min(axis=0)) / 2, 0.53 * np.ptp(points, axis=0).max() or 1.0
    figure, row = style.panels(1, 3, height=1.7, key=0.05, below=0.95)
    for axes, pair in zip(row, ([0, 1], [0, 2], [1, 2]), strict=True):
        steps = np.stack([points[:-1, pair], points[1:, pair]], axis=1)[linked]
        axes.add_collection(LineCollection(list(steps), colors=colours.to_rgba(times[1:][linked]), linewidths=0.5))
        axes.scatter(points[alone, pair[0]], points[alone, pair[1]], s=2, c=colours.to_rgba(times[alone]), linewidths=0)
        across, up = (with_unit("xyz"[axis], unit) for axis in pair)
        style.describe(axes, f"Seen along {'xyz'[3 - sum(pair)]}", across, up)
        xlim, ylim = ((middle[axis] - reach, middle[axis] + reach) for axis in pair)
        axes.set(xlim=xlim, ylim=ylim)
    label = f"{with_unit('Time', plain(tracks.units.time))}, on {len(sample)} of {len(ids)} tracks"
    style.colour_bar(figure, colours, label, (2.4, 2.53, 2.4, 0.08))
    return style.finish(figure, tracks.simulated)
