"""Signals that lie in tables of their own beside the positions, as Imaris keeps each statistic."""

import dataclasses
from collections.abc import Iterator, Mapping

import polars as pl

from morphomodes.reading.carried import signal_roles
from morphomodes.reading.context import Reading, listed, quoted
from morphomodes.reading.identifiers import identifiers
from morphomodes.reading.tables.body import read_body
from morphomodes.reading.tables.roles import candidates, places_chosen
from morphomodes.reading.tables.table import Column, Kind, Table, key_of


def with_statistics(table: Table, others: Mapping[str, Table], reading: Reading) -> Table:
    """The table with a column for each signal that it lacks, and that one of the `others` is named after."""
    others = {name: other for name, other in others.items() if _id_place(other) and _has_unit_second(other)}
    for role, signal in signal_roles(reading.parameters).items():
        if others and _id_place(table) is not None and not places_chosen(table.columns, signal):
            statistic = _named_after(signal, others, table)
            values = read_body(statistic, {role: 0, "spot": _id_place(statistic) or 0}, reading).table
            table = _joined(table, signal, values.select(pl.col("spot").cast(pl.String), value=role))
    return table


def _id_place(table: Table) -> int | None:
    return next(iter(candidates(table.columns).get("spot", ())), None)


def _has_unit_second(table: Table) -> bool:
    """A statistic's table begins with its one value, and then its unit."""
    return table.columns[1].key == "unit"


def _named_after(signal: str, others: Mapping[str, Table], table: Table) -> Table:
    key = key_of(signal)
    keys = {name: key_of(name.rpartition("/")[2].removesuffix(".csv")) for name in others}
    fitting = [name for name in others if key in keys[name]]
    # "Area" is a part of other statistics' names too.
    fitting = (
        [name for name in fitting if keys[name] == key]
        or [name for name in fitting if keys[name].endswith(key)]
        or fitting
    )
    if len(fitting) != 1:
        problem = f"any of {listed(fitting)} could be meant. Give more of the name"
        absent = f"no column has that name, nor any of the statistics {listed(others, 60)}"
        raise table.refusal(f"`signals` names {quoted(signal)}, and {problem if fitting else absent}.")
    return others[fitting[0]]


def _joined(table: Table, name: str, values: pl.DataFrame) -> Table:
    added, ids = len(table.columns), _id_place(table) or 0
    if values["spot"].drop_nulls().is_duplicated().any():
        raise table.refusal(
            f"The statistic {quoted(name)} has several values for one id. Export one channel to a table."
        )

    def chunks(wanted: Mapping[int, Kind], reading: Reading) -> Iterator[pl.DataFrame]:
        own: dict[int, Kind] = {ids: "label", **{place: kind for place, kind in wanted.items() if place != added}}
        for chunk in table.chunks(own, reading):
            spots = identifiers(chunk[str(ids)]).cast(pl.String).to_frame("spot")
            value = spots.join(values, on="spot", how="left", maintain_order="left")["value"]
            yield chunk.with_columns(value.alias(str(added)))

    sample = [[*row[:added], *[""] * (added + 1 - len(row[:added]))] for row in table.sample]
    return dataclasses.replace(
        table, columns=[*table.columns, Column(Column.named(name).name, "")], sample=sample, chunks=chunks
    )
