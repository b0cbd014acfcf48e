"""What a method hands back."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from torch import Tensor

from morphomodes.data.modes import Modes
from morphomodes.matrix.learning.problem import Problem
from morphomodes.matrix.results import SizePoint
from morphomodes.matrix.system import System, continuity_matrix


class Fit(NamedTuple):
    """A model in the scaled units of its problem."""

    matrix: Tensor
    size_curve: Sequence[SizePoint] = ()
    products: Tensor | None = None
    """(terms, 3): the modes `i, j, k` of each quadratic term."""
    coefficients: Tensor | None = None
    warnings: Sequence[str] = ()

    def system(self, problem: Problem, first: Modes) -> System:
        """The model in physical units. Rows that were not learned are exactly those of mass conservation."""
        scales, learned = problem.scales, problem.free.any(1).numpy()
        matrix = self.matrix.numpy() / problem.span * scales[:, None] / scales
        matrix[~learned] = continuity_matrix(first)[~learned]
        if self.products is None or self.coefficients is None:
            return System(first.layout, matrix, scales)
        products = self.products.numpy().astype(np.int64)
        i, j, k = products.T
        coefficients = self.coefficients.numpy() / problem.span * scales[i] / scales[j] / scales[k]
        return System(first.layout, matrix, scales, products, coefficients)


def size_curve(problem: Problem, matrices: Sequence[Tensor]) -> list[SizePoint]:
    """Error against size, for the models that a method passed through. Of two of one size, the later counts."""
    by_size, curve = {int(matrix.count_nonzero()): matrix for matrix in matrices}, []
    for size in sorted(by_size):
        training, validation = problem.errors(problem.path(by_size[size]))
        curve.append(SizePoint(nonzeros=size, training=training, validation=validation))
    return curve
