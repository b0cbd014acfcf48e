"""How far apart embryos are once they are turned to match.

The distance is the L2 distance between the fields on the unit sphere, at equal times since each first frame, over
their root mean square size. The density pattern and the flux count equally. It is the distance that the rotation of
`alignment` makes least: 0 for equal embryos, and about 1.4 for unrelated ones before they are turned.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import polars as pl
from scipy.spatial.transform import Rotation

from morphomodes.analysis.error_bars import mean_over_halves, ratio
from morphomodes.analysis.power import degree_power
from morphomodes.analysis.time_range import without_false_flux
from morphomodes.core.arrays import Floats
from morphomodes.core.progress import Progress, silent
from morphomodes.data.layout import FIELDS
from morphomodes.data.modes import Modes
from morphomodes.studies.alignment import best_rotation
from morphomodes.studies.overlay import check_comparable

_SAMPLES = 96


def embryo_distances(embryos: Sequence[Modes], *, progress: Progress = silent) -> pl.DataFrame:
    """One row for each pair of embryos, over the degrees that all have.

    `distance_noise` is the distance that sampling error alone would give. `distance_rho`, `distance_j1` and
    `distance_j2` are each relative to that field. The rotation, about the given axis, turns `other_embryo` on to
    `embryo`, and `overlap` is the time that both cover. Clocks are not shifted.
    """
    check_comparable(embryos, least=2)
    common = [without_false_flux(modes).truncated(min(other.l_max for other in embryos)) for modes in embryos]
    pairs, rows = list(combinations(range(len(embryos)), 2)), []
    for done, (i, j) in enumerate(pairs):
        progress("searching rotations", done / len(pairs))
        labels = {"embryo": i, "name": embryos[i].name, "other_embryo": j, "other_name": embryos[j].name}
        rows.append(labels | _compare(common[i], common[j]))
    return pl.DataFrame(rows).fill_nan(None)


def _compare(first: Modes, second: Modes) -> dict[str, Any]:
    rotation, overlap = best_rotation(second, first), min(np.ptp(first.times), np.ptp(second.times))
    elapsed = overlap * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    a, b = (modes.at(modes.times[0] + elapsed) for modes in (first, second))
    # Weights come from the whole recordings, as they do in the search for the rotation.
    rho, j1, j2 = np.sum([_power(_on_unit_sphere(modes.values, modes)) for modes in (first, second)], axis=0)
    floor = (1e-9 * first.values[0, 0] * first.radius**2) ** 2  # the pattern of a uniform density is rounding error
    weights = np.nan_to_num(ratio(np.ones(3), np.array([rho if rho > floor else 0, j1 + j2, j1 + j2])))

    own, other = _on_unit_sphere(a.values, a), _on_unit_sphere(b.values, b)
    size, apart = (_power(own) + _power(other)) / 2, _power(own - b.layout.rotated(other, rotation))
    parts = {"distance": apart, "distance_unrotated": _power(own - other), "distance_noise": _noise(a) + _noise(b)}
    vector = Rotation.from_matrix(rotation).as_rotvec()
    angle = np.linalg.norm(vector)
    return (
        {name: np.sqrt(weights @ power / (weights @ size or 1)) for name, power in parts.items()}
        | {f"distance_{name}": value for name, value in zip(FIELDS, np.sqrt(ratio(apart, size)), strict=True)}
        | {"rotation_angle": np.degrees(angle)}
        | {f"axis_{name}": value for name, value in zip("xyz", vector / angle if angle else np.eye(3)[2], strict=True)}
        | {"overlap": overlap}
    )


def _on_unit_sphere(values: Floats, modes: Modes) -> Floats:
    """Scaled so that the sum of squares of a field's modes is the integral of its square."""
    l = modes.layout.degrees
    return values * np.where(modes.layout.fields == 0, modes.radius**2, modes.radius * np.sqrt(l * (l + 1)))


def _power(values: Floats) -> Floats:
    """(..., fields): the mean over time of series (..., frames, modes), from l = 1."""
    power: Floats = degree_power(values).sum(axis=-1).mean(axis=-2)
    return power


def _noise(modes: Modes) -> Floats:
    if modes.replicates is None:
        return np.full(len(FIELDS), np.nan)
    return mean_over_halves(_power(_on_unit_sphere(modes.replicates - modes.values, modes)))
