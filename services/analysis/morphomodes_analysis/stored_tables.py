"""An analysis's tables as they are kept: Parquet, with the units and a format version in its metadata."""

import dataclasses
import json
from pathlib import Path

import polars as pl

from morphomodes.analysis import encode_table
from morphomodes.core.errors import FormatError
from morphomodes.core.units import Units

FORMAT_VERSION = 1


def save(folder: Path, units: Units, **tables: pl.DataFrame) -> None:
    facts = {"format_version": FORMAT_VERSION, "base_units": dataclasses.asdict(units)}
    for name, table in tables.items():
        (folder / f"{name}.parquet").write_bytes(encode_table(table, "parquet", units, extra=facts))


def load(path: Path) -> tuple[pl.DataFrame, Units]:
    with path.open("rb") as file:
        facts = pl.read_parquet_metadata(file)
        if json.loads(facts["format_version"]) > FORMAT_VERSION:
            raise FormatError("This table was written by a newer release. Upgrade the analysis service.")
        file.seek(0)
        return pl.read_parquet(file), Units(**json.loads(facts["base_units"]))
