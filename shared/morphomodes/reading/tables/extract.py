"""From a table to detections."""

from collections.abc import Mapping

import polars as pl

from morphomodes.core.errors import FormatError
from morphomodes.reading.carried import carried_places
from morphomodes.reading.context import Reading, listed, quoted
from morphomodes.reading.detections import Detections, Origin
from morphomodes.reading.identifiers import tracked_and_parents
from morphomodes.reading.tables.body import read_body
from morphomodes.reading.tables.dialects import Dialect, dialect_of
from morphomodes.reading.tables.identity import identify, without_ids
from morphomodes.reading.tables.roles import MEASURES, Roles, assign, candidates, evident_roles
from morphomodes.reading.tables.table import Table
from morphomodes.reading.unit_names import PIXEL, stated_unit

_FIRST_ROWS = 5
_SHOWN = ("track", "parent", "spot", "group", "frame", "time", "x", "y", "z", "select")


def holds_positions(table: Table, reading: Reading) -> bool:
    roles = evident_roles(table.columns, reading.parameters)
    return {"x", "y"} <= roles and bool(roles & {"frame", "time"})


def holds_links(table: Table) -> bool:
    return {"source", "target"} <= set(candidates(table.columns))


def read_links(table: Table, reading: Reading) -> pl.DataFrame:
    found = candidates(table.columns)
    links = read_body(table, {role: found[role][0] for role in ("source", "target")}, reading).table
    return links.select("source", "target")


def read_table(
    table: Table, reading: Reading, links: pl.DataFrame | None = None, preset: Mapping[str, int] | None = None
) -> Detections:
    """The detections in a table. `preset` gives roles to columns where the format states them apart from names."""
    dialect = dialect_of(table)
    carried = carried_places(table.columns, reading.parameters)
    preset = dialect.preset(table) if preset is None else preset
    roles = _wanted(assign(table, reading.parameters, preset, carried), table)
    if links is not None and (links.is_empty() or reading.parameters.track_column):
        links = None
    body = read_body(table, roles, reading)
    rows = body.table
    if rows.is_empty():
        raise FormatError("The table is empty: it has a header, and no rows of positions. Export the tracks again.")
    _check_one_embryo(rows, table, roles, reading)
    ids = identify(rows, links, table, roles, dialect, reading)
    role_at = {place: role for role, place in roles.items() if role not in carried}
    found = rows.select(
        *(role for role in (*MEASURES, *carried) if role in roles),
        **{role: role_at[place] for role, place in ids.items()},
    )
    if "spot" in ids and links is None:
        spots, parents = tracked_and_parents(found["spot"], found["parent"], reading)
        found, links = found.drop("parent"), pl.DataFrame({"source": parents, "target": spots}).drop_nulls("source")
    simulated = "simulated" in roles and _is_among(rows["simulated"], ("1", "true")).any()
    return Detections(
        _origin(table, dialect, without_ids(roles) | ids),
        _completed(found, rows, dialect, reading),
        links,
        length_unit=_length_unit(rows, table, roles, reading),
        time_unit="s" if body.clock else table.columns[roles["time" if "time" in roles else "frame"]].unit,
        inherited=table.inherited | ({"simulated": True} if simulated else {}),
    )


def _completed(found: pl.DataFrame, rows: pl.DataFrame, dialect: Dialect, reading: Reading) -> pl.DataFrame:
    if "select" in rows:
        found = found.with_columns(selector=rows["select"])
    if "hidden" in rows and dialect.hidden:
        _, words, reason = dialect.hidden
        found = found.with_columns(hidden=_is_among(rows["hidden"], words))
        reading.left_out("marked-rows", int(found["hidden"].sum()), "position", reason)
    if "z" not in found:
        found = found.with_columns(z=0.0)
        reading.warn("no-z", "Found no column for z, and read the file as 2D. If there is one, set `z_column`.")
    return found


def _wanted(roles: Roles, table: Table) -> Roles:
    """The roles to read, if none that is needed lacks a column."""
    missing = [role for role in ("x", "y") if role not in roles]
    remedies = [f"`{role}_column`" for role in (*missing, "z") if role not in roles] if missing else []
    if not roles.keys() & {"frame", "time"}:
        missing.append("time")
        remedies.append("either `frame_column` or `time_column`")
    if missing and holds_links(table):
        raise table.refusal("This table holds links, and no positions. Put it in one zip with the table of spots.")
    if missing and any(column.name == "rho_0_0" for column in table.columns):
        raise FormatError("This table holds modes, which are a result of morphomodes. Give the tracker's export.")
    if missing:
        raise table.refusal(f"Found no column for {' or '.join(missing)}. Set {', '.join(remedies)}.")
    unused = {"source", "target"} | ({"label"} if roles.keys() & {"track", "cell", "spot"} else set())
    return {role: place for role, place in roles.items() if role not in unused}


def _check_one_embryo(rows: pl.DataFrame, table: Table, roles: Roles, reading: Reading) -> None:
    if "embryo" not in roles or roles["embryo"] in (roles.get("select"), roles.get("group")):
        return
    embryos = rows["embryo"].drop_nulls().unique().sort()
    if len(embryos) > 1:
        raise FormatError(
            f"The column {quoted(table.columns[roles['embryo']].name)} holds {listed(embryos)}, which seem to be "
            "several embryos. Pick one with `select_column` and `select_values`. If they are parts of one embryo, "
            "name the column in `group_column`."
        )


def _is_among(cells: pl.Series, words: tuple[str, ...]) -> pl.Series:
    return cells.cast(pl.String).str.to_lowercase().is_in(words).fill_null(False)


def _length_unit(rows: pl.DataFrame, table: Table, roles: Roles, reading: Reading) -> str | None:
    parameters = reading.parameters
    stated = {table.columns[roles[axis]].unit for axis in "xyz" if axis in roles} - {None}
    if not stated and "unit" in roles and rows["unit"].dtype == pl.String:
        stated = {stated_unit(text) for text in rows["unit"].drop_nulls().unique().head(20)} - {None}
    if len(stated) > 1 and not parameters.scale:
        raise FormatError(
            f"The coordinates are in different units: {listed(sorted(map(str, stated)))}. Bring them to one with "
            "`scale`, and name it with `length_unit`."
        )
    unit = stated.pop() if len(stated) == 1 else None
    image_order = "z" in roles and roles["z"] < roles["y"] < roles["x"]
    if unit is None and image_order and not (parameters.scale or parameters.length_unit):
        reading.warn(
            "maybe-voxels",
            f"The columns come in the order of an image, z, y, x, and state no unit. If they count {PIXEL}s, which are "
            "often coarser in z, set `scale` to the size of a voxel.",
        )
    return unit


def _origin(table: Table, dialect: Dialect, roles: Roles) -> Origin:
    names = [column.name for column in table.columns]
    rows = [[cell[:200] for cell in (row + [""] * len(names))[: len(names)]] for row in table.sample[:_FIRST_ROWS]]
    taken = {role: names[roles[role]] for role in _SHOWN if role in roles}
    return Origin(f"{dialect.name} ({table.container})", names, taken, rows)
