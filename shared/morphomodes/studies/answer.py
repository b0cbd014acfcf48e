"""A study in plain words: its answer, and what its design can show."""

from collections.abc import Mapping, Sequence
from math import ceil, comb, prod
from typing import Any

import numpy as np
import polars as pl
from scipy import stats

from morphomodes.core.units import Units, amount
from morphomodes.studies.comparison import LEVEL, MEASURES, Comparison
from morphomodes.studies.periods import periods

_POWER, _NAMED = 0.8, 3
_TIMING = "pace", "delay", "symmetry_change"
_Row = Mapping[str, Any]
_WORDS = {
    "pace": ("development", "faster", "slower"),
    "delay": ("development", "later", "earlier"),
    "radius": ("the radius", "larger", "smaller"),
    "speed": ("the tissue's flow", "faster", "slower"),
    "convergence_speed": ("convergence", "faster", "slower"),
    "extension_speed": ("extension", "faster", "slower"),
    "spreading_speed": ("spreading", "faster", "slower"),
    "dispersal": ("the cells' dispersal", "higher", "lower"),
    "division_rate": ("the division rate", "higher", "lower"),
    "symmetry_change": ("the symmetry change", "later", "earlier"),
}


def answer(comparison: Comparison, units: Units) -> str:
    """Two sentences: whether, when and where the patterns differ, and by which measures."""
    groups, sizes = comparison.groups, np.bincount(comparison.group)
    if len(groups) < 2:
        return (
            f"There is one group, {groups[0]}, so nothing was tested. Its {sizes[0]} embryos are aligned in an atlas."
        )
    named = listed([f"{name} (n = {size})" for name, size in zip(groups, sizes, strict=True)])
    if (least := comparison.design.least_p) > LEVEL:
        first = f"These embryos are too few to show whether {named} differ: p is {comparison.p:.2g}, "
        first += f"and could not be under {least:.2g}."
    elif comparison.p > LEVEL:
        first = f"Apart from timing and size, {named} do not differ clearly (p = {comparison.p:.2g})."
    else:
        found = periods(comparison.maps).sort("share", descending=True, maintain_order=True).head(1).to_dicts()
        where = "".join(f": {when_and_where(row, units)}" for row in found)
        first = f"Apart from timing and size, {named} differ (p = {comparison.p:.2g}){where}."
    tests = comparison.tests.with_columns(size=(pl.col("difference") / (pl.col("high") - pl.col("low"))).abs())
    rows = tests.sort("size", descending=True, nulls_last=True, maintain_order=True).to_dicts()
    if clear := [_change(row, units) for row in rows if row["p_adjusted"] <= LEVEL]:
        more = [f"{len(clear) - _NAMED} more measures differ"] if len(clear) > _NAMED + 1 else clear[_NAMED:]
        return f"{first} Against {groups[0]}, {listed(clear[:_NAMED] + more)}."
    nearest = f"; the nearest is that {_change(rows[0], units)}" if rows and rows[0]["size"] is not None else ""
    return f"{first} No single measure is shown to differ{nearest}."


def when_and_where(period: _Row, units: Units) -> str:
    """Of a row of `periods`."""
    span = f"between t = {_figure(period['t_first'], 3)} and {amount(_figure(period['t_last'], 3), units.time)}"
    field = "flow" if period["field"] == "velocity" else "density"
    return (
        f"the {field} of {period['group']} is different {span}, most at "
        f"{90 - period['latitude']:.0f}° from the atlas's pole and {abs(period['longitude']):.0f}° from its midline"
    )


def _change(row: _Row, units: Units) -> str:
    name, sign = row["measure"], 1 if row["difference"] > 0 else -1
    scale = sign * (100 if name == "pace" else 1)

    def stated(value: str) -> str:
        return f"{value}%" if name == "pace" else amount(value, units.spell(MEASURES[name]))

    what, *ways = _WORDS[name]
    text = f"{what} in {row['group']} is {stated(_figure(scale * row['difference']))} {ways[sign < 0]}"
    asides = []
    if name not in _TIMING and abs(row["difference"]) < 2 * row["reference"]:
        asides.append(f"a change of {_figure(100 * abs(row['difference']) / row['reference'])}%")
    if row["low"] is not None:
        low, high = map(_figure, sorted(scale * row[end] for end in ("low", "high")))
        asides.insert(0, f"95% interval {low} to {high}")
    return f"{text} ({'; '.join(asides)})" if asides else text


def _figure(value: float, digits: int = 2) -> str:
    return f"{float(f'{value:.{digits}g}') + 0.0:g}"


def listed(parts: Sequence[str]) -> str:
    return " and ".join([", ".join(parts[:-1]), parts[-1]] if len(parts) > 1 else parts)


def needed(comparison: Comparison) -> int | None:
    """Embryos in each group: enough to reach the level, and to find the clearest difference seen 4 times in 5."""
    others = len(comparison.groups) - 1
    if not others:
        return None
    batches = len(np.unique(comparison.batch))
    least = next(n for n in range(2, 50) if 2 * others / _arrangements(n, batches) <= LEVEL)
    z = stats.norm.isf(LEVEL / 2 / max(len(comparison.tests), 1)) + stats.norm.ppf(_POWER)
    effects = [
        effect
        for _, own, design in comparison.pairs()
        for values in comparison.measured.measures.values()
        if (effect := design.effect(values[own]))
    ]
    return max(least, ceil(2 * (z / max(effects)) ** 2 + z**2 / 8)) if effects else least


def _arrangements(size: int, batches: int) -> int:
    """Of the labels of two groups of that size, which are spread evenly over the batches."""
    return prod(comb(2 * len(each), len(each)) for each in np.array_split(range(size), batches))


def design_note(comparison: Comparison) -> str:
    if (count := needed(comparison)) is None:
        return "A test needs a second group."
    least, batches = comparison.least_adjusted_p, len(np.unique(comparison.batch))
    reach = "no difference can be shown, however large" if least > LEVEL else f"a difference can be shown at {LEVEL:g}"
    within = f", which are compared only within each of {batches} batches" * (batches > 1)
    note = f"With these embryos{within}, the smallest adjusted p that every group can reach is {least:.2g}, so {reach}."
    if least <= LEVEL and count <= np.bincount(comparison.group).min():
        return note
    return (
        f"{note} To find the clearest difference seen here in 4 studies of 5, take about {count} embryos in each "
        f"group{', spread evenly over the batches' * (batches > 1)}, or more: the clearest of several tends to be "
        "overstated."
    )
