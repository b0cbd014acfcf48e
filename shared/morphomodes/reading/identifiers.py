"""Ids of tracks and spots, which may be written as integers, floats or text."""

import polars as pl

from morphomodes.reading.context import Reading
from morphomodes.reading.values import as_text, is_missing


def identifiers(cells: pl.Series) -> pl.Series:
    """Ids as Int64 where that confuses none, and else as text. "7", "7.0" and "7e0" are one id; "0_1" is not "1"."""
    if cells.dtype.is_integer() or cells.dtype.is_float():
        cells = cells.fill_nan(None) if cells.dtype.is_float() else cells
        whole = cells.cast(pl.Int64, strict=False)
        if whole.null_count() == cells.null_count() and (whole == cells).all():
            return whole
    text = as_text(cells)
    spellings = text.unique().drop_nulls()
    spellings = spellings.filter(~is_missing(spellings))
    return text.replace_strict(spellings, _plain_ids(spellings.str.strip_chars()), default=None)


def _plain_ids(text: pl.Series) -> pl.Series:
    cell = pl.first()
    grouped = cell.str.contains(r"^\d{1,3}(?:[,.' \u00a0\u202f]\d{3}){2,}$")
    written_out = (
        pl.when(grouped).then(cell.str.replace_all(r"\D", "")).otherwise(cell.str.replace(r"^(-?\d+)[.,]0$", "$1"))
    )
    text = text.to_frame().select(written_out).to_series()
    floats = text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    whole = text.cast(pl.Int64, strict=False)
    if whole.has_nulls() and not floats.has_nulls() and (floats == floats.round()).all():
        whole = floats.cast(pl.Int64, strict=False)
    # Names of a lineage, such as 1, 01 and 001, differ only in their zeros.
    confused = whole.n_unique() < text.n_unique() and text.str.contains(r"^0\d").any()
    return text if whole.has_nulls() or confused else whole


def comparable(first: pl.Series, *others: pl.Series) -> list[pl.Series]:
    """Ids in one type, so that they can be matched."""
    same = all(other.dtype == first.dtype for other in others)
    return [ids if same else ids.cast(pl.String) for ids in (first, *others)]


def tracked_and_parents(ids: pl.Series, parents: pl.Series, reading: Reading) -> tuple[pl.Series, pl.Series]:
    """Both in one type, with null for every way of writing none.

    An id or a parent of -1 is none, and a root may be its own parent. The parent 0 is a real one only if there is
    such an id, and the file marks its roots in one of the other ways.
    """
    ids, parents = comparable(ids, parents)
    none, zero = (pl.lit(mark).cast(ids.dtype) for mark in (-1, 0))
    own, parent = pl.col("own"), pl.col("parent")
    table = pl.DataFrame({"own": ids, "parent": parents}).select(
        own=pl.when(own != none).then(own), parent=pl.when(parent != none).then(parent)
    )
    marked = own.is_not_null() & (parent.is_null() | ((parent == own) & (own != zero)))
    zero_is_id, marked_otherwise = table.select((own == zero).any(), marked=marked.any()).row(0)
    if zero_is_id and not marked_otherwise:
        reading.warn(
            "parent-zero",
            "The parent 0 was read as no parent, although an id is 0. If it has daughters, write -1 for none.",
        )
    is_root = parent.eq_missing(own) if zero_is_id and marked_otherwise else parent.eq_missing(own) | (parent == zero)
    return table["own"], table.select(pl.when(~is_root).then(parent)).to_series()
