"""Known rotations are found again."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from morphomodes.studies.turns import best_on_grid, refined, turn_matrix


@pytest.mark.parametrize("vector", [(0, 0, 0), (np.pi, 0, 0), (0.4, -2, 1.1)])
def test_a_known_rotation_is_found_from_anywhere(vector):
    rotation, fields = Rotation.from_rotvec(vector).as_matrix(), np.random.default_rng(0).normal(size=(6, 15))
    product = (fields @ turn_matrix(rotation, 3).T).T @ fields
    assert refined(best_on_grid(product[None], 3)[0][0], product, 3) == pytest.approx(rotation, abs=1e-6)
