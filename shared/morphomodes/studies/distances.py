"""How far apart embryos are once they are aligned as in a study: in rotation, size, start and pace."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import polars as pl
from scipy.spatial.transform import Rotation

from morphomodes.core.progress import Progress, part, silent
from morphomodes.data.modes import Modes
from morphomodes.studies.atlas import align_all
from morphomodes.studies.matching import LEAST_OVERLAP
from morphomodes.studies.pair import Pair
from morphomodes.studies.search import best_turn, is_worthwhile
from morphomodes.studies.study import Study


def embryo_distances(embryos: Sequence[Modes], *, progress: Progress = silent) -> pl.DataFrame:
    """One row for each pair of embryos, with the first embryo's kernel and over the degrees that all have.

    `distance` is the one that `align` makes least. `distance_noise` is what sampling error alone would give.
    `distance_rho`, `distance_j1` and `distance_j2` are each relative to that field. `other_embryo` is laid on `embryo`
    by the rotation about the given axis, by stretching its clock by `pace`, and by adding `time_shift`. The last two
    come from an atlas of all, unless the clocks as they are match about as well. `overlap` is the time that both cover.
    """
    members, rows = Study.of(embryos, least=2).members, []
    for member in members[1:]:
        Pair(member, members[0])  # refuses a single frame, by its name
    pairs = list(combinations(members, 2))
    common = [each.common for each in members]
    placements = align_all(common, [None] * len(common), np.zeros(1), part(progress, 0, 0.4)).placements
    for done, (first, second) in enumerate(pairs):
        progress("measuring distances", 0.4 + 0.6 * done / len(pairs))
        plain = Pair(second, first, first.common.l_max)
        here, there = placements[first.number - 1], placements[second.number - 1]
        pace, shift = there.pace / here.pace, plain.common_start + (there.start - here.start) / here.pace
        paced = Pair(second, first, first.common.l_max, pace)
        pair, best = plain, best_turn(plain, plain.common_start)
        for other, trial in ((plain, 0.0), (paced, shift)):
            new = (other, trial) != (pair, best.shift) and other.overlap(trial) >= LEAST_OVERLAP
            if new and is_worthwhile(other, match := best_turn(other, trial), best):
                pair, best = other, match
        vector = Rotation.from_matrix(best.rotation).as_rotvec()
        angle = np.linalg.norm(vector)
        x, y, z = vector / angle if angle else np.eye(3)[2]
        rows.append(
            {"embryo": first.number - 1, "name": first.name, "other_embryo": second.number - 1}
            | {"other_name": second.name, **pair.distances(best.rotation, best.shift)}
            | {"rotation_angle": np.degrees(angle), "axis_x": x, "axis_y": y, "axis_z": z}
            | {"overlap": pair.span * pair.overlap(best.shift), "time_shift": best.shift, "pace": pair.pace}
        )
    return pl.DataFrame(rows).fill_nan(None)
