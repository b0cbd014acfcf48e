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

from morphomodes.core.errors import ParameterError
from morphomodes.core.units import Units

TableFormat = Literal["json", "csv", "parquet"]
MEDIA_TYPES = {
    "json": "application/json",
    "csv": "text/csv; charset=utf-8",
    "parquet": "application/vnd.apache.parquet",
}

_STATISTIC = re.compile(r"_(error|noise|mean|spread|theory)$")
# Powers of length and of time, by column name without its statistic.
_DIMENSIONS = {
    r"t|t_(low|high|first|last)|elapsed|lifetime|overlap": (0, 1),
    r"half_width": (1, 0),
    r"density|rho_\d+_-?\d+": (-2, 0),
    r"flux|flux_([xyz]|east|north|magnitude)|j[12]_\d+_-?\d+": (-1, -1),
    r"divergence|curl": (-2, -1),
    r"rho_power|density_fluctuation": (-4, 0),
    r"j[12]_power": (-2, -2),
    r"mean_squared_(divergence|curl)": (-4, -2),
    r"m_rho_([xyz]|magnitude)": (1, -2),
    r"m_j_[xyz]{2}|trace|eigenvalue_(low|high|imaginary)|rotational_diffusion": (0, -1),
    r"speed": (1, -1),
}
_ANGLES = dict.fromkeys(("latitude", "longitude", "position", "angle", "half_width_angle", "rotation_angle"), "deg")
_ANGLES["precision"] = "rad"
_FORMULA = r"^(\s*[=+\-@＝＋－＠]|[\t\r\n])"  # noqa: RUF001 - spreadsheets take the full-width signs too


def tidy(columns: Mapping[str, ArrayLike]) -> pl.DataFrame:
    """A table from arrays that broadcast against each other, with null for NaN."""
    arrays = np.broadcast_arrays(*columns.values())
    return pl.DataFrame({name: array.ravel() for name, array in zip(columns, arrays, strict=True)}, nan_to_null=True)


def column_units(table: pl.DataFrame, units: Units) -> dict[str, str]:
    """The unit of each column of an analysis table, or of `Modes.table()`. It is empty for pure numbers and text."""
    return {column: unit_of(column, units) for column in table.columns}


def unit_of(column: str, units: Units) -> str:
    quantity = _STATISTIC.sub("", column)
    powers = next((powers for names, powers in _DIMENSIONS.items() if re.fullmatch(names, quantity)), None)
    if powers is None:
        return _ANGLES.get(quantity, "")
    factors = list(zip((units.length, units.time), powers, strict=True))
    above = "·".join(unit for unit, power in factors if power > 0) or "1"
    below = [(unit, -power) for unit, power in factors if power < 0]
    if not below:
        return above
    product = "·".join(unit if power == 1 else _enclosed(unit) + {2: "²", 4: "⁴"}[power] for unit, power in below)
    is_raised = len(below) == 1 and below[0][1] > 1
    return f"{above}/{product if is_raised else _enclosed(product)}"


def _enclosed(unit: str) -> str:
    return f"({unit})" if " " in unit or "·" in unit else unit


def encode_table(
    table: pl.DataFrame,
    format: TableFormat,
    units: Units,
    *,
    units_in_header: bool = True,
    extra: Mapping[str, Any] | None = None,
) -> bytes:
    """A table as the bytes of a file, with its units.

    JSON is `{"columns": [...], "units": {...}, "rows": [{...}, ...]}` with the keys of `extra`. Parquet has `units`
    and those keys as JSON in its metadata. A CSV header reads `t [min]`, unless `units_in_header` is off, and text that
    a spreadsheet would run as a formula gets a leading apostrophe.
    """
    named = column_units(table, units)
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
        texts = (cs.string() | cs.categorical() | cs.enum()).cast(pl.String).str.replace(_FORMULA, "'$1")
        safe = table.with_columns(texts)
        safe.columns = [re.sub(_FORMULA, r"'\1", header) for header in headers]
        safe.write_csv(file, quote_style=_quote_style(safe))
    else:
        raise ParameterError(f"format is {format!r}. Choose from: {', '.join(MEDIA_TYPES)}.")
    return file.getvalue()


def _quote_style(table: pl.DataFrame) -> Literal["necessary", "non_numeric"]:
    """Quote all text if any holds a semicolon or a tab, at which some spreadsheets would start a new cell."""
    texts = [pl.Series(table.columns, dtype=pl.String), *table.select(cs.string())]
    return "non_numeric" if any(text.str.contains(r"[;\t]").any() for text in texts) else "necessary"
