"""Turning modes with the embryo."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from morphomodes.core.arrays import Floats
from morphomodes.core.errors import ParameterError
from morphomodes.sphere.harmonics import quadrature, scalar_harmonics

_quadrature = lru_cache(4)(quadrature)  # a search turns by one rotation after another


def wigner_blocks(rotation: ArrayLike, l_max: int) -> list[Floats]:
    """For each degree from 0, the orthogonal matrix that takes a field's modes to those of the turned field.

    `rotation` is the 3 x 3 matrix that moves the cells. The overlap integrals are exact, and need no Euler angles.
    """
    matrix = np.asarray(rotation, float)
    if matrix.shape != (3, 3) or not np.allclose(matrix @ matrix.T, np.eye(3), atol=1e-6) or np.linalg.det(matrix) < 0:
        raise ParameterError("A rotation is a 3 x 3 orthogonal matrix with determinant +1. Give such a matrix.")
    points, weights = _quadrature(2 * l_max)
    before = scalar_harmonics(points, l_max) * weights
    after = scalar_harmonics(points @ matrix.T, l_max)
    return [after[l * l : (l + 1) ** 2] @ before[l * l : (l + 1) ** 2].T for l in range(l_max + 1)]


def turned_series(series: Floats, rotation: ArrayLike, l_max: int) -> Floats:
    """Scalar series (..., harmonics) after the embryo has been turned."""
    blocks = enumerate(wigner_blocks(rotation, l_max))
    return np.concatenate([series[..., l * l : (l + 1) ** 2] @ block.T for l, block in blocks], axis=-1)
