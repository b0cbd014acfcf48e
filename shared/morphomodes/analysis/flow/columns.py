"""What the tables of a flow share: error bars, and times that default to the recording's."""

from morphomodes.core.arrays import Floats
from morphomodes.core.errors import ParameterError
from morphomodes.flow.movement import Movement
from morphomodes.flow.results import scatter


def with_errors(measures: dict[str, Floats]) -> dict[str, Floats]:
    """Two columns for each measure (1 + halves, ...)."""
    return {
        column: values
        for name, versions in measures.items()
        for column, values in ((name, versions[0]), (f"{name}_error", scatter(versions)))
    }


def recorded_time(movement: Movement, t: float | None, name: str = "t") -> float:
    """`t`, or else the middle of the recording."""
    first, last = movement.coverage.edges[[0, -1]]
    if t is not None and not movement.coverage.includes(t):
        raise ParameterError(
            f"`{name}` is {t:g}, and cells were seen from t = {first:g} to {last:g}. Choose a time then."
        )
    return float((first + last) / 2 if t is None else t)
