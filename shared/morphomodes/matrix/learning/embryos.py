"""The embryos that train one model: comparable, with the fields to be learned, and on the sphere of the first."""

from collections.abc import Iterable

from morphomodes.core.errors import DataError, LimitError, ParameterError
from morphomodes.core.notices import Notice
from morphomodes.data.comparable import comparable
from morphomodes.data.layout import Layout
from morphomodes.data.modes import Modes
from morphomodes.parameters.learning import MAX_LEARNED_DEGREE, MAX_QUADRATIC_DEGREE, LearnParameters

_BROKEN = 0.25


def conservation_of(embryos: Iterable[Modes], chosen: LearnParameters) -> str:
    """It is not imposed on data that breaks it."""
    broken = any(
        modes.j1 == "sources"
        or (
            modes.j1 == "measured"
            and modes.provenance.get("continuity", {}).get("mismatch_without_source", 0) > _BROKEN
        )
        for modes in embryos
    )
    return chosen.mass_conservation if chosen.mass_conservation != "auto" else "learned" if broken else "imposed"


def brought_together(given: Iterable[Modes], chosen: LearnParameters) -> tuple[list[Modes], list[str]]:
    """The embryos up to degree `learn_l_max`, or as far as all reach, and warnings about how they differ."""
    originals = list(given) if isinstance(given, Iterable) else []
    embryos, warnings = comparable(originals), list[str]()
    shared, radii = embryos[0].l_max, [modes.radius for modes in embryos]
    l_max = chosen.learn_l_max or shared
    most = MAX_QUADRATIC_DEGREE if chosen.method == "quadratic" else MAX_LEARNED_DEGREE
    if l_max > shared:
        raise ParameterError(
            f"The modes end at degree {shared}. Set `learn_l_max` to {shared} or less, or make them again with a "
            "higher `l_max`."
        )
    if l_max > most:
        raise LimitError(
            f"The modes have degrees up to {l_max}, and the {chosen.method} method goes up to {most}. Set "
            "`learn_l_max` to learn only the lower degrees; 4 is usual."
        )
    if chosen.learn_l_max is None and any(modes.l_max > shared for modes in originals):
        warnings.append(
            Notice.of(
                "degrees-left-out",
                "note",
                f"The embryos share only the degrees up to {shared}, so the higher ones are left out of the model. To "
                "keep them, make every embryo's modes with the same `l_max` and `k`.",
            )
        )
    if max(radii) > 1.05 * min(radii):
        warnings.append(
            Notice.of(
                "radii-differ",
                "note",
                f"The embryos have radii from {min(radii):.4g} to {max(radii):.4g}. The model describes motion by "
                f"angles, and its matrix is stated for the first embryo's radius, {radii[0]:.4g}. If they are also "
                "turned against each other, align them first.",
            )
        )
    if len({modes.k for modes in embryos} - {None}) > 1:
        warnings.append(
            Notice.of(
                "kernels-differ",
                "caution",
                "The embryos differ in `k`, and the first names none to convert to. Put another one first.",
            )
        )
    further = embryos[0].further if chosen.learn_signals else ()
    if chosen.learn_signals and not further:
        raise ParameterError(
            "`learn_signals` is on, and there is no signal that every embryo has. Name the same columns in `signals` "
            "when you read each, or turn it off."
        )
    embryos = [modes.limited_to(Layout(l_max, further)).resized(radii[0]) for modes in embryos]
    for modes in embryos:
        if not modes.present:
            raise DataError(
                f"{modes.name or 'An embryo'} has a uniform density and no flux, so there are no dynamics to learn. "
                "Give modes in which something moves."
            )
    return embryos, warnings
