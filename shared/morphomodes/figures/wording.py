"""Numbers and times as they stand in the figures and in the report's sentences. Nothing here needs Matplotlib."""

from math import floor, log10
from typing import Any

from morphomodes.core.units import Units, amount
from morphomodes.data.modes import Modes
from morphomodes.flow.model import Flow, movement_of
from morphomodes.flow.results import Measured

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def power_of_ten(exponent: int) -> str:
    return f"10{str(exponent).translate(_SUPERSCRIPTS)}"


def number(value: float, digits: int = 3) -> str:
    """A number as it is printed in a paper: 0.25, 1200, −3.1×10⁻⁷."""
    if value == 0 or 1e-3 <= abs(value) < 1e5:
        text = f"{float(f'{value:.{digits}g}') + 0.0:g}"
    else:
        mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
        text = f"{float(mantissa):g}×{power_of_ten(int(exponent))}"
    return text.replace("-", "−")


def clock(time: float) -> str:
    """A time, with enough digits to tell frames apart even on a clock that does not start at zero."""
    return f"{time:.5g}" if abs(time) < 1e4 else f"{time:.1f}".removesuffix(".0")


def at_time(time: float, units: Units) -> str:
    """`t = 20 min`, or `t = 20` where the file names no unit."""
    return f"t = {clock(time)}" + ("" if units.time == Units.time else f" {units.time}")


def percent(share: float | None) -> str:
    """Rounded once, or 2.549 would become 2.6 here and 2.5 in a verdict."""
    if share is None:
        return "–"
    return f"{number(100 * share if abs(share) >= 1e-3 else round(100 * share, 2), 2 if share < 1 else 3)}%"


def span(values: Any) -> str:
    """`3`, or `3 to 1,200`."""
    least, most = int(min(values)), int(max(values))
    return f"{least:,}" if least == most else f"{least:,} to {most:,}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def period(first: float, last: float, units: Units) -> str:
    """`from t = 0 to 20 min`."""
    return f"from t = {clock(first)} to {at_time(last, units).removeprefix('t = ')}"


def measured(quantity: Measured, unit: str) -> str:
    """`8.8 ± 0.3 µm²/min`, with no more digits than the error allows, and four at most."""
    value, error = quantity["value"], quantity["error"]
    digits = floor(log10(abs(value))) - floor(log10(error)) + 1 if value and error else 3
    return amount(f"{number(value, min(max(digits, 1), 4))} ± {number(error, 1)}", unit)


def rounded_time(time: float, flow: Flow) -> float:
    """To about a hundredth of the recording, since the peak of a smooth flow is no sharper."""
    splines = movement_of(flow).drift.splines
    return round(time, 2 - floor(log10(splines.end - splines.start) + 0.5)) + 0.0


def is_round(modes: Modes) -> bool:
    """Whether the surface is a sphere, be it of one size or not."""
    return modes.surface.relief is None


def surface_name(modes: Modes) -> str:
    """With its article: `a sphere`, `an ellipsoid`, and so on."""
    if is_round(modes):
        return "a sphere" if modes.shape is None else "a sphere of changing size"
    quality = modes.provenance.get("quality")
    return "an ellipsoid" if quality and quality.get("surface") == "ellipsoid" else "a free-form surface"
