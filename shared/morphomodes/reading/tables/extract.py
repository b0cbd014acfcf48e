"""From a table to detections."""

import dataclasses
from collections.abc import Mapping

import polars as pl

from morphomodes.core.errors import FormatError
from morphomodes.data.tracks import LAYER
from morphomodes.parameters.reading import ReadParameters
from morphomodes.reading.carried import carried_places, is_signal
from morphomodes.reading.context import Reading
from morphomodes.reading.detections import Detections, IdColumn, Origin
from morphomodes.reading.identifiers import comparable
from morphomodes.reading.tables.body import read_body
from morphomodes.reading.tables.dialects import Dialect, dialect_of
from morphomodes.reading.tables.identity import IDS, identify, parents_as_links, without_ids
from morphomodes.reading.tables.lengths import length_unit
from morphomodes.reading.tables.marks import SOLUTION, YES, accepted_links, hidden_rows, is_among, marked_places
from morphomodes.reading.tables.overlays import one_embryo
from morphomodes.reading.tables.roles import MEASURES, Roles, assign, candidates, evident_roles
from morphomodes.reading.tables.table import Table

_FIRST_ROWS = 5
_SHOWN = ("track", "parent", "spot", "group", "frame", "time", "x", "y", "z", "select")


def holds_positions(table: Table, reading: Reading) -> bool:
    roles = evident_roles(table.columns, reading.parameters, by_number=True)
    return {"x", "y"} <= roles and bool(roles & {"frame", "time"})


def holds_links(table: Table) -> bool:
    return {"source", "target"} <= set(candidates(table.columns))


def read_links(table: Table, reading: Reading) -> pl.DataFrame:
    found = candidates(table.columns)
    roles = {role: found[role][0] for role in ("source", "target")} | marked_places([SOLUTION], table.columns)
    return accepted_links(read_body(table, roles, reading).table, reading)


def read_graph(name: str, table: Table, links: pl.DataFrame, when: str, reading: Reading) -> Detections:
    """The detections of a format whose table begins with the spot's id, and then its frame or time."""
    detections = read_table(table, reading, links, {"spot": 0, when: 1})
    return dataclasses.replace(detections, origin=dataclasses.replace(detections.origin, format=name))


def found_roles(table: Table, parameters: ReadParameters, preset: Mapping[str, int] | None = None) -> Roles:
    """The columns to read, by their roles."""
    dialect, carried = dialect_of(table.columns), carried_places(table.columns, parameters)
    roles = _wanted(assign(table, parameters, dialect.preset(table) if preset is None else preset, carried), table)
    return roles | marked_places((SOLUTION, *dialect.marks), table.columns, roles.get("select"))


def read_table(
    table: Table, reading: Reading, links: pl.DataFrame | None = None, preset: Mapping[str, int] | None = None
) -> Detections:
    """The detections in a table. `preset` gives roles to columns where the format states them apart from names."""
    _check_width(table, reading)
    dialect, roles = dialect_of(table.columns), found_roles(table, reading.parameters, preset)
    if links is not None and (links.is_empty() or reading.parameters.track_column):
        links = None
    body = read_body(table, roles, reading)
    if body.table.is_empty():
        raise FormatError("The table is empty: it has a header, and no rows of positions. Export the tracks again.")
    rows = one_embryo(body.table, table, roles, reading)
    ids = identify(rows, links, table, roles, dialect, reading)
    role_at = {place: role for role, place in roles.items() if role in IDS}
    kept = [role for role in roles if role in (*MEASURES, LAYER) or is_signal(role)]
    found = rows.select(*kept, **{role: role_at[place] for role, place in ids.items()})
    if "spot" in ids and links is None:
        found, links = parents_as_links(found, reading)
    if links is not None and SOLUTION.role in rows:
        links = _among_accepted(links, found["spot"].filter(SOLUTION.rows(rows)), reading)
    simulated = "simulated" in roles and is_among(rows["simulated"], YES).any()
    guessed = "track" in ids and not reading.parameters.track_column
    return Detections(
        _origin(table, dialect, without_ids(roles) | ids),
        _completed(found, rows, dialect, reading),
        links,
        length_unit=length_unit(rows, table, roles, reading),
        time_unit="s" if body.clock else table.columns[roles["time" if "time" in roles else "frame"]].unit,
        inherited=table.inherited | ({"simulated": True} if simulated else {}),
        id_column=IdColumn(table.columns[ids["track"]].name, role_at[ids["track"]] in ("track", "lineage"))
        if guessed
        else None,
    )


def _check_width(table: Table, reading: Reading) -> None:
    named = max((place for place, column in enumerate(table.columns, 1) if column.name), default=0)
    if table.separator and 0 < (widest := max(map(len, table.sample), default=0)) < named:
        reading.warn(
            "header-shifted",
            f"The header has {named} names, and the rows only {widest} cells. If a name holds a separator, the "
            "columns after it are misread: put it in quotation marks, or give the columns by their numbers.",
            names=named,
            cells=widest,
        )


def _among_accepted(links: pl.DataFrame, rejected: pl.Series, reading: Reading) -> pl.DataFrame:
    """A link to a rejected candidate would make a division of a plain step."""
    rejected, source, target = comparable(rejected, links["source"], links["target"])
    touched = (source.is_in(rejected.implode()) | target.is_in(rejected.implode())).fill_null(False)
    reading.left_out("marked-links", int(touched.sum()), "link", "to or from a rejected position")
    return links.filter(~touched)


def _completed(found: pl.DataFrame, rows: pl.DataFrame, dialect: Dialect, reading: Reading) -> pl.DataFrame:
    if "select" in rows:
        found = found.with_columns(selector=rows["select"])
    if marks := [mark for mark in (SOLUTION, *dialect.marks) if mark.role in rows]:
        found = found.with_columns(hidden=hidden_rows(rows, marks, reading))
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


def _origin(table: Table, dialect: Dialect, roles: Roles) -> Origin:
    names = [column.name for column in table.columns]
    rows = [[cell[:200] for cell in (row + [""] * len(names))[: len(names)]] for row in table.sample[:_FIRST_ROWS]]
    taken = {role: names[roles[role]] for role in _SHOWN if role in roles}
    return Origin(f"{dialect.name} ({table.container})", names, taken, rows)
