"""What a warning rests on: its frames on a curve, and its place or its cells on the embryo."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from morphomodes.core.notices import Check
from morphomodes.data.cells import Cells
from morphomodes.data.unseen import is_seen
from morphomodes.figures import style
from morphomodes.figures.embryo import frame_rows
from morphomodes.figures.labels import moment, plain
from morphomodes.sphere.points import from_angles

_TURNS, _PACES = ("sudden-turn", "steady-turn"), ("interval-changes", "frames-skipped", "tracks-jump")
_MARK = "#d1495b"


def has_evidence(check: Check) -> bool:
    return bool(check["frames"] or check["place"] or check["code"] in (*_TURNS, "z-scale"))


def check_evidence(cells: Cells, check: Check) -> Figure:
    """A curve over the frames, and one frame's cells from two sides, in the coordinates of the tracks."""
    figure = style.canvas(2.5, style.WIDTH)
    figure.set_layout_engine("constrained")
    curve, *sides = figure.subplots(1, 3, width_ratios=[1.3, 1, 1])
    frames = [frame for frame in check["frames"] if frame < len(cells.times)]
    _curve(curve, cells, check, frames)
    frame = frames[len(frames) // 2] if frames else len(cells.times) // 2
    rows, t = frame_rows(cells, frame), float(cells.times[frame])
    points = cells.surface.positions(cells.directions[rows], t, 0.0 if cells.depth is None else cells.depth[rows])
    named = np.isin(np.full(len(points), -1) if cells.track is None else cells.track[rows], check.get("tracks", ()))
    grid = from_angles(np.arcsin(np.linspace(-0.98, 0.98, 40))[:, None], np.linspace(-np.pi, np.pi, 60)).reshape(-1, 3)
    unseen = cells.surface.positions(grid[~is_seen(cells.unseen, grid, t)], t)
    layers = [(unseen, style.PALE, "not seen"), (points[~named], style.INK, "cells"), (points[named], _MARK, "named")]
    for axes, across in zip(sides, (0, 1), strict=True):
        for dots, colour, label in (layer for layer in layers if len(layer[0])):
            size = float(np.clip(2000 / len(points), 0.4, 5))
            axes.scatter(*dots[:, [across, 2]].T, s=size, color=colour, linewidths=0, label=label, rasterized=True)
        if (place := check["place"]) is not None:
            axes.plot(place[across], place[2], "x", color=_MARK, label="place")
        unit = plain(cells.units.length)
        axes.set(xlabel=f"{'xy'[across]} ({unit})", ylabel=f"z ({unit})")
        axes.set_aspect("equal", adjustable="datalim")
    sides[0].set_title(f"frame {frame}, {moment(t, cells.units)}", fontsize=style.FONT)
    sides[1].legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=4,
        frameon=False,
        fontsize=style.SMALL,
        handletextpad=0,
        columnspacing=0.5,
    )
    return style.finish(figure, cells.simulated)


def _curve(axes: Axes, cells: Cells, check: Check, frames: list[int]) -> None:
    quality, label, series = cells.quality, "Cells", cells.counts.astype(float)
    if quality is not None and quality.turn is not None and check["code"] in _TURNS:
        label, series = "Turn (°)", np.degrees(np.linalg.norm(quality.turn, axis=1))
    elif quality is not None and check["code"] in _PACES:
        label, series = f"Median speed ({plain(cells.units.length)}/{plain(cells.units.time)})", quality.speeds
    axes.plot(series, color=style.INK, linewidth=1)
    axes.plot(frames, series[frames], "o", color=_MARK, markersize=3.5)
    axes.set(xlabel="Frame", ylabel=label, ylim=(0, 1.1 * series.max() or 1))
    axes.set_title(check["code"], fontsize=style.FONT)
