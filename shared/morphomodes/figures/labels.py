"""Text in figures, all plain Unicode: Matplotlib's mathematical text is slow, and users' names can break it."""

import numpy as np
from matplotlib import font_manager
from numpy.typing import ArrayLike

from morphomodes.core.units import Units

DEGREE = "\N{SCRIPT SMALL L}"
SYMBOLS = {"rho": "ρ", "j1": "j⁽¹⁾", "j2": "j⁽²⁾"}
TITLES = {"rho": "Density ρ", "j1": "Divergent flux j⁽¹⁾", "j2": "Rotational flux j⁽²⁾"}

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def plain(text: str, longest: int = 40) -> str:
    """A user's text, so that Matplotlib prints it as it stands, on one line, with a mark for what the font lacks."""
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    text = text if len(text) <= longest else f"{text[: longest - 1]}…"
    return "".join(letter if font.get_char_index(ord(letter)) else "?" for letter in text).replace("$", r"\$")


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


def scaled_unit(values: ArrayLike, unit: str = "") -> tuple[float, str]:
    """The power of ten to divide by for short tick labels, and the unit that then applies, such as `10⁻⁶/µm²`."""
    sizes = np.abs(np.asarray(values, float))
    peak = sizes[np.isfinite(sizes)].max(initial=0.0)
    if peak < 1e-300 or 0.1 <= peak < 1000:
        return 1.0, plain(unit)
    exponent = int(np.floor(np.log10(peak)))
    rest = unit[1:] if unit.startswith("1/") else f" {unit}".rstrip()
    return 10.0**exponent, power_of_ten(exponent) + plain(rest)


def with_unit(quantity: str, unit: str) -> str:
    return f"{quantity} ({unit})" if unit else quantity


def clock(time: float) -> str:
    """A time, with enough digits to tell frames apart even on a clock that does not start at zero."""
    return f"{time:.5g}" if abs(time) < 1e4 else f"{time:.1f}".removesuffix(".0")


def amount(value: str, unit: str) -> str:
    """`300 µm`, or `300 length units` where the file names none."""
    return f"{value} {unit}{'s' if unit in (Units.length, Units.time) and value != '1' else ''}"


def at_time(time: float, units: Units) -> str:
    """`t = 20 min`, or `t = 20` where the file names no unit."""
    return f"t = {clock(time)}" + ("" if units.time == Units.time else f" {units.time}")


def moment(time: float, units: Units) -> str:
    """`at_time`, for a figure."""
    return plain(at_time(time, units), 30)


def mode_name(label: str) -> str:
    """`j1_2_-1` as `j⁽¹⁾(2, −1)`."""
    field, degree, order = label.split("_")
    return f"{SYMBOLS[field]}({degree}, {order.replace('-', '−')})"
