"""What the report's script needs to draw the globes: the modes of some frames, their defects, and the colours."""

import base64
from typing import Any

import numpy as np
import polars as pl
from matplotlib.colors import to_rgb

from morphomodes import analysis
from morphomodes.analysis.occupancy import empty_below, even_density, field_ranges
from morphomodes.analysis.time_range import snapshots
from morphomodes.core.arrays import Floats
from morphomodes.data.layout import Layout
from morphomodes.data.modes import Modes
from morphomodes.figures import sheet, style
from morphomodes.figures.defaults import inner, spread_frames
from morphomodes.figures.maps import caveat
from morphomodes.figures.wording import at_time, number
from morphomodes.report.run import Embryo, Run

_MOST_FRAMES = 240
_MOST_NUMBERS = 240_000  # of all globes together: 1.3 MB of the report
_LARGEST = 1e30  # within single precision


def globe_data(run: Run) -> dict[str, Any]:
    numbers = sum(Layout(embryo.modes.l_max).size for embryo in run.embryos)
    numbers += len(run.embryos) * run.model.layout.size if run.model else 0
    frames = int(np.clip(_MOST_NUMBERS // numbers, 2, _MOST_FRAMES))
    look = {
        "density": _bytes(sheet.field_colours("density")(np.arange(256))[:, :3]),
        "flux": _bytes(sheet.field_colours("flux")(np.arange(256))[:, :3]),
        "negative": _bytes(np.array(to_rgb(sheet.NEGATIVE))),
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
    _, density, flux = field_ranges(data)[:, inner(len(frames))].max(axis=1).tolist()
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
    return {
        "times": [at_time(time, modes.units) for time in data.times],
        "caveats": [caveat(modes, time) for time in data.times],
        "opening": 3 * len(frames) // 4,
        "densityTop": density,
        "scales": {
            "density": f"{number(density, 2)} × even spread",
            "flux": f"{number(flux, 2)} {modes.units.flux}",
        },
        "sides": sides,
    }


def _side(modes: Modes, found: pl.DataFrame, strongest_flux: float) -> dict[str, Any]:
    scales = np.where(modes.layout.fields == 0, even_density(modes), strongest_flux or 1.0)
    values = np.clip(modes.values / scales, -_LARGEST, _LARGEST).astype("<f4")
    defects: list[list[Any]] = [[] for _ in modes.times]
    columns = "frame", pl.col("x", "y", "z").round(3), "charge", pl.col("among_cells").cast(pl.Int8)
    for frame, *defect in found.drop_nulls("among_cells").select(*columns).iter_rows():
        defects[frame].append(defect)
    return {
        "lMax": modes.l_max,
        "modes": base64.b64encode(values.tobytes()).decode(),
        "emptyBelow": (empty_below(modes) / even_density(modes)).round(3).tolist(),
        "defects": defects,
    }
