"""The alignment step: what is searched, what is applied, and when the answer is in doubt."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from morphomodes.core.arrays import Floats
from morphomodes.core.errors import DataError
from morphomodes.core.notices import Notice, checks_behind
from morphomodes.core.progress import Progress, announce, silent
from morphomodes.data.cells import Cells
from morphomodes.data.modes import Modes
from morphomodes.data.provenance import Alignment
from morphomodes.parameters.alignment import AlignParameters
from morphomodes.studies.atlas import align_all
from morphomodes.studies.pacing import paced_modes, placed_cells
from morphomodes.studies.pair import Pair
from morphomodes.studies.search import DISTINCT, PRECISION, Match, best_turn, is_worthwhile, search
from morphomodes.studies.study import Member, Study

_POOR = 0.6
_RIVAL = 1.15  # another rotation whose distance is within this factor of the best is as good an answer


def align(
    modes: Modes,
    reference: Modes,
    parameters: AlignParameters | None = None,
    *,
    progress: Progress = silent,
    **options: Any,
) -> Modes:
    """`modes`, turned, rescaled and shifted in time to match `reference`, with all its frames and halves.

    The result is in the reference's units, and keeps its own kernel, degrees and fields.
    `options` are the fields of `AlignParameters`. `provenance["align"]` records the `rotation`, the `pace` by which
    its clock was stretched, the `time_shift` that was then added, the `radius_before`, and
    the relative `distance` from the reference, with the `distance_before`.
    """
    chosen, (first, member) = AlignParameters.resolve(parameters, options), Study.of([reference, modes]).members
    pair = Pair(member, first)
    # Clocks that hardly overlap have different origins; then the first frames are the natural guess.
    plain = pair.common_start if chosen.align_time and pair.overlap(0) < chosen.min_overlap else 0.0
    if pair.overlap(plain) <= 0:
        raise DataError(
            f"The times of {' and '.join(pair.names)} do not overlap, so there is nothing to compare. "
            "Turn `align_time` on, or give both the same clock."
        )
    progress("searching rotations", 0.0)
    matches, warnings, before = search(pair, (plain, plain), chosen.align_rotation), [], pair.distance(np.eye(3), plain)
    if chosen.align_time:
        progress("searching start times", 0.4)
        trials = [pair, Pair(member, first, pace=_pace(member, first))] if chosen.align_pace else [pair]
        for trial in trials:
            limits = trial.shift_limits(chosen.min_overlap)
            if limits[1] - limits[0] > PRECISION * trial.span:
                shifted = search(trial, limits, chosen.align_rotation)
                if is_worthwhile(trial, shifted[0], matches[0]):
                    pair, matches, warnings = trial, shifted, _shift_warnings(trial, shifted[0].shift, limits)
    best = matches[0]
    record: Alignment = {
        **cast(Alignment, chosen.model_dump(mode="json")),
        "reference": reference.name,
        "rotation": best.rotation.tolist(),
        "angle": float(np.degrees(best.angle_from(np.eye(3)))),
        "time_shift": best.shift,
        "radius_before": modes.radius,
        "overlap": pair.overlap(best.shift),
        "pace": pair.pace,
        "distance_before": before,
        "distance": best.distance,
    }
    aligned = paced_modes(member.modes.resized(reference.radius) if chosen.align_radius else member.modes, pair.pace)
    warnings = _match_warnings(pair, matches) + warnings
    checks = checks_behind(warnings, modes.provenance.get("checks", ()))
    return (
        (aligned.rotated(best.rotation) if chosen.align_rotation else aligned)
        .shifted(best.shift)
        .replace(
            warnings=modes.warnings + announce(warnings),
            provenance={**modes.provenance, "align": record, "checks": checks},
        )
    )


def _pace(member: Member, reference: Member) -> float:
    """As a study finds it."""
    other, own = align_all([reference.common, member.common], [None, None], np.zeros(1)).placements
    return own.pace / other.pace


def best_rotation(modes: Modes, reference: Modes) -> Floats:
    """The 3 x 3 matrix for which `modes.rotated(matrix)` is nearest to `reference`, at equal times since the start."""
    first, member = Study.of([reference, modes]).members
    pair = Pair(member, first)
    return best_turn(pair, pair.common_start).rotation


def aligned_like(cells: Cells, modes: Modes) -> Cells:
    """`cells` with the provenance of their `modes`, and with the turn and the clock that `align` gave those."""
    record, made = modes.provenance.get("align"), modes.provenance
    placed = (
        cells
        if record is None
        else placed_cells(cells, np.array(record["rotation"]), record.get("pace", 1.0), record["time_shift"])
    )
    own = (
        {**cells.provenance, "checks": 0}.items() <= {**made, "checks": 0}.items()
        and "coarsen" in made
        and "simulate" not in made
    )
    # A second alignment records only itself, and starts from the radius that the first one gave.
    once = own and (not record or record["radius_before"] == (made["coarsen"]["radius"] or cells.radius))
    if not (once and np.array_equal(placed.times, modes.times)):
        raise DataError(
            f"The modes of {modes.name or 'an embryo'} are not those of the cells of {cells.name or 'their dataset'}. "
            "Give each embryo's own measured modes, in the same order, and aligned at most once."
        )
    return replace(placed, provenance=made, warnings=cells.warnings if record is None else modes.warnings)


def _match_warnings(pair: Pair, matches: list[Match]) -> list[str]:
    (own, other), best, warnings = pair.names, matches[0], list[str]()
    if best.distance > _POOR:
        warnings.append(
            Notice.of(
                "poor-match",
                "caution",
                f"The match of {own} with {other} is poor: once aligned, they still differ by {best.distance:.0%} of "
                "their size. They may differ in stage, pace or handedness, or sampling noise may dominate. A model "
                "of both will fit neither well: compare it with one model per embryo. If they are parts of one "
                "recording, put them in one folder, and give that.",
                evidence={"distance": best.distance},
            )
        )
    close = [match for match in matches[1:] if match.distance <= _RIVAL * best.distance + PRECISION]
    widest = max((match.angle_from(best.rotation) for match in close), default=0.0)
    if widest >= DISTINCT:
        warnings.append(
            Notice.of(
                "ambiguous-rotation",
                "caution",
                f"The rotation of {own} onto {other} is ambiguous: one that is {np.degrees(widest):.0f}° away matches "
                "about as well. The embryos are too symmetric or too noisy to fix it, so do not compare positions "
                "between them. Power spectra are not affected.",
                evidence={"degrees": np.degrees(widest)},
            )
        )
    return warnings


def _shift_warnings(pair: Pair, shift: float, limits: tuple[float, float]) -> list[str]:
    if min(abs(shift - limit) for limit in limits) > 1e-3 * pair.span:
        return []
    return [
        Notice.of(
            "uncertain-start",
            "caution",
            f"The start time of {pair.names[0]} is uncertain: it fits {pair.names[1]} best at the largest shift "
            "allowed. Lower `min_overlap`, or turn `align_time` off if the clocks already agree.",
            evidence={"shift": shift},
        )
    ]
