"""What the user should know about the surface that was found, and the layers on it."""

import numpy as np

from morphomodes.core.arrays import Floats, Ints
from morphomodes.core.notices import Notice
from morphomodes.preprocessing.rows import Rows, lengths, spread_over
from morphomodes.preprocessing.solid import ADVICE
from morphomodes.sphere.surface import Surface

_ODD, _ALONG = 1.08, np.cos(np.radians(12))  # a ratio of lengths, and the cosine between the odd axis and z
_LAG, _PAIRS, _FEWEST_PAIRS = 5, 20_000, 300


def solid_mass() -> Notice:
    return Notice.of(
        "solid-mass",
        "serious",
        f"The cells form a solid mass, not a shell, and the modes mix those inside with those outside. {ADVICE}",
    )


def layers_found(names: tuple[str, ...], layer: Ints) -> Notice:
    shares = np.bincount(layer, minlength=len(names)) / len(layer)
    listed = ", ".join(f"{name} ({share:.0%} of the positions)" for name, share in zip(names, shares, strict=True))
    return Notice.of(
        "layers-by-depth",
        "note",
        f"The cells lie at {len(names)} distinct depths, which are taken as layers: {listed}. Each has its own modes "
        "and flow, beside those of all cells. If they are one tissue, set `layers` to none.",
        evidence=dict(zip(names, shares, strict=True)),
    )


def z_scale(surface: Surface, positions: Floats, rows: Rows) -> list[str]:
    """A wrong voxel size stretches a sphere along the file's z, and the cells' own steps with it."""
    sizes, axes = np.linalg.eigh(np.median(surface.axes / surface.radius(surface.times)[:, None, None], axis=0))
    odd = 0 if sizes[1] / sizes[0] > sizes[2] / sizes[1] else 2
    factor = float(np.sqrt(sizes.prod() / sizes[odd]) / sizes[odd])
    if abs(axes[2, odd]) < _ALONG or max(factor, 1 / factor) < _ODD:
        return []
    steps, evidence = _step_ratio(surface, positions, rows, factor), {"factor": factor}
    # In a true ellipsoid the ratio is 1, and with a wrong voxel size it is the factor.
    told = 0.5 if steps is None else np.log(steps) / np.log(factor)
    sides = "along the file's x and y as along its z" if factor > 1 else "along the file's z as along its x and y"
    clue = (
        " The cells' own steps are out of proportion in the same way, as a wrong voxel size would make them."
        if told > 0.65
        else " The cells' own steps are alike in all directions, which speaks for a true shape."
        if told < 0.35
        else ""
    )
    return [
        Notice.of(
            "z-scale",
            "caution" if told < 0.35 else "serious",
            f"The embryo is {max(factor, 1 / factor):.2f} times as long {sides}.{clue} If it is round, z is in other "
            "units than x and y, and every length and speed is wrong: multiply the z of `scale` by about "
            f"{factor:.2g}, or set it to the size of a voxel.",
            evidence=evidence if steps is None else evidence | {"step_ratio": steps},
        )
    ]


def _step_ratio(surface: Surface, positions: Floats, rows: Rows, factor: float) -> float | None:
    """How much farther cells stray from the flow around the z axis than along it, where the surface is steep."""
    ends = spread_over(len(positions) - _LAG, _PAIRS) + _LAG
    ends = ends[(rows.frame[ends] - rows.frame[ends - _LAG] == _LAG)]
    ends = ends[~rows.begins[ends[:, None] - np.arange(_LAG)].any(axis=1)]
    now, then = (positions[row] - surface.centres[rows.frame[row]] for row in (ends, ends - _LAG))
    rays = now * [1, 1, factor]
    rays /= lengths(rays)[:, None].clip(min=1e-300)
    steep = np.abs(rays[:, 2]) < 0.4
    if steep.sum() < _FEWEST_PAIRS:
        return None
    (x, y, z), steps, t = rays[steep].T, (now - then)[steep], rows.clock[rows.frame[ends[steep]]] / rows.clock[-1]
    moves = np.column_stack([(x * steps[:, 1] - y * steps[:, 0]) / np.hypot(x, y), steps[:, 2] / np.hypot(x, y)])
    smooth = np.column_stack(
        [a * t**power for a in (x**0, x, y, z, x * y, x * z, y * z, x * x - y * y) for power in range(4)]
    )
    around, along = np.median(np.abs(moves - smooth @ np.linalg.lstsq(smooth, moves)[0]), axis=0)
    return float(around / along) if around > 0 and along > 0 else None
