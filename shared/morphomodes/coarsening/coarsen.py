"""The step from cells to compressed modes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from morphomodes.coarsening import checks, halves
from morphomodes.coarsening.continuity import Continuity
from morphomodes.coarsening.signals import field_name, signal_modes, signals_of
from morphomodes.coarsening.sums import harmonic_sums, mean_modes
from morphomodes.core.arrays import Floats, Ints
from morphomodes.core.errors import DataError, MorphomodesError
from morphomodes.core.notices import Notice, checks_behind
from morphomodes.core.progress import Progress, announce, part, silent
from morphomodes.data import chebyshev
from morphomodes.data.cells import Cells
from morphomodes.data.layout import Field, Layout
from morphomodes.data.modes import SOURCE, Modes
from morphomodes.data.provenance import Provenance
from morphomodes.parameters.coarsening import CoarsenParameters


def coarsen(
    cells: Cells,
    parameters: CoarsenParameters | None = None,
    *,
    signals: Sequence[str] | None = None,
    progress: Progress = silent,
    **options: Any,
) -> Modes:
    """Coarse-grain cells into harmonic modes, with error bars from halves of the embryo, and compress them in time.

    Each layer gets modes of its own, and each of `signals` a further field: by default, the columns that were read as
    signals. `options` are the fields of `CoarsenParameters`: `k`, `l_max`, `n_max`, `j1`, `radius` and `seed`.
    """
    cells = replace(cells, columns=signals_of(cells, signals))
    chosen, share = CoarsenParameters.resolve(parameters, options), 1 / (1 + len(cells.layers))
    modes, layers, warnings = _modes_of(cells, chosen, part(progress, 0, share)), {}, []
    for index, name in enumerate(cells.layers if len(cells.layers) > 1 else (), 1):
        layer = cells.of_layer(name)
        own = chosen.model_copy(update={"radius": modes.radius * layer.radius / cells.radius})
        try:
            layers[name] = _modes_of(layer, own, part(progress, index * share, (index + 1) * share, f"{name}: "))
        except MorphomodesError as error:
            warnings.append(
                Notice.of("layer-left-out", "caution", f"The layer {name!r} has no modes of its own. {error}")
            )
    found = checks_behind(warnings, modes.provenance["checks"])
    said = cells.warnings + announce([*modes.warnings, *warnings])
    return modes.replace(layers=layers, warnings=said, provenance={**modes.provenance, "checks": found})


def _modes_of(cells: Cells, chosen: CoarsenParameters, progress: Progress) -> Modes:
    """With only the warnings of this step."""
    if len(cells.times) < 3:
        raise DataError(f"The cells span {len(cells.times)} frames, and a series in time needs 3. Give more frames.")
    if not cells.counts.all():
        raise DataError(f"Frame {cells.counts.argmin()} has no cells. Leave it out of the cells' times.")
    layout, radius, units = Layout(chosen.l_max), chosen.radius or cells.radius, halves.units_of(cells)
    degree, warnings = chebyshev.choose_degree(cells.times, chosen.n_max)

    progress("summing harmonics", 0.0)
    group = halves.deal(cells.lineage if units is None else units, chosen.seed)
    bins, versions = cells.frame.astype(np.int64) * halves.GROUPS + group, slice(1 if units is None else None)
    series, counts = _whole_and_halves(cells, bins, layout, chosen.k)
    series, counts = series[versions], counts[versions]
    series *= layout.scales(radius)

    progress("compressing in time", 0.7)
    continuity = Continuity(cells, group, series, counts, layout, chosen.k, degree, radius)
    origin, record = continuity.chosen(chosen.j1, Modes(cells.times, series[0], radius).rounding[layout.j1.start])
    smooth, signals = continuity.compressed(origin), dict[str, str]()
    for column in cells.columns:
        signals[field_name(column, [*layout.names, SOURCE.name, *signals])] = column
        raw = signal_modes(cells, column, bins, chosen.k, chosen.l_max)[versions]
        fitted = chebyshev.design_matrix(cells.times, degree) @ chebyshev.fit(cells.times, raw, degree, cells.counts)
        series, smooth = np.concatenate([series, raw], axis=-1), np.concatenate([smooth, fitted], axis=-1)

    warnings += checks.no_halves(units) + checks.blind_degrees(chosen.k, chosen.l_max)
    warnings += checks.flux_origin(continuity, chosen.j1, origin, record) + checks.unseen_flow(cells)
    warnings += checks.coarse_signals(chosen.l_max) if signals else []
    resolved = chosen.model_copy(update={"n_max": degree, "radius": radius, "j1": origin}).model_dump(mode="json")
    made: Provenance = {**cells.provenance, "coarsen": resolved, "continuity": record, "signals": signals}
    return Modes(
        cells.times,
        smooth[0],
        radius,
        replicates=None if units is None else smooth[1:],
        raw=series[0],
        raw_replicates=None if units is None else series[1:],
        cell_counts=cells.counts,
        k=chosen.k,
        n_max=degree,
        j1=origin,
        units=cells.units,
        name=cells.name,
        simulated=cells.simulated,
        warnings=tuple(warnings),
        provenance={**made, "checks": checks_behind(warnings, made.get("checks", ()))},
        further=tuple(map(Field, signals)),
        shape=(shape := cells.shape) and shape.scaled(radius / cells.radius),
        unseen=cells.unseen,
    )


def _whole_and_halves(cells: Cells, bins: Ints, layout: Layout, k: float) -> tuple[Floats, Ints]:
    """Unit-sphere modes (1 + halves, frames, modes), the whole embryo first, and the number of cells behind each."""
    size = len(cells.times) * halves.GROUPS
    sums, counts = map(
        halves.whole_and_halves, harmonic_sums(cells.directions, cells.angular_velocities, bins, size, layout)
    )
    series = np.ascontiguousarray(mean_modes(sums, counts, layout, k))
    for flux, measured in zip(series[..., layout.flux], counts[..., 1] > 0, strict=True):
        # A frame in which no cell has a velocity says nothing about the flux: it must not pull the fit to zero.
        if measured.any() and not measured.all():
            for mode in flux.T:
                mode[~measured] = np.interp(cells.times[~measured], cells.times[measured], mode[measured])
    # In a nearly empty frame a half may have no cell. The fit all but ignores that frame, so the whole can stand in.
    np.copyto(series, series[:1].copy(), where=counts[..., :1] == 0)
    if not counts[0, :, 1].any():
        raise DataError("No cell has a velocity, because no track spans two frames. Link the cells into tracks.")
    return series, counts[..., 0]
