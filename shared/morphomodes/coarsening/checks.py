"""What a user should know about modes before trusting them."""

import numpy as np

from morphomodes.coarsening.continuity import MISMATCH, Continuity
from morphomodes.coarsening.signals import HIGHEST_DEGREE
from morphomodes.coarsening.sums import cell_modes
from morphomodes.core.arrays import Ints
from morphomodes.core.notices import Check, Notice
from morphomodes.data.cells import Cells
from morphomodes.data.modes import FluxOrigin
from morphomodes.data.provenance import ContinuityRecord
from morphomodes.sphere.smoothing import degree_gains

_UNEVEN = 0.1
_PERIODS = 5
_CAUSES = {"field-of-view", "view-lost", "fading", "twins", "tracks-jump", "ids-not-tracks", "parts-overlaid"}


def blind_degrees(k: float, l_max: int) -> list[str]:
    blind = np.flatnonzero(degree_gains(k, l_max) * degree_gains(k - 1, l_max) == 0)
    warning = Notice.of(
        "blind-degrees",
        "caution",
        f"With k = {k:g} the kernels remove rho and j1, or j2, entirely at each degree from {blind.min(initial=l_max)} "
        "up, and nearly all of the rest there. Raise `k` to see such fine structure, or lower `l_max`.",
    )
    return [warning] if len(blind) else []


def no_halves(units: Ints | None) -> list[str]:
    warning = "There are too few lineages to split the embryo into halves, so there are no error bars."
    return [Notice.of("no-error-bars", "caution", warning)] if units is None else []


def coarse_signals(l_max: int) -> list[str]:
    warning = f"Signals are fitted up to degree {HIGHEST_DEGREE}, so their modes above that are zero."
    return [Notice.of("coarse-signals", "note", warning)] if l_max > HIGHEST_DEGREE else []


def flux_origin(continuity: Continuity, asked: str, origin: FluxOrigin, record: ContinuityRecord) -> list[str]:
    mismatch, plain = record["mismatch"], record["mismatch_without_source"]
    evidence, fails = (
        {"mismatch": mismatch, "mismatch_without_source": plain},
        mismatch > MISMATCH and continuity.gathering_matters,
    )
    differs = "The flux that the change of density implies differs by {:.0%} from the flux measured on the tracks."
    known = [check["code"] for check in continuity.cells.provenance.get("checks", ()) if _explains(check)]
    if known and asked == "auto" and origin == "measured":
        warning = f"Cells are not conserved in these tracks (see the warning '{known[0]}'), so j1 is the measured flux."
        return [Notice.of("measured-flux", "note", warning, evidence=evidence)]
    if asked == "auto" and origin == "measured":
        cause = (
            "Many cells come from nowhere, as in a sample of lineages or a limited field of view."
            if continuity.is_open
            else "Division and loss do not explain that: the tracks may be faulty, or the flow weak beside the noise."
        )
        warning = f"{differs.format(plain)} {cause} So j1 is the measured flux, and the density need not follow it."
        return [Notice.of("measured-flux", "caution", warning, evidence=evidence)]
    if known and fails and origin != "measured":
        warning = f"{differs.format(mismatch)} The warning '{known[0]}' names the likely cause. Set `j1` to auto."
        return [Notice.of("flux-mismatch", "serious", warning, evidence=evidence)]
    if fails and origin != "measured":
        warning = (
            f"{differs.format(mismatch)} Cells appear or vanish unevenly (local division, or lost tracks), or the "
            "flow is weak beside the noise. Compare with `j1` set to auto before you interpret j1 or the defects."
        )
        return [Notice.of("flux-mismatch", "serious", warning, evidence=evidence)]
    return []


def _explains(check: Check) -> bool:
    return check["code"] in _CAUSES and check["severity"] != "note"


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
    warning = Notice.of(
        "uneven-tracking",
        "caution",
        f"{1 - tracked.mean():.0%} of the cells have no velocity, and they lie in other places than the tracked ones. "
        "The measured flux, and so j2 and the defects, is too weak there and too strong elsewhere. "
        "Link more of the cells, or leave the untracked ones out of the file.",
        evidence={"share": 1 - tracked.mean()},
    )
    return [warning] if (shifts > _UNEVEN).any() else []
