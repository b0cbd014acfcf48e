"""The unit of a table's coordinates, and signs that its axes do not share one."""

import polars as pl

from morphomodes.core.errors import FormatError
from morphomodes.reading.context import Reading, listed
from morphomodes.reading.tables.roles import Roles
from morphomodes.reading.tables.table import Table
from morphomodes.reading.unit_names import PIXEL, is_length, stated_unit


def length_unit(rows: pl.DataFrame, table: Table, roles: Roles, reading: Reading) -> str | None:
    units = {axis: table.columns[roles[axis]].unit for axis in "xyz" if axis in roles}
    stated = set(filter(None, units.values()))
    if not stated and "unit" in roles and rows["unit"].dtype == pl.String:
        stated = set(filter(None, map(stated_unit, rows["unit"].drop_nulls().unique().head(20))))
    if not reading.parameters.scale:
        _check_one_unit(stated)
        _check_every_axis(units, reading)
        if not stated and not reading.parameters.length_unit:
            _check_image_order(roles, reading)
    # A word on one axis alone, as in "z (slice)", is not the unit of the others.
    shared = len(stated) == 1 and (is_length(min(stated)) or len(set(units.values())) == 1)
    return stated.pop() if shared else None


def _check_one_unit(stated: set[str]) -> None:
    if len(stated) > 1:
        raise FormatError(
            f"The coordinates are in different units: {listed(sorted(stated))}. Bring them to one with `scale`, and "
            "name it with `length_unit`."
        )


def _check_every_axis(units: dict[str, str | None], reading: Reading) -> None:
    bare = [axis for axis, unit in units.items() if not unit]
    if bare and (named := {axis: unit for axis, unit in units.items() if unit}):
        reading.warn(
            "axis-without-unit",
            f"The file gives {' and '.join(named)} in {min(named.values())}, and {' and '.join(bare)} without a unit. "
            "If an axis counts slices or pixels, set `scale` to the size of a step on each, such as 1,1,4. If all are "
            "in one unit, set it to 1,1,1.",
        )


def _check_image_order(roles: Roles, reading: Reading) -> None:
    if "z" in roles and roles["z"] < roles["y"] < roles["x"]:
        reading.warn(
            "maybe-voxels",
            f"The columns come in the order of an image, z, y, x, and state no unit. If they count {PIXEL}s, which are "
            "often coarser in z, set `scale` to the size of a voxel.",
        )
