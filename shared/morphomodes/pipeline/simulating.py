"""Which of a run's two models a simulation uses. The command and the client follow this one rule."""

from collections.abc import Collection
from typing import Literal

from morphomodes.core.errors import ParameterError
from morphomodes.parameters.simulation import SimulateParameters

Using = Literal["matrix", "flow"]
_ROLES = {"matrix": "model", "flow": "flow"}


def is_perturbed(chosen: SimulateParameters) -> bool:
    return bool(chosen.rotate_degrees or chosen.remove_share)


def role_to_simulate(name: str, offered: Collection[str], using: Using | None, *, changed_start: bool) -> str:
    """One of the roles "model" and "flow", of those that `name` offers. Only a flow predicts from a changed start."""
    if using is not None and using not in _ROLES:
        raise ParameterError(f"`using` is {using!r}. Choose from: {', '.join(_ROLES)}.")
    wanted = [using] if using else ["flow", "matrix"] if changed_start else ["matrix", "flow"]
    for each in wanted:
        if _ROLES[each] in offered:
            return _ROLES[each]
    remedy = ", or leave out `using`" if using else ""
    raise ParameterError(f"{name} has no {' and no '.join(wanted)}. Give a run that learned one{remedy}.")
