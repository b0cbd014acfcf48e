"""What a user should know about modes before trusting them."""

import numpy as np

from morphomodes.coarsening.sums import cell_modes
from morphomodes.data.cells import Cells
from morphomodes.data.modes import Modes
from morphomodes.sphere.smoothing import degree_gains

_MISMATCH, _UNEVEN = 0.5, 0.1
_TRACE = 0.01  # a share of the power
_PERIODS = 5


def blind_degrees(k: float, l_max: int) -> list[str]:
    blind = np.flatnonzero(degree_gains(k, l_max) * degree_gains(k - 1, l_max) == 0)
    warning = (
        f"With k = {k:g} the kernels remove rho and j1, or j2, entirely at each degree from {blind.min(initial=l_max)} "
        "up, and nearly all of the rest there. Raise `k` to see such fine structure, or lower `l_max`."
    )
    return [warning] if len(blind) else []


def gathering_matters(modes: Modes) -> bool:
    """Whether `j1`, as inferred or as measured, is more than a trace beside `j2`."""
    series = [modes.values] if modes.raw is None else [modes.values, modes.raw]
    gathering = max(float(np.sum(values[:, modes.layout.j1] ** 2)) for values in series)
    return gathering > _TRACE * float(np.sum(modes.values[:, modes.layout.j2] ** 2))


def disagreeing_fluxes(modes: Modes) -> list[str]:
    mismatch = modes.j1_mismatch or 0.0
    warning = (
        f"The flux that the change of density implies differs by {mismatch:.0%} from the flux measured on the "
        "tracks. Cells appear or vanish unevenly (local division, or lost tracks), or the flow is weak beside "
        "the noise. Compare with `j1` set to measured before you interpret j1 or the defects."
    )
    return [warning] if mismatch > _MISMATCH and gathering_matters(modes) else []


def unseen_flow(cells: Cells) -> list[str]:
    """The tracked cells stand for the others' motion, which is fair only if both are spread alike."""
    tracked = ~np.isnan(cells.angular_velocities[:, 0])
    if tracked.mean() > 0.98:
        return []
    period = cells.frame.astype(np.int64) * _PERIODS // len(cells.times)
    of_all, of_tracked = (
        cell_modes(cells.directions[chosen], cells.angular_velocities[chosen], period[chosen], l_max=2)[:, :9]
        for chosen in (slice(None), tracked)
    )
    shifts = np.linalg.norm(of_all[: len(of_tracked)] - of_tracked, axis=1) / np.linalg.norm(of_tracked, axis=1)
    warning = (
        f"{1 - tracked.mean():.0%} of the cells have no velocity, and they lie in other places than the tracked ones. "
        "The measured flux, and so j2 and the defects, is too weak there and too strong elsewhere. "
        "Link more of the cells, or leave the untracked ones out of the file."
    )
    return [warning] if (shifts > _UNEVEN).any() else []
