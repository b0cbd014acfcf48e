"""Every zero of the flux in each of many frames."""

from functools import partial

import numpy as np

from morphomodes.analysis.defects.charts import fourier_series
from morphomodes.analysis.defects.flux import Flux
from morphomodes.analysis.defects.records import PRECISION, Zeros, simple_zeros, special_zero
from morphomodes.analysis.defects.search import rounding_error, search
from morphomodes.core.arrays import Floats
from morphomodes.core.compilation import in_threads, thread_count
from morphomodes.core.progress import Progress, silent
from morphomodes.data.layout import Layout

_LARGE_BUDGET = 2**18  # cells; enough to follow, all around the sphere, a valley whose floor is 1e-8 of the flux


def zeros_by_frame(values: Floats, layout: Layout, progress: Progress = silent) -> list[Zeros]:
    """The records of each frame of density and flux (frames, modes). Jacobians are those on the unit sphere."""
    moving = layout.degrees[layout.flux][values[:, layout.flux].any(axis=0)]
    l_max = int(moving.max(initial=1))
    trimmed = np.where(layout.fields > 0, values, 0)[:, layout.degrees <= l_max]
    threads = thread_count()
    # A batch's size decides the last bits of its zeros, so it must not depend on the number of threads.
    step = int(np.clip(2**18 // (2 * l_max + 1) ** 3, 1, -(-len(values) // 16)))
    batches = [trimmed[first : first + step] for first in range(0, len(values), step)]
    frames: list[Zeros] = []
    for first in range(0, len(batches), threads):
        progress("finding defects", first / len(batches))
        for batch in in_threads(partial(_search_batch, Layout(l_max)), batches[first : first + threads]):
            frames += batch
    return frames


def status(zeros: Zeros) -> str:
    """`ok` if a frame's records are certain to be all its zeros, each well located; else what stands in the way."""
    if zeros["charge"].sum() == 2 and zeros["precision"].max() <= PRECISION and "unresolved" not in zeros["kind"]:
        return "ok"
    return next((kind for kind in ("zero-field", "degenerate") if kind in zeros["kind"]), "unresolved")


def _search_batch(layout: Layout, values: Floats) -> list[Zeros]:
    scales = np.abs(values).max(axis=1)
    series = fourier_series(values / np.where(scales > 0, scales, 1)[:, None], layout)
    noises, l_max = rounding_error(series), series.shape[-1] // 2
    searched = [_search_frame(*frame) for frame in zip(series, noises, strict=True)]
    counts = [len(found) for found, _ in searched]
    found = np.concatenate([found for found, _ in searched])
    simple = simple_zeros(found[:, :3], found[:, 4:].reshape(-1, 2, 2), np.repeat(noises, counts), l_max)
    frames = np.split(simple, np.cumsum(counts)[:-1])
    for index, (_, cells) in enumerate(searched):
        if not scales[index]:
            frames[index] = special_zero("zero-field")
        elif len(cells):
            from morphomodes.analysis.defects.clusters import settle  # measured data hardly ever needs it

            frames[index] = settle(Flux(series[index], noises[index]), frames[index], cells)
        frames[index]["jacobian"] *= scales[index]
    return frames


def _search_frame(series: Floats, noise: float) -> tuple[Floats, Floats]:
    """Search within a small budget. If that runs out, and no line of zeros is the reason, search at length."""
    if not noise:
        return np.empty((0, 8)), np.empty((0, 4))
    budget = 2048 + 32 * series.shape[-1] ** 2
    found, cells, exhausted = search(series, noise, budget)
    if exhausted and len(cells) and Flux(series, noise).zeros_among(cells) is None:
        found, cells, _ = search(series, noise, budget + _LARGE_BUDGET)
    return found, cells
