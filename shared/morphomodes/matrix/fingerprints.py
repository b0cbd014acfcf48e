"""How a model knows the embryos that trained it. Their names would not tell, since a turned embryo keeps its name."""

import numpy as np

from morphomodes.core.arrays import Floats
from morphomodes.data.modes import Modes
from morphomodes.matrix.results import Score


def fingerprint(modes: Modes, scales: Floats) -> Floats:
    """(3, modes): each scaled mode's first moments in time. Unlike a hash, they survive another machine's rounding."""
    return np.asarray(np.vander(modes.times - modes.times[0], 3).T @ (modes.values / scales))


def is_among(found: Floats, known: Floats) -> bool:
    """Whether a fingerprint is one of those (embryos, 3, modes)."""
    return bool((np.linalg.norm(known - found, axis=-1) <= 1e-7 * np.linalg.norm(found, axis=-1)).all(axis=1).any())


def same_errors(*scores: Score) -> bool:
    """Whether two scores are of the same data, as far as their errors can tell."""
    trainings = [one["errors"]["training"] for one in scores]
    first, second = np.array([[*one["model"].values(), *one["hold"].values()] for one in trainings], float)
    return np.allclose(first, second, rtol=1e-4, atol=1e-6, equal_nan=True)
