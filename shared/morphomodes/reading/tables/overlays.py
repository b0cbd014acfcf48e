"""Tables that hold several embryos, or one embryo several times over."""

import polars as pl

from morphomodes.core.errors import FormatError
from morphomodes.reading.building.filtering import selected
from morphomodes.reading.context import Reading, listed, quoted
from morphomodes.reading.tables.roles import Roles
from morphomodes.reading.tables.table import Table

_PICK = "Pick one with `select_column` and `select_values`."
_SEVERAL = {
    "embryo": f"which seem to be several embryos. {_PICK} If they are parts of one embryo, name the column in "
    "`group_column`.",
    "reference": f"so each cell is there once for each reference frame. {_PICK}",
}
_MOST_COPIES = 8


def one_embryo(rows: pl.DataFrame, table: Table, roles: Roles, reading: Reading) -> pl.DataFrame:
    """The rows of the embryo that was selected. Its ids may mean other cells in the others."""
    if "select" in roles and roles["select"] in map(roles.get, _SEVERAL):
        rows = selected(rows, "select", reading)
    for role, problem in _SEVERAL.items():
        if role in roles and roles[role] not in (roles.get("select"), roles.get("group")):
            values = rows[role].drop_nulls().unique().sort()
            if len(values) > 1:
                name = quoted(table.columns[roles[role]].name)
                raise FormatError(f"The column {name} holds {listed(values)}, {problem}")
    if {"spot", "track"} <= roles.keys() and not roles.keys() & {"select", "group"}:
        _check_listed_once(rows, table, roles)
    return rows


def _check_listed_once(rows: pl.DataFrame, table: Table, roles: Roles) -> None:
    """Whatever the column is called that tells the copies apart, the ids of the detections show them."""
    spots = rows["spot"].n_unique()
    if not max(rows.height / _MOST_COPIES, 20) <= spots <= rows.height / 2:
        return
    detection = ["spot", "track", "frame" if "frame" in roles else "time"]
    if rows.n_unique(detection) == spots and rows.n_unique([*detection, "x", "y"]) > 1.8 * spots:
        raise table.refusal(
            f"Each detection in {quoted(table.columns[roles['spot']].name)} is listed at several positions, as it is "
            f"for several reference frames, views or channels. {_PICK}"
        )
