"""The step from cells to a flow."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from morphomodes.core.arrays import Floats
from morphomodes.core.compilation import in_threads, one_blas_thread
from morphomodes.core.errors import DataError, MorphomodesError, ParameterError
from morphomodes.core.notices import Notice, checks_behind
from morphomodes.core.progress import Progress, announce, part, silent
from morphomodes.data.cells import FEWEST_LINEAGES, Cells
from morphomodes.data.comparable import check_clock
from morphomodes.data.provenance import Provenance, checks_of
from morphomodes.data.splines import Splines
from morphomodes.flow.coverage import LEAST_REACH, PATCHES, Coverage, patch_of
from morphomodes.flow.drift import Drift
from morphomodes.flow.learning.crowding import fit_with_crowding
from morphomodes.flow.learning.fitting import COARSE, FINE, Observed, fit_sinking
from morphomodes.flow.learning.growth import fit_growth
from morphomodes.flow.learning.hidden_clones import hide_clones
from morphomodes.flow.learning.programs import find_programs
from morphomodes.flow.learning.steps import Links, Steps, count_lineages
from morphomodes.flow.metric import Metric
from morphomodes.flow.model import Flow, movement_of
from morphomodes.flow.movement import Movement
from morphomodes.flow.results import Learned
from morphomodes.flow.simulation import density_of
from morphomodes.flow.slip import slip_share
from morphomodes.flow.verdict import flow_warnings
from morphomodes.parameters.flow import FlowParameters

_MOST_SPLINES, _MOST_PERIODS = 28, 48
_SLIDING = 0.2
_WANDERING_STEPS, _SINKING_STEPS = 250_000, 30_000  # more would hardly sharpen either


def learn_flow(
    cells: Cells | Sequence[Cells],
    parameters: FlowParameters | None = None,
    *,
    progress: Progress = silent,
    **options: Any,
) -> Flow:
    """Learn one flow from the cells of one or more embryos, with error bars and a verdict from hidden lineages.

    The embryos are taken as they are, in their own orientations and on their own clocks: `run` aligns them first.
    Each layer of cells also gets a flow of its own. There is nothing to tune, and the only option is the `seed`.
    """
    chosen, embryos = FlowParameters.resolve(parameters, options), _brought_together(cells)
    names = embryos[0].layers if len(embryos[0].layers) > 1 else ()
    flow, layers, share = _flow_of(embryos, chosen, part(progress, 0, 1 / (1 + len(names)))), {}, 1 / (1 + len(names))
    warnings = list(flow.warnings)
    for index, name in enumerate(names, 1):
        try:
            own = _brought_together([embryo.of_layer(name) for embryo in embryos if name in embryo.layers])
            layers[name] = _flow_of(own, chosen, part(progress, index * share, (index + 1) * share, f"{name}: "))
        except MorphomodesError as error:
            warnings.append(
                Notice.of("layer-left-out", "caution", f"The layer {name!r} has no flow of its own. {error}")
            )
    if sliding := _sliding(layers):
        warnings = sliding + [each for each in warnings if "`layer_column`" not in each]
    inherited = tuple(dict.fromkeys(warning for embryo in embryos for warning in embryo.warnings))
    checks = checks_behind(warnings, checks_of(embryo.provenance for embryo in embryos))
    made: Provenance = {**flow.provenance, "checks": checks}
    return replace(flow, layers=layers, warnings=inherited + announce(warnings), provenance=made)


def _sliding(layers: dict[str, Flow]) -> list[str]:
    shares = {(a, b): slip_share(movement_of(layers[a]), movement_of(layers[b])) for a, b in combinations(layers, 2)}
    return [
        Notice.of(
            "layers-slide",
            "caution",
            f"The layers {a!r} and {b!r} slide against each other at {share:.0%} of the faster one's speed. The flow "
            "of all cells is a mean that neither follows: use each layer's own for speeds and fates.",
            evidence={"share": share},
        )
        for (a, b), share in sorted(shares.items(), key=lambda pair: -pair[1])[:1]
        if share > _SLIDING
    ]


def _flow_of(embryos: Sequence[Cells], chosen: FlowParameters, progress: Progress) -> Flow:
    """With only the warnings of this step."""
    progress("following cells", 0.0)
    links = [Links.of(embryo, chosen.seed) for embryo in embryos]
    first = links[0].cells
    steps, single, some = zip(*(_steps(each, len(links)) for each in links), strict=True)
    splines = _splines(embryos, steps)
    smoothing = max(embryo.quality.smoothing if embryo.quality else 0.0 for embryo in embryos)

    with one_blas_thread():
        progress("fitting the flow", 0.2)
        fitted, crowding, crowding_error, pushes = fit_with_crowding(
            Observed(splines, steps, single, smoothing, Metric.of(first.surface))
        )
        fit, equations = fitted.drift, fitted.drift.equations
        weights = fit.with_halves()
        growth = fit_growth(splines, list(zip(links, steps, strict=True)))
        drift, hidden = Drift(splines, equations.coefficients(weights), growth), fit.without_each_fold(splines)
        if sinking := fit_sinking(splines, some, int(np.clip(equations.degree, COARSE, FINE))):
            drift = drift.plus(sinking.equations.coefficients(sinking.with_halves()))
            hidden = hidden.plus(sinking.without_each_fold(splines).coefficients)
        progress("testing the flow on hidden lineages", 0.8)
        tested = list(zip(links, steps, map(hidden.plus, pushes), strict=True))
        clones = hide_clones(tested, fitted.wandering, first.surface, chosen.seed)
        wandered = first.counts * fitted.wandering.level(first.times)
        movement = Movement(
            drift.plus(pushes[0]),
            fitted.wandering,
            find_programs(fitted, weights, splines),
            _coverage(splines, first, steps),
            first.surface,
            equations.coefficients(equations.solve(fitted.streaming.sum(axis=0), fit.smoothness)),
            pushes[0],
            first.times,
            density_of(first, 0),
            _shell(first),
            float(np.sqrt(np.average(first.surface.radius(first.times) ** 2, weights=wandered))),
            clones["widening"] if clones else 1.0,
        )
        learned: Learned = {
            "embryos": len(embryos),
            "lineages": sum(map(count_lineages, embryos)),
            "l_max": equations.degree,
            "smoothness": float(fit.smoothness.strength),
            "time_scale": float(fit.smoothness.time * (splines.end - splines.start)),
            "hidden_clones": clones,
            "crowding": {"value": crowding * first.radius**2, "error": crowding_error * first.radius**2}
            if crowding
            else None,
        }

    sources: list[Provenance] = [{"name": embryo.name, **embryo.provenance} for embryo in embryos]
    origin: Provenance = first.provenance if len(embryos) == 1 else {"embryos": sources}
    flow = Flow(
        movement,
        learned,
        radius=float(first.radius),
        units=first.units,
        name=", ".join(embryo.name for embryo in embryos if embryo.name),
        simulated=any(embryo.simulated for embryo in embryos),
        provenance={**origin, "learn_flow": chosen.model_dump(mode="json")},
    )
    warnings = _few_lineages(embryos) + flow_warnings(flow.summary(), levels_off=fitted.wandering.levels_off)
    return replace(flow, warnings=tuple(warnings))


def _brought_together(given: Cells | Iterable[Cells]) -> list[Cells]:
    """Only angles enter a flow, so each embryo is given the size of the first."""
    embryos = list(given) if isinstance(given, Iterable) else [given]
    if not embryos or not all(isinstance(embryo, Cells) for embryo in embryos):
        raise ParameterError("A flow is learned from Cells, or a list of them. Make them with preprocess.")
    radius = embryos[0].radius
    for index, embryo in enumerate(embryos):
        check_clock(embryo, embryos[0].units)
        if len(embryo.times) < 3 or not embryo.counts.all():
            raise DataError(f"{embryo.name or 'An embryo'} needs at least 3 frames for a flow, with cells in each.")
        if embryo.radius != radius:
            depth = None if embryo.depth is None else embryo.depth * np.float32(radius / embryo.radius)
            embryos[index] = replace(embryo, radius=radius, depth=depth)
    return embryos


def _steps(links: Links, embryos: int) -> list[Steps]:
    """All steps, some over single frames for the wandering, and a few for the sinking."""
    wanted = [(links.stride, None), (1, _WANDERING_STEPS // embryos), (links.stride, _SINKING_STEPS // embryos)]
    steps = in_threads(lambda each: links.steps(*each), wanted)
    if len(np.unique(steps[0].group)) < 2:
        raise DataError(
            f"{links.cells.name or 'An embryo'} has too few tracks that last from one frame to the next to learn "
            "and test a flow. Link more of the cells into tracks."
        )
    return steps


def _splines(embryos: Sequence[Cells], steps: Sequence[Steps]) -> Splines:
    """As many as the frames allow. The penalty decides how many of them count."""
    start, end = min(embryo.times[0] for embryo in embryos), max(embryo.times[-1] for embryo in embryos)
    periods = (end - start) / min(np.median(each.durations) for each in steps)
    return Splines(float(start), float(end), int(np.clip(periods // 3 + 3, 4, _MOST_SPLINES)))


def _coverage(splines: Splines, first: Cells, steps: Sequence[Steps]) -> Coverage:
    """A step counts in each period in which it begins, ends or is halfway, unless it spans a pause."""
    span, usual = splines.end - splines.start, max(np.median(each.durations) for each in steps)
    edges = np.linspace(splines.start, splines.end, int(np.clip(round(span / usual), 1, _MOST_PERIODS)) + 1)
    counts = np.zeros((len(edges) - 1, PATCHES), np.int32)
    for own in steps:
        in_steps = np.bincount(own.period * PATCHES + patch_of(own.directions), minlength=len(own.times) * PATCHES)
        for t, duration, found in zip(own.times, own.durations, in_steps.reshape(-1, PATCHES), strict=True):
            low, high = np.searchsorted(edges[1:-1], [t - 0.49 * duration, t + 0.49 * duration])
            counts[np.unique([low, high]) if duration > 5 * usual else slice(low, high + 1)] += found
    # Twice the distance to the third nearest cell bridges all but the rarest gaps between scattered cells.
    offsets, gaps = np.append(0, np.cumsum(first.counts)), []
    for frame in np.linspace(0, len(first.times) - 1, 5).astype(int):
        x = first.directions[offsets[frame] : offsets[frame + 1]]
        gaps.append(np.median(KDTree(x).query(x[:: 1 + len(x) // 200], [4])[0]))
    return Coverage(edges, counts, float(np.clip(2 * sorted(gaps)[-2], LEAST_REACH, np.radians(35))))


def _shell(cells: Cells) -> Floats:
    if cells.depth is None:
        return np.array([-np.inf, np.inf])
    return np.array([cells.depth.min() - 0.1 * cells.radius, cells.depth.max() + 0.1 * cells.radius])


def _few_lineages(embryos: Sequence[Cells]) -> list[str]:
    return [
        Notice.of(
            "few-lineages",
            "caution",
            f"{embryo.name or 'An embryo'} has only {count} lineages, so the flow was tested on hidden parts of them, "
            "whose relatives it has seen. Its verdict and its error bars may flatter it.",
            evidence={"lineages": count},
        )
        for embryo in embryos
        if (count := count_lineages(embryo)) < FEWEST_LINEAGES
    ]
