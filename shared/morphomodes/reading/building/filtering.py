"""Which detections stay, and in which unit of length."""

import polars as pl

from morphomodes.core.errors import FormatError, ParameterError
from morphomodes.core.units import Units
from morphomodes.reading.building.timing import LARGEST
from morphomodes.reading.context import Reading, listed, quoted
from morphomodes.reading.unit_names import PIXEL, stated_unit

_CROWD = 3
"""So many cells are never at one point at one time."""


def usable_rows(table: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """The rows that are visible, selected and have coordinates."""
    if "hidden" in table.columns:
        table = table.filter(~pl.col("hidden")).drop("hidden")
    if reading.parameters.select_column and table.height:
        table = selected(table, "selector", reading).drop("selector")
    if table.height and table["z"].fill_nan(None).null_count() == table.height:
        reading.warn("no-z", "No position has a z, so the file was read as 2D.")
        table = table.with_columns(z=0.0)
    placed = table.select(pl.all_horizontal(pl.col("x", "y", "z").abs() < LARGEST).fill_null(False)).to_series()
    if not placed.any():
        raise FormatError("The file is empty: it holds no visible position with coordinates. Check the export.")
    reading.left_out("rows-incomplete", int((~placed).sum()), "position", "without coordinates")
    return _without_padding(table if placed.all() else table.filter(placed), reading)


def _without_padding(table: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """A table made from an array may give absent cells the position 0, 0, 0, or -1 or -999 on every axis."""
    x = pl.col("x")
    marked = table.select((x <= 0) & (x == pl.col("y")) & (x == pl.col("z"))).to_series()
    crowds = table.filter(marked).group_by("step", "x").agg(tracks=pl.col("track").n_unique())
    padding = marked & table["x"].is_in(crowds.filter(pl.col("tracks") >= _CROWD)["x"].implode())
    if padding.all() or not padding.any():
        return table
    mark = ", ".join([f"{table['x'].filter(padding)[0]:g}"] * 3)
    reading.left_out(
        "rows-incomplete", int(padding.sum()), "position", f"at {mark}, which many tracks share as a mark for none"
    )
    return table.filter(~padding)


def selected(table: pl.DataFrame, selector: str, reading: Reading) -> pl.DataFrame:
    """The rows that have one of `select_values` in the column `selector`."""
    column, wanted = reading.parameters.select_column, reading.parameters.select_values or ()
    if selector not in table.columns or table[selector].null_count() == table.height:
        raise ParameterError(f"`select_column` is {quoted(column)}, and the file has no such values.")
    present = table[selector].drop_nulls().unique().sort()
    matches = {value: _matches(present, value) for value in wanted}
    absent = [value for value, match in matches.items() if not match.any()]
    if absent or not wanted:
        problem = f"No row has {listed(absent)} in {quoted(column)}. " if absent else ""
        raise ParameterError(f"{problem}Set `select_values` to some of {listed(present, 30)}.")
    chosen = pl.concat([present.filter(match) for match in matches.values()])
    kept = table.filter(pl.col(selector).is_in(chosen.implode()))
    reading.left_out(
        "rows-not-chosen",
        table.height - kept.height,
        "position",
        f"whose {quoted(column)} is not among {listed(wanted)}",
    )
    return kept


def _matches(present: pl.Series, value: str) -> pl.Series:
    """The same text, or failing that the same letters in any case, or the same number."""
    text = present.cast(pl.String)
    if (text == value).any():
        return text == value
    number = pl.Series([value]).cast(pl.Float64, strict=False)
    return (text.str.to_lowercase() == value.lower()) | (text.cast(pl.Float64, strict=False) == number).fill_null(False)


def in_frame_range(table: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    first, last = reading.parameters.first_frame or 0, reading.parameters.last_frame
    if not first and last is None:
        return table
    steps = table["step"].unique().sort()
    if first >= len(steps):
        raise ParameterError(
            f"`first_frame` is {first}, and the frames run from 0 to {len(steps) - 1}. They are counted from "
            "the file's earliest one, whatever its number."
        )
    last = len(steps) - 1 if last is None else min(last, len(steps) - 1)
    kept = table.filter(pl.col("step").is_between(steps[first], steps[last]))
    reading.left_out("rows-not-chosen", table.height - kept.height, "position", f"outside frames {first} to {last}")
    return kept


def scaled(table: pl.DataFrame, stated: str | None, reading: Reading) -> tuple[pl.DataFrame, str]:
    """Apply the user's scale. The stated unit holds only as long as some axis keeps its numbers."""
    scale, chosen = reading.parameters.scale, reading.parameters.length_unit
    if scale:
        table = table.with_columns(pl.col(axis) * factor for axis, factor in zip("xyz", scale, strict=True))
        return table, chosen or (stated if 1 in scale else None) or Units().length
    if chosen and stated and stated_unit(chosen) != stated:
        reading.warn(
            "unit-renamed",
            f"The file states its lengths in {stated}. They are now called {chosen}, and were not converted. "
            "To convert them, set `scale` too.",
        )
    elif stated == PIXEL and table["z"].min() != table["z"].max():
        reading.warn(
            "maybe-voxels",
            "The positions are in pixels. Unless the tracker allowed for a coarser z, "
            "set `scale` to the size of a voxel.",
        )
    return table, chosen or stated or Units().length
