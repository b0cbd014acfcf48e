"""The table of defects."""

from itertools import pairwise

import numpy as np
import polars as pl

from morphomodes.analysis.defects.linking import link
from morphomodes.analysis.defects.records import Zeros
from morphomodes.analysis.defects.zeros import status, zeros_by_frame
from morphomodes.analysis.error_bars import mean_over_halves, ratio
from morphomodes.analysis.fields import basis_in_chunks
from morphomodes.analysis.occupancy import with_among_cells
from morphomodes.analysis.tables import components, tidy
from morphomodes.analysis.time_range import without_false_flux
from morphomodes.core.arrays import Floats, Ints
from morphomodes.core.progress import Progress, announce, part, silent
from morphomodes.data.layout import Layout
from morphomodes.data.modes import Modes
from morphomodes.sphere.points import to_angles

_TROUBLE = {
    "zero-field": "The flux is zero everywhere in {}, so there are no defects to find.",
    "degenerate": "The flux vanishes along a line or over an area in {}, so defects cannot be counted there.",
    "unresolved": "Rounding error hides the number or the place of some zeros of the flux in {}.",
}


def find_defects(modes: Modes, *, progress: Progress = silent) -> pl.DataFrame:
    """Every zero of the flux in every frame, classified and linked into tracks: one row per zero and frame.

    `x`, `y`, `z` are on the unit sphere. `kind` is source, sink, vortex, spiral or saddle, or higher-order where the
    Jacobian is singular. Where `status` is ok, the frame's rows are all its zeros, each to 1e-8, and their charges sum
    to +2. Otherwise it is degenerate (a line of zeros), zero-field or unresolved, and the frame has no tracks.

    A truncated series also has zeros where there are no cells, and noise makes zeros where the flux is weak:
    see `among_cells`, `relative_density` (1 is the sphere's mean) and `position_error` (from sampling, in degrees).
    """
    modes = without_false_flux(modes.limited_to(Layout(modes.l_max)))
    frames = zeros_by_frame(modes.values, modes.layout, part(progress, 0, 0.5))
    statuses = np.array([status(zeros) for zeros in frames])
    announce(
        f"{text.format(f'{count} of {len(frames)} frames')} Their rows have the status '{name}'."
        for name, text in _TROUBLE.items()
        if (count := (statuses == name).sum())
    )
    progress("linking defects", 0.5)
    links = link(modes.values, modes.layout, frames, statuses == "ok")
    zeros, frame = np.concatenate(frames), np.repeat(np.arange(len(frames)), [len(zeros) for zeros in frames])
    table = tidy(_describe(modes, zeros, frame) | {"status": statuses[frame]} | vars(links))
    tracked = pl.col("track") >= 0
    return (
        table.with_columns(
            pl.col("charge").cast(pl.Int64),
            pl.col("track", "origin_event", "fate_event").replace(-1, None),
            pl.when(tracked).then(pl.col("origin", "fate")),
            lifetime=pl.when(tracked).then((pl.col("t").max() - pl.col("t").min()).over("track")),
        )
        .select(pl.exclude("origin", "fate", "^.*_event$"), "origin", "fate", "origin_event", "fate_event")
        .sort("frame", "track", maintain_order=True)
        .pipe(with_among_cells, modes)
    )


def _describe(modes: Modes, zeros: Zeros, frame: Ints) -> dict[str, np.ndarray]:
    points, jacobian = zeros["point"], zeros["jacobian"]
    density, flux_error = _local_fields(modes, points, frame)
    latitude, longitude = np.degrees(to_angles(points))
    # A flux error of any direction moves the zero by the inverse Jacobian, whose norm is |A| / |det A|.
    size = np.abs(jacobian).max(axis=(1, 2))
    (a, b), (c, d) = np.moveaxis(jacobian / size[:, None, None], 0, -1)
    shift = flux_error / size * np.sqrt((a * a + b * b + c * c + d * d) / 2) / np.abs(a * d - b * c)
    radius = modes.radius
    return (
        {"frame": frame, "t": modes.times[frame]}
        | components(points)
        | {"charge": zeros["charge"], "kind": zeros["kind"], "density": density}
        | {"relative_density": ratio(density, modes.values[frame, 0] / np.sqrt(4 * np.pi))}
        | {"latitude": latitude, "longitude": longitude}
        | {"divergence": (a + d) * size / radius, "curl": (c - b) * size / radius}
        | {"position_error": np.minimum(np.degrees(shift), 180), "precision": zeros["precision"]}
    )


def _local_fields(modes: Modes, points: Floats, frame: Ints) -> tuple[Floats, Floats]:
    """The density and the sampling error of the flux at each point, in that point's own frame."""
    layout, halves = modes.layout, np.empty((0, *modes.values.shape)) if modes.replicates is None else modes.replicates
    density, squares = np.empty(len(points)), np.empty((len(halves), len(points)))
    for run, scalars, vectors in basis_in_chunks(points, layout):
        frames = frame[run]
        density[run] = np.einsum("pa,ap->p", modes.values[frames, layout.rho], scalars)
        for first, last in pairwise([0, *np.flatnonzero(np.diff(frames)) + 1, len(frames)]):
            # The flux of the whole is zero here, so that of a half is its error.
            flux = halves[:, frames[first], layout.flux] @ vectors[:, first:last].reshape(len(vectors), -1)
            squares[:, run][:, first:last] = (flux.reshape(len(halves), last - first, 3) ** 2).sum(axis=-1)
    return density, np.sqrt(mean_over_halves(squares))
