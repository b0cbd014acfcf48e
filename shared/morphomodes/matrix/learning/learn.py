"""The step from modes to a model."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch

from morphomodes.core.errors import LimitError
from morphomodes.core.notices import checks_behind
from morphomodes.core.progress import Progress, announce, part, silent
from morphomodes.data.modes import Modes
from morphomodes.data.provenance import Provenance, checks_of
from morphomodes.matrix.couplings import refit_summary
from morphomodes.matrix.diagnostics import diagnose
from morphomodes.matrix.fingerprints import fingerprint
from morphomodes.matrix.frame_split import split_frames
from morphomodes.matrix.learning import forecast
from morphomodes.matrix.learning.device import choose_device, gpu_is_faster, repeatable
from morphomodes.matrix.learning.embryos import brought_together, conservation_of
from morphomodes.matrix.learning.methods import learn_system, null_model, term_limit, typical_request
from morphomodes.matrix.learning.refits import draw_halves, refit
from morphomodes.matrix.model import Model
from morphomodes.matrix.results import Diagnostics
from morphomodes.matrix.verdict import warnings_of
from morphomodes.parameters.learning import LearnParameters


def learn(
    modes: Modes | Sequence[Modes],
    parameters: LearnParameters | None = None,
    *,
    progress: Progress = silent,
    **options: Any,
) -> Model:
    """Learn one model `da/dt = M a` from one or more embryos, with its diagnostics and a verdict.

    The embryos are converted to the units and the kernel of the first, but not aligned: use `align` first. `options`
    are the fields of `LearnParameters`, such as `method`, `max_terms`, `forecast_test` and `refits`.
    """
    chosen = LearnParameters.resolve(parameters, options)
    given = [modes] if isinstance(modes, Modes) else list(modes) if isinstance(modes, Iterator) else modes
    try:
        return _learn(given, chosen, progress)
    except torch.OutOfMemoryError:
        if chosen.device != "auto":
            raise LimitError("The GPU ran out of memory. Free it of other work, or set `device` to 'cpu'.") from None
    return _learn(given, chosen.model_copy(update={"device": "cpu"}), progress)


def _learn(modes: Sequence[Modes], chosen: LearnParameters, progress: Progress) -> Model:
    device = choose_device(chosen.device)
    embryos, warnings = brought_together(modes, chosen)
    first, splits = embryos[0], [split_frames(embryo, chosen) for embryo in embryos]
    chosen = chosen.model_copy(update={"mass_conservation": conservation_of(embryos, chosen)})
    max_terms = term_limit(first.layout, chosen)
    share = 0.95 / (1 + chosen.forecast_test + chosen.refits)

    with repeatable():
        if chosen.device == "auto" and device == "cuda":
            device = "cuda" if gpu_is_faster(typical_request(embryos, chosen), chosen.refits) else "cpu"
        chosen = chosen.model_copy(update={"device": device, "max_terms": max_terms})
        # Prepared first, so that data which allows no such test is refused before the long work.
        cuts = [forecast.cut(embryo, chosen) for embryo in embryos if chosen.forecast_test]
        halves = draw_halves(embryos, chosen)
        learned = learn_system(embryos, chosen, part(progress, 0, share))
        tested = forecast.test(cuts, chosen, part(progress, share, 2 * share)) if cuts else None
        refits = refit(halves, chosen, part(progress, 0.95 - chosen.refits * share, 0.95))
        progress("judging the model", 0.95)
        isotropic = null_model(learned.system, embryos, chosen)
        diagnostics: Diagnostics = {
            "method": chosen.method,
            "device": chosen.device,
            "mass_conservation": chosen.mass_conservation,
            **diagnose(learned.system, isotropic, embryos, splits),
            "size_curve": learned.size_curve,
            "forecast": tested,
            "refits": None if refits is None else refit_summary(learned.system.matrix, refits, learned.free),
        }

    inherited = tuple(dict.fromkeys(warning for embryo in embryos for warning in embryo.warnings))
    sources: Provenance = {"embryos": [{"name": embryo.name, **embryo.provenance} for embryo in embryos]}
    warnings = [*warnings, *learned.warnings, *warnings_of(diagnostics)]
    origin = first.provenance if len(embryos) == 1 else sources
    checks = checks_behind(warnings, checks_of(embryo.provenance for embryo in embryos))
    return Model(
        learned.system,
        isotropic,
        Modes(
            first.times,
            first.values,
            first.radius,
            k=first.k,
            units=first.units,
            name=first.name,
            further=first.further,
        ),
        diagnostics,
        np.array([fingerprint(embryo, learned.system.scales) for embryo in embryos]),
        refit_matrices=refits,
        name=", ".join(embryo.name for embryo in embryos if embryo.name),
        simulated=any(embryo.simulated for embryo in embryos),
        warnings=inherited + announce(warnings),
        provenance={**origin, "learn": chosen.model_dump(mode="json"), "checks": checks},
    )
