"""The unit of every column, and tables as JSON, CSV or Parquet."""

import io
import json
import re
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import polars as pl
import polars.selectors as cs
from numpy.typing import ArrayLike

from morphomodes.core.arrays import Floats
from morphomodes.core.errors import ParameterError
from morphomodes.core.spreadsheets import FORMULA
from morphomodes.core.units import DENSITY, DISPERSAL, FLUX, RATE, SPEED, Unit, Units
from morphomodes.data.layout import Field, Layout

TableFormat = Literal["json", "csv", "parquet"]
MEDIA_TYPES = {
    "json": "application/json",
    "csv": "text/csv; charset=utf-8",
    "parquet": "application/vnd.apache.parquet",
}

_STATISTICS = ("error", "noise", "mean", "spread", "theory")
"""Endings that keep a column's unit."""
_COMPONENTS = ("x", "y", "z", "east", "north", "magnitude")
_OF_SHAPE = (
    "surface_x",
    "surface_y",
    "surface_z",
    "mean_radius",
    "radius_mode",
    "long_axis",
    "middle_axis",
    "short_axis",
)
_COLUMNS = {
    Unit(): ["x", "y", "z"],
    Unit(time=1): [
        "t",
        "t_low",
        "t_high",
        "t_first",
        "t_last",
        "elapsed",
        "lifetime",
        "overlap",
        "start",
        "end",
        "lag",
    ],
    Unit(length=1): ["half_width", "fate_x", "fate_y", "fate_z", "fate", "radius_90", *_OF_SHAPE],
    Unit(length=2): ["area_90", "surface_area"],
    Unit(length=3): ["enclosed_volume"],
    DISPERSAL: ["dispersal"],
    SPEED: ["speed", "velocity", *(f"{name}_speed" for name in ("convergence", "extension", "spreading"))]
    + [f"velocity_{part}" for part in _COMPONENTS],
    Unit(symbol="deg"): [
        "latitude",
        "longitude",
        "position",
        "angle",
        "half_width_angle",
        "rotation_angle",
        "extension_angle",
    ],
    Unit(symbol="rad"): ["precision"],
    DENSITY: ["density"],
    DENSITY.squared: ["density_fluctuation"],
    FLUX: ["flux", *(f"flux_{part}" for part in _COMPONENTS)],
    Unit(-2, -1): ["divergence", "curl"],
    Unit(-2, -1).squared: ["mean_squared_divergence", "mean_squared_curl"],
    Unit(1, -2): [f"m_rho_{part}" for part in (*"xyz", "magnitude")],
    RATE: [f"m_j_{row}{column}" for row in "xyz" for column in "xyz"]
    + ["trace", "eigenvalue_low", "eigenvalue_high", "eigenvalue_imaginary", "rotational_diffusion", "rate", "exponent"]
    + [f"{name}_rate" for name in ("area", "extension", "convergence", "rotation", "narrowing", "lengthening")]
    + [f"{name}_rate" for name in ("division", "loss", "arrival", "break")],
}
_UNITS = {name: unit for unit, names in _COLUMNS.items() for name in names}
POSITIONS = dict.fromkeys("xyz", Unit(length=1))
"""The `columns` of a flow's table, where x, y and z are places in the microscope and not directions."""


def tidy(columns: Mapping[str, ArrayLike]) -> pl.DataFrame:
    """A table from arrays that broadcast against each other, with null for NaN."""
    arrays = np.broadcast_arrays(*columns.values())
    return pl.DataFrame({name: array.ravel() for name, array in zip(columns, arrays, strict=True)}, nan_to_null=True)


def components(vectors: Floats, prefix: str = "") -> dict[str, Floats]:
    """The columns `x`, `y` and `z` of vectors (..., 3)."""
    return {f"{prefix}{axis}": vectors[..., index] for index, axis in enumerate("xyz")}


def column_name(field: Field) -> str:
    """That of a field's values in space. A field must not take a name that has a meaning already, such as `speed`."""
    return f"{field.name}_value" if field.name in _UNITS else field.name


def column_units(
    table: pl.DataFrame, units: Units, *, layout: Layout | None = None, columns: Mapping[str, Unit] | None = None
) -> dict[str, str]:
    """The unit of each column of an analysis table, or of `Modes.table()`. It is empty for pure numbers and text.

    Give `modes.layout` if the modes have further fields, and in `columns` the units of any columns of your own.
    """
    fields, known = {field.name: field for field in layout or Layout(1)}, dict(_UNITS)
    for name, field in fields.items():
        own = column_name(field)
        known |= {f"{name}_power": field.unit.squared, own: field.unit}
        known |= {f"{own}_{part}": field.unit for part in _COMPONENTS if field.kind != "scalar"}
    known |= columns or {}

    def unit_of(column: str) -> Unit:
        stem, _, ending = column.rpartition("_")
        name, _, degree = stem.rpartition("_")
        if column in known:
            return known[column]
        if name in fields and degree.isdigit() and ending.removeprefix("-").isdigit():  # a mode's label
            return fields[name].unit
        return unit_of(stem) if ending in _STATISTICS else Unit()

    return {column: units.spell(unit_of(column)) for column in table.columns}


def encode_table(
    table: pl.DataFrame,
    format: TableFormat,
    units: Units,
    *,
    units_in_header: bool = True,
    extra: Mapping[str, Any] | None = None,
    layout: Layout | None = None,
    columns: Mapping[str, Unit] | None = None,
) -> bytes:
    """A table as the bytes of a file, with its units. `layout` and `columns` are as in `column_units`.

    JSON is `{"columns": [...], "units": {...}, "rows": [{...}, ...]}` with the keys of `extra`. Parquet has `units`
    and those keys as JSON in its metadata. A CSV header reads `t [min]`, unless `units_in_header` is off, and text that
    a spreadsheet would run as a formula gets a leading apostrophe.
    """
    named = column_units(table, units, layout=layout, columns=columns)
    facts = {**(extra or {}), "units": named}
    file = io.BytesIO()
    if format == "json":
        head = json.dumps({**facts, "columns": table.columns}, allow_nan=False)
        file.write(f'{head[:-1]}, "rows": '.encode())
        table.write_json(file)
        file.write(b"}")
    elif format == "parquet":
        table.write_parquet(file, metadata={key: json.dumps(fact) for key, fact in facts.items()})
    elif format == "csv":
        headers = [f"{name} [{unit}]" if unit and units_in_header else name for name, unit in named.items()]
        texts = (cs.string() | cs.categorical() | cs.enum()).cast(pl.String).str.replace(FORMULA, "'$1")
        safe = table.with_columns(texts)
        safe.columns = [re.sub(FORMULA, r"'\1", header) for header in headers]
        safe.write_csv(file, quote_style=_quote_style(safe))
    else:
        raise ParameterError(f"`format` is {format!r}. Choose from: {', '.join(MEDIA_TYPES)}.")
    return file.getvalue()


def _quote_style(table: pl.DataFrame) -> Literal["necessary", "non_numeric"]:
    """Quote all text if any holds a semicolon or a tab, at which some spreadsheets would start a new cell."""
    texts = [pl.Series(table.columns, dtype=pl.String), *table.select(cs.string())]
    return "non_numeric" if any(text.str.contains(r"[;\t]").any() for text in texts) else "necessary"
