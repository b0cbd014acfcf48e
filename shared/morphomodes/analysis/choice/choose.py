"""The study of one embryo's cells from which parameters are chosen."""

from typing import Any

import numpy as np
import polars as pl

from morphomodes.analysis.choice.entropy import entropy_table
from morphomodes.analysis.choice.landscape import Reference, landscape
from morphomodes.analysis.choice.recommend import Advice, recommend_compression, recommend_kernel
from morphomodes.analysis.choice.study import ParameterStudy
from morphomodes.analysis.defects.correlation import curl_correlation
from morphomodes.analysis.defects.find import find_defects
from morphomodes.analysis.defects.queries import defect_counts
from morphomodes.analysis.power import observables
from morphomodes.coarsening.coarsen import coarsen
from morphomodes.core.errors import DataError, ParameterError
from morphomodes.core.notices import checks_behind
from morphomodes.core.progress import Progress, announce, part, silent
from morphomodes.data.cells import Cells
from morphomodes.parameters.analysis import ChoiceParameters


def choose_parameters(
    cells: Cells, parameters: ChoiceParameters | None = None, *, progress: Progress = silent, **options: Any
) -> ParameterStudy:
    """Measure what smoothing and compression lose, recommend `k`, `l_max` and `n_max`, and try the neighbouring k.

    `options` are the fields of `ChoiceParameters`. Use the result as `coarsen(cells, **study.recommended)`.
    """
    chosen = ChoiceParameters.resolve(parameters, options)
    if len(cells.times) < 3:
        raise DataError(f"The cells span {len(cells.times)} frames, too few to compress. Give at least 3.")
    frame = _entropy_frame(cells, chosen.entropy_time)
    reference = Reference.of(cells, chosen.reference_degree, chosen.seed, part(progress, 0, 0.3))
    if chosen.k is None:
        kernel = recommend_kernel(reference, chosen.tolerance)
    else:
        kernel = Advice({"k": chosen.k}, f"k = {chosen.k:g} was given.", [])
    progress("trying compressions", 0.3)
    errors = landscape(reference, kernel.setting["k"])
    compression = recommend_compression(errors, cells.times, chosen.tolerance)
    recommended = kernel.setting | compression.setting
    entropy = entropy_table(cells, frame, chosen.entropy_rings, part(progress, 0.35, 0.85))
    neighbours, correlations, inherited = _neighbours(cells, recommended, chosen.seed, part(progress, 0.85, 1))
    resolved = chosen.model_copy(update={"k": recommended["k"], "entropy_time": float(cells.times[frame])})
    is_chosen = pl.all_horizontal(pl.col(name) == value for name, value in compression.setting.items())
    checks = checks_behind([*inherited, *kernel.warnings, *compression.warnings], cells.provenance.get("checks", ()))
    return ParameterStudy(
        entropy,
        errors.with_columns(recommended=is_chosen),
        neighbours,
        correlations,
        recommended=recommended,
        reason=f"{kernel.reason} {compression.reason}",
        units=cells.units,
        name=cells.name,
        simulated=cells.simulated,
        warnings=tuple(dict.fromkeys(cells.warnings + inherited + announce(kernel.warnings + compression.warnings))),
        provenance={**cells.provenance, "choose_parameters": resolved.model_dump(mode="json"), "checks": checks},
    )


def _entropy_frame(cells: Cells, t: float | None) -> int:
    if t is None:
        return len(cells.times) // 2
    if not cells.times[0] <= t <= cells.times[-1]:
        raise ParameterError(
            f"`entropy_time` is {t:g}, and the cells span t = {cells.times[0]:g} to {cells.times[-1]:g}. "
            "Choose a time in that range."
        )
    return int(np.abs(cells.times - t).argmin())


def _neighbours(
    cells: Cells, setting: dict[str, Any], seed: int, progress: Progress
) -> tuple[pl.DataFrame, pl.DataFrame, tuple[str, ...]]:
    """Observables with defect counts, and their correlation, at k and about a sixth either side; and k's warnings."""
    step = max(1, round(setting["k"] / 6))
    kernels = [float(k) for k in (setting["k"] - step, setting["k"], setting["k"] + step) if k >= 2]
    series, correlations, warnings = [], [], {}
    for index, k in enumerate(kernels):
        progress(f"repeating the analysis at k = {k:g}", index / len(kernels))
        modes = coarsen(cells, k=k, l_max=setting["l_max"], n_max=setting["n_max"], seed=seed)
        defects, warnings[k] = find_defects(modes), modes.warnings
        table = observables(modes).join(defect_counts(defects).drop("t"), "frame", maintain_order="left")
        series.append(table.select(pl.lit(k).alias("k"), pl.all()))
        correlations.append({"k": k, **curl_correlation(modes, defects)})
    numbers = dict.fromkeys(("r", "low", "high", "p_value", "effective_frames"), pl.Float64)
    return pl.concat(series), pl.DataFrame(correlations, schema_overrides=numbers), warnings[setting["k"]]
