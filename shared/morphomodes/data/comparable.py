"""The one rule for embryos that meet in an alignment, a distance or a model.

They must count time in one unit. All else is converted: to the first embryo's unit of length and smoothing kernel, and
to the fields and degrees that all have.
"""

from collections.abc import Iterable
from typing import Protocol

import numpy as np

from morphomodes.core.errors import DataError, ParameterError
from morphomodes.core.units import Units
from morphomodes.data.layout import Layout
from morphomodes.data.modes import Modes
from morphomodes.data.provenance import Provenance

_MICRONS = {"nm": 1e-3, "µm": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6}


class _Embryo(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def units(self) -> Units: ...
    @property
    def provenance(self) -> Provenance: ...


def check_clock(embryo: _Embryo, units: Units) -> None:
    """Refuse another unit of time. Bare arrays, which name no unit and come from no file, are taken to be in it."""
    if embryo.units.time != units.time and (embryo.provenance or embryo.units != Units()):
        raise DataError(
            f"{embryo.name or 'An embryo'} counts time in '{embryo.units.time}', and not in '{units.time}'. Read "
            "every embryo with the same `time_unit`, and give each its `frame_interval` in that unit."
        )


def comparable(given: Iterable[Modes]) -> list[Modes]:
    """The embryos in the terms of the first. Each keeps its own size, if that can be stated in the first's unit."""
    embryos = list(given) if isinstance(given, Iterable) else []
    if not embryos or not all(isinstance(modes, Modes) for modes in embryos):
        raise ParameterError("Expected Modes, or a list of them. Make them with coarsen or Modes.")
    first = embryos[0]
    further = tuple(field for field in first.layout.further if all(field in modes.layout for modes in embryos))
    layout = Layout(min(_convertible_degree(modes, first.k) for modes in embryos), further)
    return [in_terms_of(modes.limited_to(layout), first) for modes in embryos]


def in_terms_of(modes: Modes, reference: Modes) -> Modes:
    """`modes` with the units and the kernel of `reference`. Kernels act on each degree as a gain, so that is exact."""
    check_clock(modes, reference.units)
    own, wanted = modes.units.length, reference.units.length
    if own != wanted:
        known = own in _MICRONS and wanted in _MICRONS
        modes = modes.resized(modes.radius * _MICRONS[own] / _MICRONS[wanted] if known else reference.radius)
    if modes.k is not None and reference.k is not None and modes.k != reference.k:
        kept = modes.truncated(_convertible_degree(modes, reference.k))
        gains = kept.layout.gains(reference.k) / kept.layout.gains(modes.k)
        modes = kept.mapped(lambda series: series * gains, k=reference.k)
    if modes.units == reference.units:
        return modes
    return modes.replace(
        units=reference.units, layers={name: own.replace(units=reference.units) for name, own in modes.layers.items()}
    )


def _convertible_degree(modes: Modes, k: float | None) -> int:
    """A kernel with a whole k removes some degrees entirely, and nothing brings those back."""
    if modes.k is None or k is None or k == modes.k:
        return modes.l_max
    return int(np.min(modes.layout.degrees[modes.layout.gains(modes.k) == 0] - 1, initial=modes.l_max))
