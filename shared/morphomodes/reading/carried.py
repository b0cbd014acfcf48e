"""Signals and the layer: what a file says of each cell besides its place, and which stays with it in `Tracks`."""

import re
from collections.abc import Iterable, Sequence

import polars as pl

from morphomodes.core.spreadsheets import FORMULA
from morphomodes.data.tracks import COLUMNS, LAYER
from morphomodes.parameters.reading import MOST_LAYERS, ReadParameters
from morphomodes.reading.context import Reading, counted, listed, quoted
from morphomodes.reading.tables.roles import places_chosen
from morphomodes.reading.tables.table import Column, ColumnError, column_refusal
from morphomodes.reading.values import as_text

_RESERVED = {*COLUMNS, LAYER, "rho", "j1", "j2", "source", "simulated"}


def signal_roles(parameters: ReadParameters) -> dict[str, str]:
    """The user's name of each signal, by the name of its column in `Detections`, which can clash with no other."""
    return {f"signal {number}": name for number, name in enumerate(parameters.signals or ())}


def is_signal(role: str) -> bool:
    return role.startswith("signal ")


def carried_places(columns: Sequence[Column], parameters: ReadParameters) -> dict[str, int]:
    """The place among `columns` of each signal and of the layer."""
    names = [column.name for column in columns]
    places = {}
    for role, name in signal_roles(parameters).items():
        if name.casefold() in _RESERVED:
            problem = f"`signals` names {quoted(name)}, which morphomodes uses itself. Rename it, or choose another."
            raise column_refusal(problem, names)
        places[role] = _only_place(columns, name, "`signals` names")
    if parameters.layer_column:
        return places | {LAYER: _only_place(columns, parameters.layer_column, "`layer_column` is")}
    plain = [place for place, column in enumerate(columns) if re.fullmatch("(?:germ)?layers?", column.key)]
    return places | ({LAYER: plain[0]} if len(plain) == 1 else {})


def carried_names(names: Iterable[str], parameters: ReadParameters) -> dict[str, str]:
    """The same, for a format that keeps its values by name."""
    names = list(names)
    places = carried_places([Column.named(name) for name in names], parameters)
    return {role: names[place] for role, place in places.items()}


def _only_place(columns: Sequence[Column], name: str, subject: str) -> int:
    places = places_chosen(columns, name)
    if len(places) != 1:
        found = f"{len(places)} columns have" if places else "no column has"
        raise column_refusal(f"{subject} {quoted(name)}, and {found} that name.", [column.name for column in columns])
    return places[0]


def not_a_signal(name: str, cell: object, names: Iterable[str]) -> ColumnError:
    return column_refusal(
        f"`signals` names {quoted(name)}, which holds {quoted(cell)} and not numbers. If it tells kinds of cells "
        "apart, name it in `layer_column`.",
        names,
    )


def carried_columns(table: pl.DataFrame, names: Sequence[str], reading: Reading) -> list[pl.Series]:
    """The signals and the layer of the rows that were kept, as `Tracks` holds them. `names` are the file's columns."""
    signals = [_signal(table[role], name, names) for role, name in signal_roles(reading.parameters).items()]
    return signals + (_layer(table[LAYER], names, reading) if LAYER in table.columns else [])


def _signal(cells: pl.Series, name: str, names: Sequence[str]) -> pl.Series:
    finite = cells.to_frame().select(pl.when(pl.first().is_finite()).then(pl.first())).to_series()
    if finite.null_count() == len(finite):
        raise column_refusal(f"`signals` names {quoted(name)}, which holds no numbers for these cells.", names)
    return finite.cast(pl.Float64).alias(name)


def _layer(cells: pl.Series, names: Sequence[str], reading: Reading) -> list[pl.Series]:
    chosen, layers = reading.parameters.layer_column, cells.drop_nulls().unique().sort()
    if chosen and layers.is_empty():
        raise column_refusal(f"`layer_column` is {quoted(chosen)}, which is empty for these cells.", names)
    if chosen and len(layers) > MOST_LAYERS:
        raise column_refusal(
            f"`layer_column` is {quoted(chosen)}, which has {len(layers):,} values: {listed(layers)}. There can be "
            f"{MOST_LAYERS} layers. Merge some in the file, or keep a few with `select_column` and `select_values`. "
            "If it is a measurement, name it in `signals`.",
            names,
        )
    if not chosen and not 2 <= len(layers) <= MOST_LAYERS:
        return []
    if unnamed := cells.null_count():
        reading.warn("layer-missing", f"The layer is not given for {counted(unnamed, 'position')}.", count=unnamed)
    # A spreadsheet shows no apostrophe that marks a cell as text.
    return [as_text(cells).str.replace(FORMULA.replace("^", "^'"), "$1").alias(LAYER)]
