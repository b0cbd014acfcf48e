"""The step from cells to compressed modes."""

from typing import Any

import numpy as np

from morphomodes.coarsening import checks, halves
from morphomodes.coarsening.sums import harmonic_sums, mean_modes
from morphomodes.core.arrays import Floats
from morphomodes.core.errors import DataError
from morphomodes.core.progress import Progress, announce, silent
from morphomodes.data import chebyshev
from morphomodes.data.cells import Cells
from morphomodes.data.layout import Layout
from morphomodes.data.modes import Modes
from morphomodes.parameters.coarsening import CoarsenParameters


def coarsen(
    cells: Cells, parameters: CoarsenParameters | None = None, *, progress: Progress = silent, **options: Any
) -> Modes:
    """Coarse-grain cells into harmonic modes, with error bars from halves of the embryo, and compress them in time.

    `options` are the fields of `CoarsenParameters`: `k`, `l_max`, `n_max`, `j1`, `radius` and `seed`.
    """
    chosen = CoarsenParameters.resolve(parameters, options)
    if len(cells.times) < 3:
        raise DataError(f"The cells span {len(cells.times)} frames, and a series in time needs 3. Give more frames.")
    if not cells.counts.all():
        raise DataError(f"Frame {cells.counts.argmin()} has no cells. Leave it out of the cells' times.")
    layout, radius = Layout(chosen.l_max), chosen.radius or cells.radius
    degree, warnings = chebyshev.choose_degree(cells.times, chosen.n_max)

    progress("summing harmonics", 0.0)
    series = _whole_and_halves(cells, layout, chosen)
    series *= layout.scales(radius)
    has_halves = cells.lineage.max() + 1 >= halves.FEWEST_LINEAGES
    if not has_halves:
        series = series[:1]
        warnings.append("There are too few lineages to split the embryo into halves, so there are no error bars.")

    progress("compressing in time", 0.7)
    smooth = chebyshev.compress(
        cells.times, series, layout, degree, radius, continuity=chosen.j1 == "continuity", counts=cells.counts
    )
    resolved = chosen.model_copy(update={"n_max": degree, "radius": radius})
    modes = Modes(
        cells.times,
        smooth[0],
        radius,
        replicates=smooth[1:] if has_halves else None,
        raw=series[0],
        raw_replicates=series[1:] if has_halves else None,
        cell_counts=cells.counts,
        k=chosen.k,
        n_max=degree,
        j1=chosen.j1,
        units=cells.units,
        name=cells.name,
        simulated=cells.simulated,
        provenance={**cells.provenance, "coarsen": resolved.model_dump(mode="json")},
    )
    warnings += (
        checks.blind_degrees(chosen.k, chosen.l_max) + checks.disagreeing_fluxes(modes) + checks.unseen_flow(cells)
    )
    return modes.replace(warnings=cells.warnings + announce(warnings))


def _whole_and_halves(cells: Cells, layout: Layout, chosen: CoarsenParameters) -> Floats:
    """Unit-sphere modes (1 + halves, frames, modes): the whole embryo first."""
    frames = len(cells.times)
    bins = cells.frame.astype(np.int64) * halves.GROUPS + halves.deal(cells.lineage, chosen.seed)
    sums, counts = harmonic_sums(cells.directions, cells.angular_velocities, bins, frames * halves.GROUPS, layout)
    members = np.vstack([np.ones(halves.GROUPS), halves.membership()])
    sums = (members @ sums.reshape(frames, halves.GROUPS, -1)).swapaxes(0, 1)
    counts = (members.astype(np.int64) @ counts.reshape(frames, halves.GROUPS, 2)).swapaxes(0, 1)
    series = np.ascontiguousarray(mean_modes(sums, counts, layout, chosen.k))
    for flux, measured in zip(series[..., layout.flux], counts[..., 1] > 0, strict=True):
        # A frame in which no cell has a velocity says nothing about the flux: it must not pull the fit to zero.
        if measured.any() and not measured.all():
            for mode in flux.T:
                mode[~measured] = np.interp(cells.times[~measured], cells.times[measured], mode[measured])
    # In a nearly empty frame a half may have no cell. The fit all but ignores that frame, so the whole can stand in.
    np.copyto(series, series[:1].copy(), where=counts[..., :1] == 0)
    if not counts[0, :, 1].any():
        raise DataError("No cell has a velocity, because no track spans two frames. Link the cells into tracks.")
    return series
