"""Active Brownian particles on the unit sphere: constant speed, and a heading that diffuses.

A particle is an orthonormal frame: its position, its heading, and its left-hand side. Each step is half a run along a
great circle, a random turn, and half a run. All three are exact rotations, so nothing ever leaves the sphere.
"""

from math import ceil, cos, sin, sqrt
from typing import Any

import numpy as np

from morphomodes.core.arrays import Floats
from morphomodes.core.compilation import in_threads, thread_count
from morphomodes.core.errors import LimitError
from morphomodes.core.progress import Progress, silent
from morphomodes.data.cells import Cells
from morphomodes.parameters.synthetic import ParticleParameters
from morphomodes.sphere.points import unit_vectors
from morphomodes.synthetic.random_points import along_surface, cap_points, check_size

_BATCH = 8192  # particles with one random stream, so that the number of threads changes nothing
_LONGEST_STEP = 0.1  # in units of 1/D_r and R/v0: the error in the diffusion constant is then under 0.1%
_MAX_STEPS, _MAX_PARTICLE_STEPS = 10**6, 2 * 10**9


def simulate_particles(
    parameters: ParticleParameters | None = None,
    *,
    start: Cells | None = None,
    progress: Progress = silent,
    **options: Any,
) -> Cells:
    """Simulate particles that start on a cap, or on each first-frame cell of `start`.

    `options` are the fields of `ParticleParameters`. The result is in single precision, which halves its size.
    """
    chosen = ParticleParameters.resolve(parameters, options)
    count = chosen.particles if start is None else chosen.particles_per_cell * int(start.counts[0])
    steps = _steps_per_frame(chosen, count)
    size_option = "`particles`" if start is None else "`particles_per_cell`"
    check_size(count * chosen.frames, f"{size_option} or `frames`")

    rng = np.random.default_rng(chosen.seed)
    if start is None:
        points = cap_points(rng, count, chosen.cap_angle)
    else:
        points = unit_vectors(
            np.repeat(start.directions[: start.counts[0]].astype(float), chosen.particles_per_cell, 0)
        )
    headings = _first_headings(rng, points, chosen.swirl)
    directions, velocities = np.empty((2, chosen.frames, count, 3), np.float32)
    batches = list(zip(range(0, count, _BATCH), rng.spawn(ceil(count / _BATCH)), strict=True))

    def run(batch: tuple[int, np.random.Generator]) -> None:
        part = slice(batch[0], batch[0] + _BATCH)
        _run(points[part], headings[part], batch[1], chosen, steps, directions[:, part], velocities[:, part])

    for done in range(0, len(batches), thread_count()):
        progress("moving particles", done / len(batches))
        in_threads(run, batches[done : done + thread_count()])
    origin = {"start": None if start is None else start.name, "particles": count}
    return Cells(
        chosen.frame_interval * np.arange(chosen.frames),
        np.repeat(np.arange(chosen.frames, dtype=np.int32), count),
        directions.reshape(-1, 3),
        velocities.reshape(-1, 3),
        np.tile(np.arange(count, dtype=np.int32), chosen.frames),
        name="active Brownian particles",
        simulated=True,
        provenance={"simulate_particles": chosen.model_dump(mode="json") | origin},
    )


def _steps_per_frame(chosen: ParticleParameters, count: int) -> int:
    steps = max(1, ceil(chosen.frame_interval * max(chosen.speed, chosen.rotational_diffusion) / _LONGEST_STEP))
    allowed = min(_MAX_STEPS, _MAX_PARTICLE_STEPS // count)
    if steps * chosen.frames > allowed:
        raise LimitError(
            f"This simulation would take {steps * chosen.frames:,} steps, and the limit for {count:,} particles is "
            f"{allowed:,}. Lower `frames`, `frame_interval` or the number of particles."
        )
    return steps


def _first_headings(rng: np.random.Generator, points: Floats, swirl: float) -> Floats:
    headings = along_surface(rng.normal(size=points.shape), points)
    east = np.cross([0.0, 0.0, 1.0], points)
    swirling = (rng.random(len(points)) < swirl) & east.any(axis=1)
    headings[swirling] = east[swirling]
    return unit_vectors(headings)


def _run(
    points: Floats,
    headings: Floats,
    rng: np.random.Generator,
    chosen: ParticleParameters,
    steps: int,
    directions: Floats,
    velocities: Floats,
) -> None:
    """Fill `directions` and `velocities` (frames, particles, 3) for one batch."""
    dt = chosen.frame_interval / steps
    half_run = cos(chosen.speed * dt / 2), sin(chosen.speed * dt / 2)
    x, u, left = (np.ascontiguousarray(axis.T) for axis in (points, headings, np.cross(points, headings)))
    for frame in range(chosen.frames):
        for _ in range(steps if frame else 0):
            turn = rng.normal(0, sqrt(2 * chosen.rotational_diffusion * dt), len(points))
            x, u = _rotated(x, u, *half_run)
            u, left = _rotated(u, left, np.cos(turn), np.sin(turn))
            x, u = _rotated(x, u, *half_run)
        directions[frame], velocities[frame] = x.T, chosen.speed * u.T


def _rotated(a: Floats, b: Floats, cosine: float | Floats, sine: float | Floats) -> tuple[Floats, Floats]:
    """Two axes of a frame, after a rotation about the third that takes `a` towards `b`."""
    return cosine * a + sine * b, cosine * b - sine * a
