"""Tables whose rows have more cells than their header has names, by their writer's design."""

from collections.abc import Sequence
from itertools import pairwise

from morphomodes.reading.tables.dialects import BTRACK, dialect_of
from morphomodes.reading.tables.roles import candidates
from morphomodes.reading.tables.table import Column

ROW_NAMES = Column("", "")


def completed(columns: list[Column], sample: Sequence[list[str]], in_quotes: bool) -> list[Column]:
    """`in_quotes` says that the header and every row begin with a quotation mark, as R writes them by default."""
    surplus = {len(row) - len(columns) if row[-1] else 0 for row in sample}
    if len(surplus) != 1 or (count := surplus.pop()) < 1:
        return columns
    if count == 1 and (in_quotes or _begin_with_row_names(columns, sample)):
        return [ROW_NAMES, *columns]
    if dialect_of(columns) is BTRACK:
        return [*columns, *(Column.named(f"property {number + 1}") for number in range(count))]
    return columns


def _begin_with_row_names(columns: list[Column], sample: Sequence[list[str]]) -> bool:
    """Ids can pass for row names. But if the further cell is another one, times and coordinates change places."""
    found = candidates(columns)
    shifted = {role: [row[places[0] + 1] for row in sample] for role, places in found.items()}
    times = shifted.get("frame") or shifted.get("time")
    if not times or len(sample) < 4 or len({row[0] for row in sample}) < len(sample):
        return False
    axes = [shifted[axis] for axis in "xyz" if axis in shifted]
    return _is_like_time(times) and not any(map(_is_like_time, axes))


def _is_like_time(cells: list[str]) -> bool:
    """Whether the values, or the steps between them, mostly repeat."""
    try:
        steps = len({round(float(after) - float(before), 6) for before, after in pairwise(cells)})
    except ValueError:
        steps = len(cells)
    return min(len(set(cells)), steps) <= max(len(cells) / 5, 2)
