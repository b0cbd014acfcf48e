"""Simulated embryos whose flow is known, as a tracker's noisy files, and what their cells really did."""

import tempfile
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy.spatial.transform import Rotation

import morphomodes as mm
from benchmarks import embryo
from benchmarks.embryo import FRAMES, INTERVAL, RADIUS, gastrulation
from morphomodes.core.arrays import Floats
from morphomodes.sphere.series import evaluate
from validation import cache as stored

TILT = Rotation.from_rotvec([0.5, -0.3, 0.0]).as_matrix()
"""From the benchmark embryo's own axes to the microscope's."""
CROWDING = 2e-4  # radians² per minute


def _without_patch(centre: Floats) -> Callable[[Floats], Floats]:
    return lambda x: x[x @ embryo.unit(centre) < np.cos(0.5)]


STARTS: dict[str, Callable[[Floats], Floats]] = {
    "unchanged": lambda x: x,
    "a patch of 29° radius removed": _without_patch(np.array([0.7, 0.0, 0.7])),
    "the same at the pole": _without_patch(np.array([0.0, 0.0, 1.0])),
    "the start tilted by 20°": Rotation.from_euler("y", 20, degrees=True).apply,
    "a smaller starting cap": lambda x: x[x[:, 2] > 0.65],
}


def pushing(x: Floats, minutes: float) -> Floats:
    """The benchmark's flow, and a push down the gradient of the cells' own density, smoothed over about 9°."""
    density = mm.cell_modes(x, 0 * x, np.zeros(len(x), int), k=60, l_max=12)[0, :169]
    coefficients = np.zeros((1, 3, 169))
    coefficients[0, 0] = -CROWDING * 4 * np.pi * density
    return gastrulation(x, minutes) + evaluate(coefficients, x, np.array([0, len(x)]))[:, :3]


def at_rest(x: Floats, minutes: float) -> Floats:
    return 0 * x


def in_microscope(directions: Floats, frame: int) -> Floats:
    return np.array([510.0, 480.0, 390.0]) + frame * np.array([0.05, -0.03, 0.08]) + RADIUS * directions @ TILT.T


def through_a_file(table: pl.DataFrame, **reading: Any) -> mm.Tracks:
    with tempfile.TemporaryDirectory() as folder:
        table.write_csv(Path(folder, "simulated.csv"), float_precision=3)
        return mm.read_tracks(Path(folder, "simulated.csv"), **reading)


def tracked(seed: int, scale: float = 1.0, **story: Any) -> mm.Tracks:
    return through_a_file(embryo.tracked(embryo.true_cells(seed, scale, **story), seed), **embryo.READING)


@cache
def learned(seed: int) -> tuple[mm.Cells, mm.Flow]:
    """The benchmark embryo and its flow, with every default."""
    cells = mm.preprocess(mm.read_tracks(embryo.tracks_file(seed=seed), **embryo.READING))
    return cells, mm.learn_flow(cells)


def observed(directions: Iterable[Floats], interval: float, seed: int = 0) -> mm.Tracks:
    """Unbroken tracks through each frame's directions, with the benchmark's shell and localisation noise."""
    rng, frames = np.random.default_rng(seed), np.array(list(directions), float)
    positions = frames * rng.normal(RADIUS, 6, (frames.shape[1], 1)) + rng.normal(0, 0.8, frames.shape)
    frame, track = np.indices(frames.shape[:2]).reshape(2, -1)
    table = pl.DataFrame({"track_id": track, "t": frame} | dict(zip("xyz", positions.reshape(-1, 3).T, strict=True)))
    return through_a_file(table, frame_interval=interval)


def crowd(start: str, flow: Callable[[Floats, float], Floats], scale: float = 20) -> tuple[mm.Cells, mm.Modes]:
    """The first frame and the true modes of so many cells that chance hardly matters, on the embryo's own axes."""

    def frames() -> Iterable[embryo.Frame]:
        return embryo.true_cells(100, scale, flow, STARTS[start])

    def make() -> mm.Modes:
        values = np.concatenate([mm.cell_modes(x, v, np.zeros(len(x), int)) for x, v, _ in frames()])
        return mm.Modes(times, values, k=6).resized(RADIUS)

    times, (x, v, _) = np.arange(FRAMES) * INTERVAL, next(iter(frames()))
    recipe = Path(embryo.__file__).read_text() + Path(__file__).read_text()
    modes = stored.modes(f"{start} {flow.__name__} {scale} {recipe}", make)
    return mm.Cells(times[:1], np.zeros(len(x), int), x, v, np.arange(len(x)), RADIUS), modes
