"""Embryos with their labels. The first is the reference."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from morphomodes.core.errors import DataError
from morphomodes.core.units import Units
from morphomodes.data.comparable import comparable, in_terms_of
from morphomodes.data.modes import Modes


@dataclass(frozen=True)
class Member:
    name: str
    number: int
    """From 1."""
    group: str
    own_units: Units
    modes: Modes
    """In the reference's units, with its own kernel, degrees and fields."""
    common: Modes
    """What is compared: with the reference's kernel too, and only the degrees and fields that all members have."""


@dataclass(frozen=True)
class Study:
    members: tuple[Member, ...]

    @classmethod
    def of(cls, embryos: Sequence[Modes], groups: Sequence[str] = (), least: int = 1) -> Self:
        """`groups` has one name for each embryo, or none."""
        if len(embryos) < least:
            raise DataError(f"Found {len(embryos)} embryos to compare. Give at least {least}.")
        rows = zip(embryos, comparable(embryos), groups or [""] * len(embryos), strict=True)
        units_only = embryos[0].replace(k=None)
        return cls(
            tuple(
                Member(modes.name, number, group, modes.units, in_terms_of(modes, units_only), common)
                for number, (modes, common, group) in enumerate(rows, 1)
            )
        )
