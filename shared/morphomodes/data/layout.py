"""Fields, and the order of their modes in one vector: field by field, then by degree, with m from -l to l."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from math import isqrt
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from morphomodes.core.arrays import Bools, Floats, Ints
from morphomodes.core.errors import DataError, ParameterError
from morphomodes.core.units import DENSITY, FLUX, Unit
from morphomodes.sphere.rotation import wigner_blocks
from morphomodes.sphere.smoothing import degree_gains

Kind = Literal["scalar", "gradient", "curl"]


@dataclass(frozen=True, init=False)
class Field:
    """A quantity on the surface. Its modes are those of `Y` (scalar), `Psi` (gradient) or `Phi` (curl)."""

    name: str
    kind: Kind
    unit: Unit
    layer: str | None
    """The layer of cells that it describes, or None for all of them."""

    def __init__(self, name: str, kind: Kind = "scalar", unit: Unit | str = "", layer: str | None = None) -> None:
        if not name.isidentifier() or kind not in ("scalar", "gradient", "curl"):
            raise ParameterError(
                f"A field cannot be named {name!r} and be of the kind {kind!r}. Give a name of letters, digits and _ "
                "that starts with a letter, and the kind scalar, gradient or curl."
            )
        vars(self).update(name=name, kind=kind, unit=Unit(symbol=unit) if isinstance(unit, str) else unit, layer=layer)


DENSITY_AND_FLUX = Field("rho", "scalar", DENSITY), Field("j1", "gradient", FLUX), Field("j2", "curl", FLUX)


@dataclass(frozen=True)
class Layout:
    """The fields of a mode vector, which iterating gives: `rho`, `j1` and `j2`, and then any `further` ones.

    A scalar field starts at l = 0, and the others at l = 1.
    """

    l_max: int
    further: tuple[Field, ...] = ()

    def __post_init__(self) -> None:
        if len(set(self.names)) < len(self.names):
            raise ParameterError(f"The fields {', '.join(self.names)} repeat a name. Give each its own.")

    @classmethod
    def of_size(cls, size: int) -> Self:
        """The layout of a bare array from a user, which holds density and flux alone."""
        layout = cls(isqrt((size + 2) // 3) - 1)
        if layout.l_max < 1 or layout.size != size:
            raise DataError(
                f"A mode vector has 3 (l_max + 1)^2 - 2 entries (10, 25, 46, 73, ...), and this one has {size}. "
                "Give rho from l = 0, then j1 and j2 from l = 1."
            )
        return layout

    def header(self) -> dict[str, Any]:
        return {"l_max": self.l_max, "fields": [asdict(field) for field in self]}

    @classmethod
    def from_header(cls, header: dict[str, Any]) -> Self:
        fields = [Field(**field | {"unit": Unit(**field["unit"])}) for field in header["fields"]]
        return cls(header["l_max"], tuple(fields[len(DENSITY_AND_FLUX) :]))

    def __iter__(self) -> Iterator[Field]:
        return iter(DENSITY_AND_FLUX + self.further)

    def __getitem__(self, name: str) -> Field:
        if name not in self.names:
            raise ParameterError(f"These modes have no field {name!r}. Choose from: {', '.join(self.names)}.")
        return list(self)[self.names.index(name)]

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(field.name for field in self)

    @property
    def harmonics(self) -> int:
        """The number of scalar harmonics, l = 0 included."""
        return (self.l_max + 1) ** 2

    @property
    def size(self) -> int:
        return sum(self._sizes)

    @cached_property
    def _sizes(self) -> list[int]:
        return [self.harmonics - (field.kind != "scalar") for field in self]

    def of(self, name: str) -> slice:
        """All modes of a field."""
        index = self.names.index(self[name].name)
        return slice(sum(self._sizes[:index]), sum(self._sizes[: index + 1]))

    def varying(self, name: str) -> slice:
        """The modes of a field with l >= 1. All such slices line up entry by entry."""
        return slice(self.of(name).stop - self.harmonics + 1, self.of(name).stop)

    @property
    def rho(self) -> slice:
        return self.of("rho")

    @property
    def j1(self) -> slice:
        return self.of("j1")

    @property
    def j2(self) -> slice:
        return self.of("j2")

    @property
    def flux(self) -> slice:
        return slice(self.j1.start, self.j2.stop)

    @cached_property
    def fields(self) -> Ints:
        """Each mode's field, as an index into `names`."""
        return np.repeat(np.arange(len(self.names)), self._sizes)

    @cached_property
    def _harmonic(self) -> Ints:
        return np.concatenate([np.arange(self.harmonics - size, self.harmonics) for size in self._sizes])

    @cached_property
    def degrees(self) -> Ints:
        return np.sqrt(self._harmonic).astype(np.int64)

    @cached_property
    def orders(self) -> Ints:
        return self._harmonic - self.degrees * (self.degrees + 1)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        return tuple(f"{self.names[f]}_{l}_{m}" for f, l, m in zip(self.fields, self.degrees, self.orders, strict=True))

    def block(self, name: str, degree: int) -> Bools:
        """A mask of the modes of one field and degree."""
        mask: Bools = (self.fields == self.fields[self.of(name).start]) & (self.degrees == degree)
        return mask

    @cached_property
    def squared_norms(self) -> Floats:
        """The integral of each mode's squared harmonic over the unit sphere: 1 for `Y`, and else `l(l+1)`."""
        scalar = np.array([field.kind == "scalar" for field in self])[self.fields]
        return np.where(scalar, 1.0, self.degrees * (self.degrees + 1))

    def scales(self, length: float, time: float = 1.0) -> Floats:
        """What each mode is multiplied by if all lengths and times are: by `1 / length^2` for the density."""
        return np.array([length**field.unit.length * time**field.unit.time for field in self], float)[self.fields]

    def gains(self, k: float) -> Floats:
        """The share of each mode that smoothing keeps: `F_l(k)`, and `F_l(k - 1)` for a curl."""
        gains = np.array([degree_gains(k - (field.kind == "curl"), self.l_max) for field in self])
        return gains[self.fields, self.degrees]

    def rotated(self, values: Floats, rotation: ArrayLike) -> Floats:
        """Mode vectors (..., modes) after the embryo has been turned. `Psi` and `Phi` turn as their `Y` does."""
        turned = np.array(values, float)
        for l, block in enumerate(wigner_blocks(rotation, self.l_max)):
            for modes in (self.block(name, l) for name in self.names if l):
                turned[..., modes] = values[..., modes] @ block.T
        return turned
