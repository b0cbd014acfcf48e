"""The rotation that lays one set of fields over another: the best of a grid, and then Newton's method.

For harmonics `a` and `b` (rows, harmonics) from l = 1, it makes `sum of b . D a` greatest, where `D` turns harmonics.
"""

from functools import cache

import numpy as np
from scipy.linalg import block_diag, expm
from scipy.spatial.transform import Rotation

from morphomodes.core.arrays import Bools, Floats
from morphomodes.sphere.harmonics import laplacian, quadrature, scalar_harmonics, vector_harmonics
from morphomodes.sphere.rotation import wigner_blocks

_GRID = 4000  # rotations, so that none is farther than about 12° from one of them
_MOST_STEPS, _LONGEST_STEP, _SETTLED = 30, 0.3, 1e-9


def turn_matrix(rotation: Floats, l_max: int) -> Floats:
    """`D`."""
    return np.asarray(block_diag(*wigner_blocks(rotation, l_max)[1:]))


@cache
def _same_degree(l_max: int) -> Bools:
    return np.asarray(laplacian(l_max)[1:, None] == laplacian(l_max)[1:])


@cache
def _grid(l_max: int) -> tuple[Floats, Floats]:
    """Evenly spread rotations, on Alexa's super-Fibonacci spiral, and the blocks of each one's `D`."""
    count = np.arange(_GRID) + 0.5
    inner, outer = np.sqrt(count / _GRID), np.sqrt(1 - count / _GRID)
    first, second = 2 * np.pi * count / np.sqrt(2), 2 * np.pi * count / 1.533751168755204
    parts = [inner * np.sin(first), inner * np.cos(first), outer * np.sin(second), outer * np.cos(second)]
    rotations, (nodes, weights) = Rotation.from_quat(np.column_stack(parts)).as_matrix(), quadrature(2 * l_max)
    after = scalar_harmonics((nodes @ rotations.swapaxes(1, 2)).reshape(-1, 3), l_max)[1:].reshape(
        -1, _GRID, len(nodes)
    )
    matrices = after.swapaxes(0, 1) @ (scalar_harmonics(nodes, l_max)[1:] * weights).T
    return rotations, matrices[:, _same_degree(l_max)]


@cache
def _generators(l_max: int) -> Floats:
    """(3, harmonics, harmonics): the change of `D` with a small turn about each axis."""
    nodes, weights = quadrature(2 * l_max)
    scalars, curls = scalar_harmonics(nodes, l_max)[1:] * weights, vector_harmonics(nodes, l_max)[1]
    return np.asarray(np.einsum("apk,bp->kab", curls, scalars))


def sums_on_grid(products: Floats, l_max: int) -> tuple[Floats, Floats]:
    """The grid's rotations, and for each `b^T a` (trials, harmonics, harmonics) their sums (trials, rotations)."""
    rotations, blocks = _grid(l_max)
    return rotations, products[:, _same_degree(l_max)] @ blocks.T


def best_on_grid(products: Floats, l_max: int) -> tuple[Floats, Floats]:
    """For each: the best of those rotations, and its sum."""
    rotations, sums = sums_on_grid(products, l_max)
    return rotations[sums.argmax(axis=1)], sums.max(axis=1)


def refined(rotation: Floats, product: Floats, l_max: int) -> Floats:
    """The nearest best rotation for `b^T a`."""
    generators, turned = _generators(l_max), turn_matrix(rotation, l_max) @ product.T
    for _ in range(_MOST_STEPS):
        once = generators @ turned
        slope, bend = np.einsum("kaa->k", once), np.einsum("kab,jba->kj", generators, once)
        sizes, axes = np.linalg.eigh(-(bend + bend.T) / 2)
        # An embryo with an axis of symmetry has a whole circle of answers, along which nothing bends.
        step = axes @ (slope @ axes / np.maximum(np.abs(sizes), 1e-6 * np.abs(sizes).max() + 1e-300))
        step /= max(1, np.linalg.norm(step) / _LONGEST_STEP)
        rotation, turned = (
            Rotation.from_rotvec(step).as_matrix() @ rotation,
            expm(np.tensordot(step, generators, 1)) @ turned,
        )
        if np.linalg.norm(step) < _SETTLED:
            break
    return rotation
