"""Parameters of the step from a tracker's file to tracks."""

import codecs
import re
from collections.abc import Iterable
from numbers import Integral
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from morphomodes.parameters.base import CommaSeparated, Parameters, Text, Triple

_SMALLEST, _LARGEST = 1e-12, 1e12
MOST_SIGNALS = MOST_LAYERS = 8
_COLUMN_ROLES = ("select", "track", "parent", "spot", "group", "frame", "time", "x", "y", "z", "layer")


def id_range(text: str) -> tuple[int, int]:
    """The first and the last id of `7` or `100-145`."""
    ends = re.fullmatch(r"(\d{1,19})(?: ?[-–] ?(\d{1,19}))?", text)
    if not ends or not int(ends[1]) <= int(ends[2] or ends[1]) < 2**63:
        raise ValueError("Give whole numbers, or ranges from a lower to a higher one, such as 7,100-145")
    return int(ends[1]), int(ends[2] or ends[1])


class ReadParameters(Parameters):
    """Units, columns and the rows to keep. None is needed for a file that speaks for itself.

    A column is given by its name, or by its number counted from 1.
    """

    frame_interval: float | None = Field(
        None,
        ge=_SMALLEST,
        le=_LARGEST,
        description="Time from one frame number to the next, in the time unit. Default: what the file states.",
    )
    time_unit: Text | None = Field(
        None, description="Name of the unit of time, such as min. It converts nothing. Default: what the file states."
    )
    length_unit: Text | None = Field(
        None,
        description="Name of the unit of length after scaling, such as µm. It converts nothing. "
        "Default: what the file states.",
    )
    scale: Triple | None = Field(
        None, description="Factors for x, y and z, in that order: the size of a voxel, such as 0.4,0.4,2."
    )
    first_frame: int | None = Field(
        None, ge=0, le=10**9, description="First frame to keep. The earliest frame in the file counts as 0."
    )
    last_frame: int | None = Field(
        None, ge=0, le=10**9, description="Last frame to keep. The earliest frame in the file counts as 0."
    )
    select_column: Text | None = Field(None, description="Keep only some rows, by this column, such as layer.")
    select_values: Annotated[tuple[Text, ...], Field(min_length=1, max_length=1000), CommaSeparated] | None = Field(
        None, description="The values of the selecting column to keep, such as epiblast,mesendoderm."
    )
    drop_tracks: Annotated[tuple[Text, ...], Field(min_length=1, max_length=10_000), CommaSeparated] | None = Field(
        None, description="Tracks to leave out, by the ids that warnings and exports show, such as 7,100-145."
    )
    drop_untracked: bool = Field(
        False, description="Leave out the detections without a track, instead of counting them for density."
    )
    track_column: Text | None = Field(None, description="The column of track ids. Default: found by name.")
    parent_column: Text | None = Field(None, description="The column of parent ids. Default: found by name.")
    spot_column: Text | None = Field(
        None, description="The column of ids of single detections, which links refer to. Default: found by name."
    )
    group_column: Text | None = Field(
        None, description="A column within whose values the track ids start anew. Default: layer, if they do."
    )
    frame_column: Text | None = Field(None, description="The column of frame numbers. Default: found by name.")
    time_column: Text | None = Field(None, description="The column of physical times. Default: found by name.")
    x_column: Text | None = Field(None, description="The column of x. Default: found by name.")
    y_column: Text | None = Field(None, description="The column of y. Default: found by name.")
    z_column: Text | None = Field(None, description="The column of z. Default: found by name.")
    signals: Annotated[tuple[Text, ...], Field(min_length=1, max_length=MOST_SIGNALS), CommaSeparated] | None = Field(
        None, description="Columns of numbers to keep with the cells, such as a reporter's intensity: gfp,volume."
    )
    layer_column: Text | None = Field(
        None,
        description=f"The column of each cell's germ layer or type, with up to {MOST_LAYERS} values. "
        "Default: one called layer or germ layer.",
    )
    table: Text | None = Field(
        None, description="Which to read, where there are several: a file in a zip, a sheet, or a btrack object type."
    )
    parts: Literal["auto", "consecutive", "simultaneous"] = Field(
        "auto",
        description="Whether several files, or blocks of rows whose time starts anew, follow one another or hold "
        "different cells at the same times. `auto` joins them only where the cells go on.",
    )
    decimal_mark: Literal["point", "comma"] | None = Field(
        None, description="What parts a number from its fraction. Default: told from the numbers."
    )
    encoding: Text | None = Field(
        None, description="Text encoding, such as cp1251. Default: as the file marks it, else UTF-8, else cp1252."
    )
    skip_bad_rows: bool = Field(
        False, description="Leave out and count the rows that cannot be read, instead of stopping at the first."
    )

    @field_validator("scale")
    @classmethod
    def _check_scale(cls, scale: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if scale and not all(_SMALLEST <= factor <= _LARGEST for factor in scale):
            raise ValueError(f"Each factor must be from {_SMALLEST:g} to {_LARGEST:g}")
        return scale

    @field_validator(*(f"{role}_column" for role in _COLUMN_ROLES), mode="before")
    @classmethod
    def _number_as_text(cls, column: object) -> object:
        return str(column) if type(column) is int else column

    @field_validator("drop_tracks", mode="before")
    @classmethod
    def _ids_as_text(cls, ids: object) -> object:
        if isinstance(ids, Integral):
            return str(ids)
        return list(map(str, ids)) if isinstance(ids, Iterable) and not isinstance(ids, str) else ids

    @field_validator("drop_tracks")
    @classmethod
    def _check_ids(cls, ids: tuple[str, ...] | None) -> tuple[str, ...] | None:
        for text in ids or ():
            id_range(text)
        return ids

    @field_validator("signals")
    @classmethod
    def _check_signals(cls, signals: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if signals and len({name.casefold() for name in signals}) < len(signals):
            raise ValueError("Name each column once")
        return signals

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, encoding: str | None) -> str | None:
        if encoding is None:
            return None
        try:
            "x".encode(encoding)
        except (LookupError, UnicodeError):
            raise ValueError("No such text encoding is known. Try utf-8, utf-16, cp1252 or shift_jis") from None
        return codecs.lookup(encoding).name

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        if self.last_frame is not None and self.last_frame < (self.first_frame or 0):
            raise ValueError("`last_frame` is before `first_frame`. Swap them")
        if self.select_values and not self.select_column:
            raise ValueError("`select_values` needs a column to look in: set `select_column`")
        return self
