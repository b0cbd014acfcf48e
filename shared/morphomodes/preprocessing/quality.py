"""The checks of the experiment: what the user should know about the shell of cells, and about their tracks."""

from dataclasses import replace
from math import isqrt

import numpy as np

from morphomodes.core.arrays import Floats, Ints
from morphomodes.data.frame_counts import usual_counts
from morphomodes.data.quality import Quality
from morphomodes.preprocessing.rows import lengths, spread_over

THICK = 0.15
"""A radial spread above this share of the radius is a thick shell."""

_FEWEST_JUMPS = 5
_FEW_CELLS = 50
_ELONGATED, _GROWN = 1.2, 1.3  # ratios of lengths
_MEASURED = 20_000  # cells
_SMALL_COVER = 0.15
_MANY_OUTLIERS = 0.05


def covered_share(directions: Floats) -> float:
    """The share of equal-area patches that hold a cell. There is one patch per five cells, and from 8 to 512."""
    bands = min(max(isqrt(len(directions) // 10), 2), 16)
    x, y, z = directions.T.astype(np.float32)
    band = np.minimum(((z + 1) * (bands / 2)).astype(np.intp), bands - 1)
    sector = np.minimum(((np.arctan2(y, x) / np.pi + 1) * bands).astype(np.intp), 2 * bands - 1)
    return np.count_nonzero(np.bincount(band * 2 * bands + sector)) / (2 * bands**2)


def on_surface(
    quality: Quality, times: Floats, directions: Floats, velocities: Floats, depths: Floats, layer: Ints | None
) -> Quality:
    """With the residual and, unless the surface is a sphere, with the speeds in its true lengths."""
    some, surface = spread_over(len(depths), _MEASURED), quality.surface_at(times)
    frame = np.searchsorted(np.cumsum(quality.counts), some, side="right")
    across, speeds = depths[some].astype(float), quality.speeds
    if quality.stretch is not None:
        at, jacobians = directions[some], surface.jacobians(directions[some], times[frame])
        normals = np.linalg.solve(jacobians.swapaxes(1, 2), at[..., None])
        across /= lengths(normals[..., 0]) * lengths(np.einsum("nij,nj->ni", jacobians, at))
        true, charted = lengths(np.einsum("nij,nj->ni", jacobians, velocities[some])), lengths(velocities[some])
        ratios = np.divide(true, charted * quality.radii[frame], out=np.ones(len(some)), where=charted > 0)
        counts = np.bincount(frame, minlength=len(times))
        speeds = speeds * np.interp(
            times, times[counts > 0], np.bincount(frame, ratios, len(times))[counts > 0] / counts[counts > 0]
        )
    if layer is not None:
        across -= (np.bincount(layer[some], across) / np.maximum(np.bincount(layer[some]), 1))[layer[some]]
    return replace(quality, residual=float(np.sqrt(np.mean(across**2))), speeds=speeds)


def shape_warnings(quality: Quality, *, solid: bool) -> list[str]:
    """What the user should know about the shell."""
    counts, spread, cover, elongation, warnings = quality.counts, quality.spread, quality.cover, quality.elongation, []
    thick = spread > THICK
    if thick.mean() >= 0.1 and not solid:
        warnings.append(
            f"The cells form a thick shell: their distance from the centre varies by {np.median(spread[thick]):.0%} "
            f"of the surface's, and the method assumes under {THICK:.0%}. The modes describe their projection on the "
            "surface and miss all radial motion. Name a column of layers in `layer_column`, or set `outer_layer`."
        )
    if quality.surface == "sphere" and elongation is not None and elongation > _ELONGATED and not solid:
        warnings.append(
            f"The embryo is {elongation:.2f} times as long on one axis as on another. Projected on a sphere, that "
            "looks like nematic order (degree 2) even if the cells are spread evenly. Set `surface` to ellipsoid. If "
            "the embryo is round, the voxel size is wrong: set `scale`."
        )
    small, large = np.quantile(quality.radii, [0.1, 0.9])
    if large > _GROWN * small:
        warnings.append(
            f"The radius changes {large / small:.1f}-fold over the recording. Tables of fields and the flow are in the "
            "true lengths of each time, but the modes and their spectra are stated for the mean radius."
        )
    if cover.max() < _SMALL_COVER:
        warnings.append(
            f"The cells never cover more than {cover.max():.0%} of the surface, so low harmonic degrees say little "
            "about the pattern among them. Raise `k` and `l_max` to resolve it."
        )
    if np.median(counts) < _FEW_CELLS:
        warnings.append(
            f"A usual frame has only {np.median(counts):.0f} cells, so sampling noise dominates the finer modes. "
            "Read the modes with their error bars."
        )
    return warnings


def break_warnings(cut: Ints, links: Ints) -> list[str]:
    """From each frame's number of links to earlier frames, and of those that were cut as false."""
    broken = np.flatnonzero(cut > np.maximum(links / 2, _FEWEST_JUMPS))
    if not len(broken):
        return []
    return [
        f"Most tracks jump at once in {len(broken)} of {len(links)} frames, first in frame {broken[0]}: the embryo "
        "turned suddenly, or the ids start anew. The jumps were kept out of the velocities, but a turn still moves "
        "the density, and so shows in j1. Register the frames, or keep to one side with `first_frame` or `last_frame`."
    ]


def tracking_warnings(quality: Quality, fenced: bool, believed: int) -> list[str]:
    """What the user should know about the tracks. `believed` counts the cells kept beyond the speed fence."""
    total, warnings = int(quality.counts.sum()), []
    outliers = quality.outliers.sum() / (total + quality.dropped["off_shell"])
    if fenced and outliers > _MANY_OUTLIERS:
        warnings.append(
            f"{outliers:.0%} of the detections jump erratically or lie far from the shell, and were kept out of the "
            "flux. Check the tracking. If they are real, raise `outlier_fence`."
        )
    if believed > 0.01 * total:
        warnings.append(
            f"{believed / total:.0%} of the cells move far faster than the rest, but steadily, so they were kept and "
            "weigh heavily in the flux. If they are debris, remove their tracks from the file."
        )
    if quality.dropped["without_velocity"] > total / 2:
        warnings.append(
            f"{quality.dropped['without_velocity'] / total:.0%} of the detections have no velocity, so the flux rests "
            "on the others alone. Link more of the detections into tracks."
        )
    sparse = quality.counts < usual_counts(quality.counts) / 4
    if sparse.any():
        warnings.append(
            f"In {sparse.sum()} of {len(sparse)} frames, first in frame {sparse.argmax()}, the tracker found under a "
            "quarter as many cells as in the frames around. The modes are noisy there. Check those frames."
        )
    return warnings
