"""How well a model follows an embryo, beside what simpler guesses achieve."""

from collections.abc import Sequence

import numpy as np

from morphomodes.core.arrays import Floats
from morphomodes.data.modes import Modes
from morphomodes.matrix.errors import relative_errors, root_mean_square
from morphomodes.matrix.frame_split import FrameSplit
from morphomodes.matrix.restarts import restart
from morphomodes.matrix.results import Comparison, Comparisons, Errors, Score
from morphomodes.matrix.system import System

BOUND = 5.0
"""A solution counts as bounded while it is under this many times the data's size."""
GROWTH_SPANS, SEARCHED_SPANS = 4, 64


def score(system: System, isotropic: System, modes: Modes, split: FrameSplit) -> Score:
    """The errors of a model and of its baselines on one embryo, and how its roll-out grows."""
    (first, middle, end), values = split, modes.values
    times, span = modes.times[first:end], float(np.ptp(modes.times))
    growth, bounded_for = _growth(system, modes, first, span)
    path, null = (one.roll_out(values[first], times, modes.l_max) for one in (system, isotropic))

    def compare(frames: slice, held: int) -> Comparison:
        steps = slice(frames.start - first, frames.stop - first)
        return {
            "model": relative_errors(path[steps], modes, frames),
            "isotropic": relative_errors(null[steps], modes, frames),
            "hold": relative_errors(np.broadcast_to(values[held], values[frames].shape), modes, frames),
            "noise": None if modes.errors is None else relative_errors((values + modes.errors)[frames], modes, frames),
        }

    return {
        "name": modes.name,
        "frames": {"training": [first, middle], "validation": [middle, end]},
        "times": {"start": float(times[0]), "split": float(modes.times[middle - 1]), "end": float(times[-1])},
        "errors": {
            "training": compare(split.training, first),
            "validation": compare(split.validation, middle - 1) if end > middle else None,
        },
        "diverged": len(path) < middle - first,
        "restart": restart(system, modes, split),
        "span": span,
        "growth": growth,
        "bounded_for": bounded_for,
    }


def size_beside(path: Floats, modes: Modes) -> Floats:
    """The norm of each frame of `path` over the data's largest, with each field scaled by its peak norm."""
    weights = np.zeros(modes.layout.size)
    for name in modes.present:
        part = modes.layout.varying(name)
        weights[part] = 1 / np.linalg.norm(modes.values[:, part], axis=1).max()
    sizes: Floats = np.linalg.norm(path * weights, axis=1)
    return sizes / (np.linalg.norm(modes.values * weights, axis=1).max() or 1.0)


def _growth(system: System, modes: Modes, first: int, span: float) -> tuple[float | None, float | None]:
    """The largest size over four times the data's span, and when the size first passes the bound, if it does."""
    per_span = 64
    elapsed = np.arange(SEARCHED_SPANS * per_span + 1) * span / per_span
    sizes = size_beside(system.roll_out(modes.values[first], elapsed, modes.l_max), modes)
    passed = int(np.argmax(np.append(sizes, np.inf) > BOUND))
    checked = GROWTH_SPANS * per_span + 1
    growth = float(sizes[:checked].max()) if len(sizes) >= checked else None
    return growth, float(elapsed[passed]) if passed < len(elapsed) else None


def pooled_errors(scores: Sequence[Score]) -> Comparisons:
    """The root mean square of each error over the embryos that have it."""
    validations = [compared for one in scores if (compared := one["errors"]["validation"])]
    return {
        "training": _pooled([one["errors"]["training"] for one in scores]),
        "validation": _pooled(validations) if validations else None,
    }


def _pooled(comparisons: Sequence[Comparison]) -> Comparison:
    def pool(errors: list[Errors]) -> Errors:
        return {name: root_mean_square([one[name] for one in errors]) for name in comparisons[0]["hold"]}

    # An embryo on which the model diverges has no error, and the others must not stand in for it.
    diverged = any(one["model"][f] is None and one["hold"][f] is not None for one in comparisons for f in one["hold"])
    noises = [one["noise"] for one in comparisons if one["noise"]]
    return {
        "model": pool([] if diverged else [one["model"] for one in comparisons]),
        "isotropic": pool([one["isotropic"] for one in comparisons]),
        "hold": pool([one["hold"] for one in comparisons]),
        "noise": pool(noises) if noises else None,
    }
