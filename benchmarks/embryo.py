"""The benchmark embryo: a simulated gastrula of the paper's size, as a tracker would report it.

    python -m benchmarks.embryo OUT.csv [--seed 1] [--scale 1]

Cells start as a cap, spread over the yolk, then converge on one meridian, with a persistent random walk on top. The
file adds what a microscope adds: a tilted, drifting embryo, a shell of finite thickness, localisation noise, broken
tracks and false jumps. It has 420 frames (column t), 2 min apart, in µm: 1.4 million rows at scale 1.

It is a benchmark input, not a model of zebrafish biology. It shares no code with the library's own simulator, and every
measured figure in the docs depends on the order of its random draws.
"""

import argparse
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
from scipy.spatial.transform import Rotation
from scipy.special import expit

import morphomodes as mm
from morphomodes.core.arrays import Floats, Ints

RADIUS, INTERVAL, FRAMES = 300.0, 2.0, 420
READING = {"frame_interval": 2, "length_unit": "µm", "time_unit": "min"}
FOLDER = Path(__file__).resolve().parents[1] / "build" / "benchmarks"

Frame = tuple[Floats, Floats, Ints]
"""Unit directions (cells, 3), angular velocities (cells, 3), and the mothers of the newest cells, which come last."""


def unit(v: Floats) -> Floats:
    return v / np.linalg.norm(v, axis=-1, keepdims=True)


def tangent(v: Floats, x: Floats) -> Floats:
    return v - x * (v * x).sum(axis=1, keepdims=True)


def gastrulation(x: Floats, minutes: float) -> Floats:
    """Guiding angular velocity in rad/min: epiboly, convergence, and a passing twist."""
    up, side = np.array([0.0, 0.0, 1.0]), unit(np.array([0.35, 1.0, 0.1]))
    dorsal = unit(np.cross(side, up))
    return (
        -0.0046 * expit((minutes - 40) / 30) * expit((290 - minutes) / 30) * up
        - 0.0036 * expit((minutes - 330) / 50) * (x @ side)[:, None] * side
        + 0.0011 * expit((minutes - 300) / 40) * dorsal
        + 0.0009 * np.exp(-(((minutes - 520) / 130) ** 2)) * (x @ dorsal)[:, None] * np.cross(dorsal, x)
    )


def true_cells(
    seed: int,
    scale: float = 1.0,
    flow: Callable[[Floats, float], Floats] = gastrulation,
    start: Callable[[Floats], Floats] | None = None,
) -> Iterator[Frame]:
    """Each frame's cells, free of any error of measurement.

    `start` changes the first frame's directions. It may move, remove or add cells: the embryo still grows 2.4 times.
    """
    rng = np.random.default_rng(seed)
    first, last = int(2000 * scale), int(4800 * scale)
    z, phi = rng.uniform(0.35, 1, first), rng.uniform(0, 2 * np.pi, first)
    x = np.c_[np.sqrt(1 - z * z) * np.cos(phi), np.sqrt(1 - z * z) * np.sin(phi), z]
    if start is not None:
        x = unit(start(x))
        first, last = len(x), last * len(x) // first
    heading = unit(np.cross(x, rng.normal(size=x.shape)))
    mothers = np.empty(0, int)
    for frame in range(FRAMES):
        velocity = tangent(flow(x, frame * INTERVAL), x) + 0.0028 * heading
        yield x, velocity, mothers
        x = unit(x + INTERVAL * velocity)
        heading = unit(tangent(heading, x))
        turn = rng.normal(size=(len(x), 1)) * np.sqrt(2 * INTERVAL / 25)
        heading = heading * np.cos(turn) + np.cross(x, heading) * np.sin(turn)
        mothers = rng.choice(len(x), int(first + (last - first) * (frame + 1) / FRAMES) - len(x), replace=False)
        x = np.r_[x, unit(x[mothers] + 0.015 * rng.normal(size=(len(mothers), 3)))]
        heading = unit(tangent(np.r_[heading, -heading[mothers]], x))


def tracked(cells: Iterable[Frame], seed: int) -> pl.DataFrame:
    """The table that a tracker would write for these cells."""
    rng = np.random.default_rng([seed, 1])
    tilt = Rotation.from_rotvec([0.5, -0.3, 0.0])
    height, track, parent = np.empty(0), np.empty(0, int), np.empty(0, int)
    next_track, frames = 1, []
    for frame, (x, _, mothers) in enumerate(cells):
        born = len(x) - len(track)
        height = np.r_[height, height[mothers] if frame else rng.normal(0, 6, born)]
        renamed = np.r_[rng.random(len(track)) < 1 / 80, np.ones(born, bool)]
        divided = track[mothers]
        track, parent = np.r_[track, np.zeros(born, int)], np.r_[parent, np.zeros(born, int)]
        parent[renamed] = -1
        if len(mothers):
            renamed[mothers] = True
            parent[mothers] = parent[-born:] = divided
        track[renamed] = next_track + np.arange(renamed.sum())
        next_track += renamed.sum()
        centre = np.array([510.0, 480.0, 390.0]) + frame * np.array([0.05, -0.03, 0.08])
        position = centre + tilt.apply(x * (RADIUS + height)[:, None]) + rng.normal(0, 0.8, x.shape)
        jumps = rng.random(len(x)) < 0.002
        position[jumps] += rng.normal(0, 25, (jumps.sum(), 3))
        columns = {"track_id": track.copy(), "t": np.full(len(x), frame)} | dict(zip("xyz", position.T, strict=True))
        frames.append(pl.DataFrame(columns | {"parent_track_id": parent.copy()}))
    return pl.concat(frames)


def write_tracks(path: Path, seed: int = 1, scale: float = 1.0) -> Path:
    tracked(true_cells(seed, scale), seed).write_csv(path, float_precision=3)
    return path


def tracks_file(scale: int = 1, seed: int = 1) -> Path:
    """The tracker's file, made once and kept under build/."""
    path = FOLDER / f"embryo-{seed}-x{scale}.csv"
    if not path.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        write_tracks(path.with_suffix(".part"), seed, scale).rename(path)
    return path


def to_modes(path: Path) -> mm.Modes:
    return mm.coarsen(mm.preprocess(mm.read_tracks(path, **READING)))


@cache
def cells() -> mm.Cells:
    return mm.preprocess(mm.read_tracks(tracks_file(), **READING))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("out", type=Path)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the number of cells")
    arguments = parser.parse_args()
    write_tracks(arguments.out, arguments.seed, arguments.scale)
