"""The one test that can show a forecast: on a tail that neither the compression nor the learning has seen."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from morphomodes.core.arrays import Floats
from morphomodes.core.errors import DataError, MorphomodesError
from morphomodes.core.progress import Progress
from morphomodes.data import chebyshev
from morphomodes.data.modes import Modes
from morphomodes.matrix.errors import relative_errors, root_mean_square
from morphomodes.matrix.frame_split import split_frames, trimmed
from morphomodes.matrix.learning.methods import learn_system, null_model
from morphomodes.matrix.results import Forecast, TailErrors
from morphomodes.matrix.system import System
from morphomodes.parameters.learning import LearnParameters

_CLEAR_WIN = 0.9
"""A forecast beats holding when its error is under this share of holding's, on every embryo."""


class Cut(NamedTuple):
    seen: Modes
    """The embryo as if the recording had stopped early."""
    last_seen: Floats
    """(modes,): its last frame before compression."""
    tail: Modes
    """The hidden frames before compression."""


def cut(modes: Modes, chosen: LearnParameters) -> Cut:
    """Hide the last frames, and compress the others afresh. Modes that were never compressed count as raw."""
    name, frames = modes.name or "The embryo", len(modes.times)
    if modes.raw is None and (modes.n_max is not None or modes.j1 is not None):
        raise DataError(
            f"{name} holds only a smoothed series, which has seen its last frames and so cannot test a forecast of "
            "them. Use the modes as coarsen made them, or leave out `forecast_test`."
        )
    kept, raw = frames - max(1, round(chosen.forecast_share * frames)), modes.values if modes.raw is None else modes.raw
    tail = Modes(modes.times[kept:], raw[kept:], modes.radius, further=modes.further)
    if "rho" not in tail.present:
        raise DataError(f"{name} has a uniform density, so there is none to forecast. Leave out `forecast_test`.")
    try:
        seen = Modes(modes.times[:kept], raw[:kept], modes.radius, name=modes.name, further=modes.further)
        split_frames(seen, chosen)
    except MorphomodesError as error:
        raise type(error)(
            f"The forecast test hides the last {frames - kept} of {frames} frames. Then: {error}"
        ) from None
    return Cut(seen if modes.raw is None else _compressed(seen, modes), raw[kept - 1], tail)


def _compressed(seen: Modes, whole: Modes) -> Modes:
    if whole.n_max is None:
        return seen
    # The same resolution in time as the whole series has, as far as the shorter one allows.
    degree = min(whole.n_max, chebyshev.choose_degree(seen.times)[0])
    counts = None if whole.cell_counts is None else whole.cell_counts[: len(seen.times)]
    continuity = whole.j1 == "continuity"

    def compress(raw: Floats) -> Floats:
        kept = raw[..., : len(seen.times), :]
        return chebyshev.compress(
            seen.times, kept, seen.layout, degree, seen.radius, continuity=continuity, counts=counts
        )

    halves = None if whole.raw_replicates is None else compress(whole.raw_replicates)
    return seen.replace(values=compress(seen.values), replicates=halves, n_max=degree)


def test(cuts: Sequence[Cut], chosen: LearnParameters, progress: Progress) -> Forecast:
    """Learn from what was seen, and give the density errors on the tails, pooled and per embryo."""
    seen = [one.seen for one in cuts]
    model = learn_system(seen, chosen, lambda stage, done: progress(f"forecast test: {stage}", done)).system
    isotropic = null_model(model, seen, chosen)
    embryos: list[TailErrors] = [
        {
            "name": one.seen.name,
            "frames": len(one.tail.times),
            "model": _error(model, one),
            "isotropic": _error(isotropic, one),
            "hold": relative_errors(np.broadcast_to(one.last_seen, one.tail.values.shape), one.tail)["rho"],
        }
        for one in cuts
    ]
    errors, nulls, holds = zip(*((one["model"], one["isotropic"], one["hold"]) for one in embryos), strict=True)
    return {
        "frames": max(one["frames"] for one in embryos),
        "model": None if None in errors else root_mean_square(errors),
        "isotropic": None if None in nulls else root_mean_square(nulls),
        "hold": root_mean_square(holds),
        "beats_holding": None not in errors and bool((np.array(errors) < _CLEAR_WIN * np.array(holds)).all()),
        "embryos": embryos,
    }


def _error(system: System, one: Cut) -> float | None:
    """The model runs from the last frame that it may trust: a compressed series is least certain at its very end."""
    seen = one.seen
    last = len(seen.times) - 1 - (0 if seen.n_max is None else trimmed(len(seen.times)))
    path = system.roll_out(seen.values[last], np.append(seen.times[last], one.tail.times))
    return relative_errors(path[1:], one.tail)["rho"]
