"""What embryos must share to meet in one model: units, degrees and a sphere."""

from collections.abc import Iterable

import numpy as np

from morphomodes.core.arrays import Floats
from morphomodes.core.errors import DataError, LimitError, ParameterError
from morphomodes.core.units import Units
from morphomodes.data.layout import Layout
from morphomodes.data.modes import Modes
from morphomodes.matrix.scoring import present_fields
from morphomodes.parameters.learning import MAX_LEARNED_DEGREE


def brought_together(given: Iterable[Modes], l_max: int | None) -> tuple[list[Modes], list[str]]:
    """The embryos up to degree `l_max`, on the sphere of the first, and warnings about how they differ."""
    embryos = list(given) if isinstance(given, Iterable) else []
    if not embryos or not all(isinstance(modes, Modes) for modes in embryos):
        raise ParameterError("A model is learned from Modes, or a list of them. Make them with coarsen or Modes.")
    degrees = sorted({modes.l_max for modes in embryos})
    if l_max is None and degrees[0] > MAX_LEARNED_DEGREE:
        raise LimitError(
            f"The modes have degrees up to {degrees[-1]}, and a model can be learned up to {MAX_LEARNED_DEGREE}. Set "
            "`learn_l_max` to learn only the lower degrees; 4 is usual."
        )
    if (l_max is None and len(degrees) > 1) or (l_max or 0) > degrees[0]:
        raise ParameterError(
            f"The modes end at degree {' and '.join(map(str, degrees))}. Set `learn_l_max` to "
            f"{min(degrees[0], MAX_LEARNED_DEGREE)} or less, or make them again with one higher `l_max`."
        )
    first = embryos[0]
    together = [on_sphere(modes.truncated(l_max or degrees[0]), first.radius) for modes in embryos]
    for modes in together:
        check_units(modes, first.units)
        if not present_fields(modes):
            raise DataError(
                f"{modes.name or 'An embryo'} has a uniform density and no flux, so there are no dynamics to learn. "
                "Give modes in which something moves."
            )
    return together, _differences(embryos)


def _differences(embryos: list[Modes]) -> list[str]:
    found, radii = [], [modes.radius for modes in embryos]
    if max(radii) > 1.05 * min(radii):
        found.append(
            f"The embryos have radii from {min(radii):.4g} to {max(radii):.4g}. The model describes motion by angles, "
            f"and its matrix is stated for the first embryo's radius, {radii[0]:.4g}. If they are also turned against "
            "each other, align them first."
        )
    if len({modes.k for modes in embryos if modes.k is not None}) > 1:
        found.append(
            "The embryos were coarse-grained with different kernels, which weight the degrees differently, so no one "
            "matrix suits them all. Make their modes again with one `k`."
        )
    return found


def radius_factors(layout: Layout, radius: float, new_radius: float) -> Floats:
    """What each mode is multiplied by when the same cells, at the same angular speeds, lie on another sphere."""
    factors: Floats = (radius / new_radius) ** np.where(layout.fields == 0, 2.0, 1.0)
    return factors


def on_sphere(modes: Modes, radius: float) -> Modes:
    """The same modes, expressed on a sphere of this radius."""
    if radius == modes.radius:
        return modes
    factors = radius_factors(modes.layout, modes.radius, radius)
    series = {name: getattr(modes, name) for name in ("values", "replicates", "raw", "raw_replicates")}
    return modes.replace(radius=radius, **{name: old * factors for name, old in series.items() if old is not None})


def check_units(modes: Modes, units: Units) -> None:
    """Refuse another unit of time. Lengths need not agree, because only angles on the sphere enter a model.

    Bare arrays, which name no unit and come from no file, are taken to be in the model's units.
    """
    if modes.units.time != units.time and (modes.provenance or modes.units != Units()):
        raise DataError(
            f"{modes.name or 'An embryo'} counts time in '{modes.units.time}', and the model in '{units.time}'. "
            "Read every embryo with the same time unit, and give each its `frame_interval` in it."
        )
