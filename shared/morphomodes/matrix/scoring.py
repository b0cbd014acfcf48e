"""How well a model follows an embryo, beside what simpler guesses achieve.

An *error* is the relative L2 error of one field over the degrees l >= 1, rolled out from the embryo's own first
training frame. It is None for a field that is zero throughout, and for a roll-out that diverges.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from morphomodes.core.arrays import Floats
from morphomodes.data.layout import FIELDS, Layout
from morphomodes.data.modes import Modes
from morphomodes.matrix.frame_split import FrameSplit
from morphomodes.matrix.system import System

Errors = dict[str, float | None]

BOUND = 5.0
"""A solution counts as bounded while it is under this many times the data's size."""
GROWTH_SPANS, SEARCHED_SPANS = 4, 64


def present_fields(modes: Modes) -> list[str]:
    """The fields that are more than rounding error beside the others."""
    layout, peaks = modes.layout, np.abs(modes.values).max(axis=0)
    peaks[layout.harmonics :] *= np.ptp(modes.times) / modes.radius
    return [name for name in FIELDS if peaks[layout.varying(name)].max() > 1e-11 * peaks.max()]


def relative_errors(guess: Floats, data: Floats, fields: Sequence[str]) -> Errors:
    """The error of each field of `guess` against `data`, both (frames, modes)."""
    layout = Layout.of_size(data.shape[1])
    errors: Errors = dict.fromkeys(FIELDS)
    for name in fields if len(guess) == len(data) else ():
        size = np.linalg.norm(data[:, layout.varying(name)])
        if size > 0:
            errors[name] = float(np.linalg.norm((guess - data)[:, layout.varying(name)]) / size)
    return errors


def score(system: System, isotropic: System, modes: Modes, regions: FrameSplit) -> dict[str, Any]:
    """The errors of a model and of its baselines on one embryo, and how its roll-out grows."""
    first, fields = regions.first, present_fields(modes)
    start, times = modes.values[first], modes.times[first : regions.end]
    paths = {"model": system.roll_out(start, times), "isotropic": isotropic.roll_out(start, times)}

    def compare(frames: slice, held: int) -> dict[str, Errors | None] | None:
        data = modes.values[frames]
        if not len(data):
            return None
        guesses: dict[str, Floats | None] = {
            "hold": np.broadcast_to(modes.values[held], data.shape),
            "noise": None if modes.errors is None else data + modes.errors[frames],
        }
        guesses = {name: path[frames.start - first : frames.stop - first] for name, path in paths.items()} | guesses
        return {
            name: None if guess is None else relative_errors(guess, data, fields) for name, guess in guesses.items()
        }

    return {
        "name": modes.name,
        "frames": {"training": [first, regions.split], "validation": [regions.split, regions.end]},
        "times": {"start": float(times[0]), "split": float(modes.times[regions.split - 1]), "end": float(times[-1])},
        "errors": {
            "training": compare(regions.training, first),
            "validation": compare(regions.validation, regions.split - 1),
        },
        "diverged": len(paths["model"]) < regions.split - first,
        **_growth(system, modes, first),
    }


def size_beside(path: Floats, modes: Modes) -> Floats:
    """The norm of each frame of `path` over the data's largest, with each field scaled by its peak norm."""
    weights = np.zeros(modes.layout.size)
    for name in present_fields(modes):
        part = modes.layout.varying(name)
        weights[part] = 1 / np.linalg.norm(modes.values[:, part], axis=1).max()
    sizes: Floats = np.linalg.norm(path * weights, axis=1)
    return sizes / (np.linalg.norm(modes.values * weights, axis=1).max() or 1.0)


def _growth(system: System, modes: Modes, first: int) -> dict[str, float | None]:
    """The largest size over four times the data's span, and when the size first passes the bound, if it does."""
    per_span, span = 64, float(np.ptp(modes.times))
    elapsed = np.arange(SEARCHED_SPANS * per_span + 1) * span / per_span
    sizes = size_beside(system.roll_out(modes.values[first], elapsed), modes)
    passed = int(np.argmax(np.append(sizes, np.inf) > BOUND))
    checked = GROWTH_SPANS * per_span + 1
    return {
        "span": span,
        "growth": float(sizes[:checked].max()) if len(sizes) >= checked else None,
        "bounded_for": float(elapsed[passed]) if passed < len(elapsed) else None,
    }


def pooled_errors(scores: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The root mean square of each error over the embryos that have it."""

    def pool(parts: list[Any]) -> Any:
        known = [part for part in parts if part is not None]
        if not known:
            return None
        if isinstance(known[0], dict):
            return {key: pool([part[key] for part in known]) for key in known[0]}
        return float(np.sqrt(np.mean(np.square(known))))

    pooled: dict[str, Any] = pool([one["errors"] for one in scores])
    # An embryo on which the model diverges has no error, and the others must not stand in for it.
    for region, compared in pooled.items():
        own = [one["errors"][region] for one in scores if one["errors"][region]]
        if any(errors["model"][name] is None and errors["hold"][name] is not None for errors in own for name in FIELDS):
            compared["model"] = dict.fromkeys(FIELDS)
    return pooled
