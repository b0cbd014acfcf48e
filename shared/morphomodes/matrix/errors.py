"""The one measure of error: the relative L2 distance from the data, field by field, over the degrees from 1."""

from collections.abc import Sequence

import numpy as np

from morphomodes.core.arrays import Floats
from morphomodes.data.modes import Modes
from morphomodes.matrix.results import Errors


def relative_errors(guess: Floats, modes: Modes, frames: slice = slice(None)) -> Errors:
    """The error of each field of `guess` (frames, modes) against these frames of `modes`."""
    data, errors = modes.values[frames], Errors.fromkeys(modes.layout.names)
    for name in modes.present if len(guess) == len(data) else ():
        part = modes.layout.varying(name)
        if size := np.linalg.norm(data[:, part]):
            errors[name] = float(np.linalg.norm((guess - data)[:, part]) / size)
    return errors


def root_mean_square(errors: Sequence[float | None]) -> float | None:
    """Of those errors that exist."""
    known = [error for error in errors if error is not None]
    return float(np.sqrt(np.mean(np.square(known)))) if known else None
