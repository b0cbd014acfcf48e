"""What the report's script needs to draw the globes: the modes of some frames, their defects, the shape and colours."""

import base64
from typing import Any

import numpy as np
import polars as pl
from matplotlib.colors import to_rgb

from morphomodes import analysis
from morphomodes.analysis.occupancy import empty_below, even_density
from morphomodes.analysis.time_range import snapshots
from morphomodes.analysis.true_fields import thinning
from morphomodes.core.arrays import Floats
from morphomodes.data.layout import Layout
from morphomodes.data.modes import Modes
from morphomodes.figures import scale, sheet, style
from morphomodes.figures.defaults import inner, spread_frames
from morphomodes.figures.grid import outgrows_one_scale, true_ranges
from morphomodes.figures.maps import caveat
from morphomodes.figures.wording import at_time, number
from morphomodes.report.run import Embryo, Run
from morphomodes.sphere.harmonics import quadrature, scalar_harmonics, vector_harmonics

_MOST_FRAMES = 240
_MOST_NUMBERS = 240_000  # of all globes together: 1.3 MB of the report
_LARGEST = 1e30  # within single precision
_SHAPE, _MOST_SHAPES = Layout(12), 40


def globe_data(run: Run) -> dict[str, Any]:
    numbers = sum(Layout(embryo.modes.l_max).size for embryo in run.embryos)
    numbers += len(run.embryos) * run.model.layout.size if run.model else 0
    numbers += sum(embryo.modes.shape is not None for embryo in run.embryos) * _SHAPE.size // 4
    frames = int(np.clip(_MOST_NUMBERS // numbers, 2, _MOST_FRAMES))
    look = {
        "density": _bytes(scale.field_colours("density")(np.arange(256))[:, :3]),
        "flux": _bytes(scale.field_colours("flux")(np.arange(256))[:, :3]),
        "negative": _bytes(np.array(to_rgb(scale.NEGATIVE))),
        "unseen": _bytes(np.array(to_rgb(sheet.UNSEEN))),
        "ink": sheet.FLOW,
        "faint": sheet.FAINT_FLOW,
        "grey": style.GREY,
        "saddle": style.BLUE,
    }
    return {"look": look, "scenes": [_scene(embryo, frames) for embryo in run.embryos]}


def _bytes(colours: Floats) -> Any:
    return np.round(255 * colours).astype(int).tolist()


def _scene(embryo: Embryo, most: int) -> dict[str, Any]:
    modes = embryo.modes.limited_to(Layout(embryo.modes.l_max))
    frames = spread_frames(len(modes.times), most)
    data = snapshots(modes, modes.times[frames])
    relative = outgrows_one_scale(data)
    _, density, flux = true_ranges(data, per_area=not relative)[:, inner(len(frames))].max(axis=1).tolist()
    density = max(density / even_density(data), 1.5)
    kept = embryo.defects.filter(pl.col("frame").is_in(frames.tolist()))
    kept = kept.with_columns(frame=pl.Series(np.searchsorted(frames, kept["frame"].to_numpy())))
    label = "The model's solution" if embryo.solved else "Simulated data" if modes.simulated else "Data"
    sides = [_side(data, kept, flux) | {"label": label, "first": 0}]
    if embryo.fit is not None:
        solution = embryo.fit.solution
        reached = np.flatnonzero((data.times >= solution.times[0]) & (data.times <= solution.times[-1]))
        if len(reached):
            solved = snapshots(solution, data.times[reached])
            degrees = f", up to degree {solved.l_max}" if solved.l_max < modes.l_max else ""
            side = _side(solved, analysis.find_defects(solved), flux)
            sides.append(side | {"label": f"Model{degrees}", "first": int(reached[0])})
    caps = np.empty((0, 6)) if modes.unseen is None else modes.unseen
    return {
        "times": [at_time(time, modes.units) for time in data.times],
        "caveats": [caveat(modes, time) for time in data.times],
        "unseen": [caps[(caps[:, 4] <= t) & (t <= caps[:, 5]), :4].round(4).tolist() for t in data.times],
        "opening": 3 * len(frames) // 4,
        "densityTop": density,
        "scales": {
            "density": f"{number(density, 2)} × even spread{' at that time' * relative}",
            "flux": f"{number(flux, 2)} {modes.units.flux}",
        },
        "sides": sides,
        "shape": None if data.shape is None else _shape(data, int(np.clip(most // 4, 2, _MOST_SHAPES))),
    }


def _shape(data: Modes, most: int) -> dict[str, Any]:
    """The rays to the surface at some key frames, as mode vectors. `reach` is the longest, in radii of the modes."""
    times, (nodes, weights) = data.times[spread_frames(len(data.times), most)], quadrature(3 * _SHAPE.l_max)
    rays = np.array([data.surface.rays(nodes, t) for t in times])
    reach = 1.01 * np.linalg.norm(rays, axis=-1).max()
    rays *= weights[:, None] / reach
    outward = np.sum(rays * nodes, axis=-1) @ scalar_harmonics(nodes, _SHAPE.l_max).T
    along = np.tensordot(rays, np.concatenate(vector_harmonics(nodes, _SHAPE.l_max)), ((1, 2), (1, 2)))
    return {
        "lMax": _SHAPE.l_max,
        "modes": _packed(np.hstack([outward, along]) / _SHAPE.squared_norms),
        "keys": np.interp(data.times, times, np.arange(len(times))).round(3).tolist(),
        "thinning": thinning(data, data.times).round(5).tolist(),
        "relative": outgrows_one_scale(data),
        "reach": float(reach / data.radius),
    }


def _packed(values: Floats) -> str:
    return base64.b64encode(np.clip(values, -_LARGEST, _LARGEST).astype("<f4").tobytes()).decode()


def _side(modes: Modes, found: pl.DataFrame, strongest_flux: float) -> dict[str, Any]:
    scales = np.where(modes.layout.fields == 0, even_density(modes), strongest_flux or 1.0)
    defects: list[list[Any]] = [[] for _ in modes.times]
    columns = "frame", pl.col("x", "y", "z").round(3), "charge", pl.col("among_cells").cast(pl.Int8)
    for frame, *defect in found.drop_nulls("among_cells").select(*columns).iter_rows():
        defects[frame].append(defect)
    return {
        "lMax": modes.l_max,
        "modes": _packed(modes.values / scales),
        "emptyBelow": (empty_below(modes) / even_density(modes)).round(3).tolist(),
        "defects": defects,
    }
