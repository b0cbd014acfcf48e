"""Text in figures, all plain Unicode: Matplotlib's mathematical text is slow, and users' names can break it."""

import numpy as np
from matplotlib import font_manager
from numpy.typing import ArrayLike

from morphomodes.core.units import Units
from morphomodes.figures.wording import at_time, power_of_ten

DEGREE = "\N{SCRIPT SMALL L}"
SYMBOLS = {"rho": "ρ", "j1": "j⁽¹⁾", "j2": "j⁽²⁾"}
_TITLES = {"rho": "Density ρ", "j1": "Divergent flux j⁽¹⁾", "j2": "Rotational flux j⁽²⁾", "source": "Source"}


def plain(text: str, longest: int = 40) -> str:
    """A user's text, so that Matplotlib prints it as it stands, on one line, with a mark for what the font lacks."""
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    text = text if len(text) <= longest else f"{text[: longest - 1]}…"
    return "".join(letter if font.get_char_index(ord(letter)) else "?" for letter in text).replace("$", r"\$")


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


def moment(time: float, units: Units) -> str:
    """`at_time`, for a figure."""
    return plain(at_time(time, units), 30)


def field_title(name: str) -> str:
    return _TITLES.get(name) or plain(name, 28)


def mode_name(label: str) -> str:
    """`j1_2_-1` as `j⁽¹⁾(2, −1)`."""
    field, degree, order = label.rsplit("_", 2)
    return f"{SYMBOLS.get(field, field)}({degree}, {order.replace('-', '−')})"
