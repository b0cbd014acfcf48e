"""A study in plain words: its answer, and what its design can show."""

from math import ceil, comb

import polars as pl
from scipy import stats

from morphomodes.core.units import Units
from morphomodes.studies.comparison import ALIGNED_AWAY, LEVEL, MEASURES, Comparison

_POWER, _NAMED = 0.8, 3


def answer(comparison: Comparison, units: Units) -> str:
    """Two sentences: whether the patterns differ, and by which measures."""
    groups, sizes = (
        comparison.groups,
        [int((comparison.group == index).sum()) for index in range(len(comparison.groups))],
    )
    if len(groups) < 2:
        return (
            f"There is one group, {groups[0]}, so nothing was tested. Its {sizes[0]} embryos are aligned in an atlas."
        )
    named = _listed([f"{name} ({size})" for name, size in zip(groups, sizes, strict=True)])
    if (least := comparison.design.least_p) > LEVEL:
        first = f"These embryos are too few to show whether {named} differ: p is {comparison.p:.2g}, "
        first += f"and could not be under {least:.2g}."
    else:
        verb = "differ" if comparison.p <= LEVEL else "do not differ clearly"
        first = f"Apart from timing and size, the embryos of {named} {verb} (p = {comparison.p:.2g})."
    tests = comparison.tests.with_columns(size=(pl.col("difference") / (pl.col("high") - pl.col("low"))).abs())
    tests = tests.sort("size", descending=True, nulls_last=True, maintain_order=True)
    if len(found := tests.filter(pl.col("p_adjusted") <= LEVEL)):
        return (
            f"{first} Against {groups[0]}, {_listed([_change(row, units) for row in found.head(_NAMED).to_dicts()])}."
        )
    return f"{first} No single measure differs clearly; the nearest is that {_change(tests.row(0, named=True), units)}."


def _change(row: dict[str, float], units: Units) -> str:
    name, size, sign = str(row["measure"]), abs(row["difference"]), 1 if row["difference"] > 0 else -1
    scale, unit = (100, "%") if name == "pace" else (1, f" {units.spell(MEASURES[name])}")
    bounds = (
        ""
        if row["low"] is None
        else " ({:.2g} to {:.2g})".format(*sorted(sign * scale * row[end] for end in ("low", "high")))
    )
    words = (
        ("faster", "slower")
        if name == "pace"
        else ("later", "earlier")
        if name in ("delay", "symmetry_change")
        else ("higher", "lower")
    )
    what = "development" if name in ALIGNED_AWAY[:2] else name.replace("_", " ")
    return f"{what} in {row['group']} is {scale * size:.2g}{unit}{bounds} {words[sign < 0]}"


def _listed(parts: list[str]) -> str:
    return " and ".join([", ".join(parts[:-1]), parts[-1]] if len(parts) > 1 else parts)


def needed(comparison: Comparison) -> int | None:
    """Embryos in each group: enough to reach the level, and to find the clearest difference seen 4 times in 5."""
    others = len(comparison.groups) - 1
    if not others:
        return None
    least = next(n for n in range(2, 50) if 2 * others / comb(2 * n, n) <= LEVEL)
    z = stats.norm.isf(LEVEL / 2 / len(comparison.tests)) + stats.norm.ppf(_POWER)
    effects = [
        effect
        for _, own, design in comparison.pairs()
        for values in comparison.measured.measures.values()
        if (effect := design.effect(values[own]))
    ]
    return max(least, ceil(2 * (z / max(effects)) ** 2 + z**2 / 8)) if effects else least


def design_note(comparison: Comparison) -> str:
    if (count := needed(comparison)) is None:
        return "A test needs a second group."
    least = min(1, max(design.least_p for _, _, design in comparison.pairs()) * (len(comparison.groups) - 1))
    reach = (
        "so no difference can be shown, however large"
        if least > LEVEL
        else f"so a difference can be shown at {LEVEL:g}"
    )
    return (
        f"With these embryos, the smallest adjusted p that every group can reach is {least:.2g}, {reach}. To find the "
        f"clearest difference seen here in 4 studies of 5, take about {count} embryos in each group, or more: the "
        "clearest of several tends to be overstated."
    )
