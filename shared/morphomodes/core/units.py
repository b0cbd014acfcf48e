"""The units that a result is in. They label numbers and never change them."""

from dataclasses import dataclass

_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Unit:
    """Powers of the embryo's units of length and time, and any unit that is independent of them, such as `deg`."""

    length: int = 0
    time: int = 0
    symbol: str = ""

    @property
    def squared(self) -> "Unit":
        return Unit(2 * self.length, 2 * self.time, self.symbol and _raised(self.symbol, 2))


DENSITY, FLUX, RATE, SPEED, DISPERSAL = Unit(-2), Unit(-1, -1), Unit(0, -1), Unit(1, -1), Unit(2, -1)


@dataclass(frozen=True)
class Units:
    """The unit of length and the unit of time. The defaults stand for a file that states none."""

    length: str = "length unit"
    time: str = "time unit"

    def spell(self, unit: Unit) -> str:
        """Such as `µm/min` or `1/(µm²·min)`. Empty for a pure number."""
        factors = [(unit.symbol, bool(unit.symbol)), (self.length, unit.length), (self.time, unit.time)]
        above = "·".join(_raised(name, power) for name, power in factors if power > 0)
        below = [(name, -power) for name, power in factors if power < 0]
        if not below:
            return above
        product = "·".join(_raised(*factor) for factor in below)
        return f"{above or 1}/{product if len(below) == 1 and below[0][1] > 1 else _enclosed(product)}"

    @property
    def density(self) -> str:
        return self.spell(DENSITY)

    @property
    def flux(self) -> str:
        return self.spell(FLUX)

    @property
    def rate(self) -> str:
        return self.spell(RATE)

    def of(self, field: str) -> str:
        """The unit of the modes of `rho`, `j1` or `j2`. That of any field is `spell(field.unit)`."""
        return self.density if field == "rho" else self.flux


def amount(value: str, unit: str) -> str:
    """`300 µm`, or `300 length units` where the file names none."""
    return f"{value} {unit}{'s' if unit in (Units.length, Units.time) and value != '1' else ''}"


def _raised(name: str, power: int) -> str:
    return name if power == 1 else _enclosed(name) + str(power).translate(_SUPERSCRIPTS)


def _enclosed(name: str) -> str:
    return f"({name})" if any(mark in name for mark in " ·/²³") else name
