"""What the flow model predicts of embryos, starts and times that it has not seen, beside the simplest rivals."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

import morphomodes as mm
from benchmarks import embryo
from benchmarks.embryo import FRAMES, RADIUS, gastrulation
from morphomodes.core.arrays import Floats
from validation import cache as stored
from validation.embryos import SEEDS, benchmark
from validation.flow_embryos import CROWDING, STARTS, TILT, crowd, learned, pushing, tracked
from validation.page import percent, table, write

_SKIPPED = 10  # the frames before the matrix's first


def _density(modes: mm.Modes) -> Floats:
    """Degrees 1 to 4 on the unit sphere, before any compression."""
    return (modes.values if modes.raw is None else modes.raw)[:, 1:25] * modes.radius**2


def _error(guess: Floats, true: Floats) -> str:
    return percent(float(np.linalg.norm(guess - true) / np.linalg.norm(true)))


def siblings() -> None:
    rows = []
    for seed in SEEDS:
        others = [other for other in SEEDS if other != seed]
        truths = [_density(benchmark(other)) for other in others]
        guesses = [_density(learned(seed)[1].simulate(learned(other)[0])) for other in others]
        errors = [map(_error, each, truths) for each in (guesses, [_density(benchmark(seed))] * len(others))]

        kept = FRAMES - FRAMES // 10
        cells = mm.preprocess(mm.read_tracks(embryo.tracks_file(seed=seed), **embryo.READING, last_frame=kept - 1))
        whole = benchmark(seed).rotated(cells.quality.rotation @ learned(seed)[0].quality.rotation.T)
        forecast = mm.learn_flow(cells).simulate(cells, start_frame=kept - 1, times=whole.times[kept:])
        tail = _density(whole)[kept:]
        held = _density(mm.coarsen(cells))[-1]
        rows.append([seed, *map(", ".join, errors), _error(_density(forecast), tail), _error(held, tail)])
    header = [
        "seed",
        "the other two seeds",
        "replaying the training embryo",
        "its last tenth",
        "holding the last frame",
    ]
    write("siblings", table(header, rows))


def _changes(
    cells: mm.Cells, flow: Callable[[Floats, float], Floats], starts: list[str], scale: float, *rivals: Callable
) -> list[list[str]]:
    """For each start, how far each rival misses the change in density. A rival takes first cells and true modes."""
    turn, series = cells.quality.rotation @ TILT, {}
    for name in ("unchanged", *starts):
        first, true = crowd(name, flow, scale)
        first, true = replace(first, directions=first.directions @ turn.T), true.rotated(turn)
        series[name] = np.array(
            [_density(each)[_SKIPPED - FRAMES :] for each in (true, *(rival(first, true) for rival in rivals))]
        )
    changes = {name: series[name] - series["unchanged"] for name in starts}
    return [[name, *(_error(guess, change[0]) for guess in change[1:])] for name, change in changes.items()]


def _by_flow(flow: mm.Flow) -> Callable:
    return lambda first, true: flow.simulate(first, times=true.times)


def starts() -> None:
    cells, flow = learned(1)
    model = stored.learned([benchmark(1)])[0]
    rows = _changes(cells, gastrulation, list(STARTS)[1:], 20, _by_flow(flow), lambda first, true: model.simulate(true))
    write("starts", table(["change to the start", "the flow", "the matrix"], rows))


def crowding() -> None:
    seen, unseen = (
        ["unchanged", "a patch of 29° radius removed", "a smaller starting cap"],
        ["the same at the pole", "the start tilted by 20°"],
    )
    pole = {"pole_axis": tuple(TILT[:, 2])}

    def three(**story: Callable) -> list[mm.Cells]:
        return [mm.preprocess(tracked(seed, start=STARTS[name], **story), **pole) for seed, name in enumerate(seen, 1)]

    embryos = three(flow=pushing)
    alone, together = mm.learn_flow(embryos[0]), mm.learn_flow(embryos)
    rows = _changes(embryos[0], pushing, unseen, 10, _by_flow(alone), _by_flow(together))
    found, control = together.summary()["crowding"], mm.learn_flow(three()).summary()["crowding"]
    strength = "none" if found is None else f"{found['value']:.1f} ± {found['error']:.1f} µm²/min"
    write(
        "crowding",
        table(["a change that no embryo had", "from one embryo", "from three"], rows),
        f"The push was found as {strength}, for a true {CROWDING * RADIUS**2:g}. In three such embryos whose cells "
        f"do not push, {'none' if control is None else format(control['value'], '.1f')} was found.",
    )
