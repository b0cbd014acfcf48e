"""How far apart embryos are once they are turned to match, at equal times since each one's first frame."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import polars as pl
from scipy.spatial.transform import Rotation

from morphomodes.core.progress import Progress, silent
from morphomodes.data.modes import Modes
from morphomodes.studies.alignment import best_rotation
from morphomodes.studies.pair import Pair
from morphomodes.studies.study import Study


def embryo_distances(embryos: Sequence[Modes], *, progress: Progress = silent) -> pl.DataFrame:
    """One row for each pair of embryos, with the first embryo's kernel and over the degrees that all have.

    `distance` is the one that `align` makes least. `distance_noise` is what sampling error alone would give.
    `distance_rho`, `distance_j1` and `distance_j2` are each relative to that field. The rotation, about the given axis,
    turns `other_embryo` on to `embryo`, and `overlap` is the time that both cover. Clocks are not shifted.
    """
    pairs, rows = list(combinations(Study.of(embryos, least=2).members, 2)), []
    for done, (first, second) in enumerate(pairs):
        progress("searching rotations", done / len(pairs))
        pair, rotation = Pair(second, first, first.common.l_max), best_rotation(second.common, first.common)
        vector = Rotation.from_matrix(rotation).as_rotvec()
        angle = np.linalg.norm(vector)
        x, y, z = vector / angle if angle else np.eye(3)[2]
        rows.append(
            {"embryo": first.number - 1, "name": first.name, "other_embryo": second.number - 1}
            | {"other_name": second.name, **pair.distances(rotation, pair.common_start)}
            | {"rotation_angle": np.degrees(angle), "axis_x": x, "axis_y": y, "axis_z": z, "overlap": pair.span}
        )
    return pl.DataFrame(rows).fill_nan(None)
