"""The one form that every reader gives."""

from collections.abc import Callable
from dataclasses import dataclass, field

import polars as pl

from morphomodes.core.errors import ParameterError
from morphomodes.reading.context import Reading
from morphomodes.reading.tables.roles import chosen_names
from morphomodes.reading.tables.table import Inherited


@dataclass(frozen=True)
class Origin:
    """How the file was understood, for `inspect` to show."""

    format: str
    columns: list[str] = field(default_factory=list)
    taken: dict[str, str] = field(default_factory=dict)
    """For each role, such as `x` or `track`, the name of its column."""
    first_rows: list[list[str]] = field(default_factory=list)

    def refuse_other_columns(self, reading: Reading, *, can_select: bool) -> None:
        """In a format whose names are fixed, an option that cannot apply must not seem to."""
        for role, name in chosen_names(reading.parameters).items():
            if name != self.taken.get(role) and not (can_select and role == "select"):
                raise ParameterError(f"`{role}_column` does not apply to {self.format}. Leave it out.")


@dataclass(frozen=True)
class IdColumn:
    """A column that was taken for the track ids by its name, and that the user has not vouched for."""

    name: str
    called_track: bool


@dataclass(frozen=True)
class Detections:
    """What a tracker found, in the file's order and units.

    The columns of `table`, any of which may hold nulls:

    - `x`, `y`, `z` (Float64).
    - `frame`, a frame number, or `time`, a physical time, or both (Float64). A `time` that comes alone and without a
      unit may still be a frame number.
    - `spot`, the id of a detection, if there are `links`. Else `track`, and perhaps `parent`, the id of a track, and
      `group`, within which ids start anew. Ids are Int64 or String.
    - Perhaps `hidden`, true for what the tracker does not show. The reader has warned of these.
    - Perhaps `selector`, the values of the column that rows are selected by.
    - Perhaps signals (Float64) and `layer`, named as in `carried`.
    """

    origin: Origin
    table: pl.DataFrame
    links: pl.DataFrame | None = None
    """`source` and `target`, the ids of two spots, in either order."""
    length_unit: str | None = None
    time_unit: str | None = None
    frame_interval: float | None = None
    inherited: Inherited = field(default_factory=Inherited)
    id_column: IdColumn | None = None


@dataclass(frozen=True)
class Source:
    """Something in the upload that holds detections, and the way to read it."""

    name: str
    read: Callable[[Reading], Detections]
