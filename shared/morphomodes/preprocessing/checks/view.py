"""Part of the embryo was not seen: beyond an edge, for some frames, or in the depth."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from morphomodes.core.arrays import Bools, Floats, Ints
from morphomodes.core.notices import Notice
from morphomodes.data.frame_counts import is_bridged, lost_runs, usual_counts
from morphomodes.data.quality import Quality
from morphomodes.preprocessing.checks.wording import direction_named, frames_named
from morphomodes.preprocessing.placing import Placed
from morphomodes.preprocessing.rows import lengths, spread_over
from morphomodes.preprocessing.unseen import Plane, caps_beyond, empty_side
from morphomodes.sphere.surface import Surface

_ALONG = np.cos(np.radians(25))
_FADED = 2.5
_LATE = 0.2  # the share of a frame's cells that come from nowhere


class Unseen(NamedTuple):
    notice: Notice
    caps: list[Floats]
    """Rows of `Cells.unseen`."""


def field_of_view(plane: Plane, surface: Surface, unit: str) -> Iterator[Unseen]:
    caps, axis = caps_beyond(plane, surface), int(np.abs(plane.normal).argmax())
    share, sign = float(np.mean([(1 - cap[3]) / 2 for cap in caps] or 0)), plane.normal[axis]
    bound = f"{'highest' if sign > 0 else 'lowest'} {'xyz'[axis]} {sign * plane.offset:.4g} {unit}"
    where = (
        f"a plane of the file's axes ({bound})"
        if abs(sign) == 1
        else f"a plane across the direction {direction_named(plane.normal)}"
    )
    if share > 0.01:
        notice = Notice.of(
            "field-of-view",
            "serious" if share > 0.1 else "caution",
            f"The cells end at {where}, where tracks begin and end. About {share:.0%} of the surface lies beyond it, "
            "and is masked in maps and tables of fields. The modes and their spectra describe the field of view, not "
            "the embryo: rely on the flow within it.",
            place=plane.ends[lengths(plane.ends - plane.ends.mean(axis=0)).argmin()],
            evidence={"share": share, "offset": plane.offset} | dict(zip("xyz", plane.normal, strict=True)),
        )
        yield Unseen(notice, caps)


def view_lost(placed: Placed, quality: Quality, surface: Surface, vanishing: Bools) -> Iterator[Unseen]:
    """Frames that lack many of the cells of the frame before. Those with hardly any are `sparse_frames`."""
    rows, sparse = placed.rows, placed.rows.counts < usual_counts(placed.rows.counts) / 4
    runs = [run for run in lost_runs(rows.counts) if not sparse[run].all()]
    if not runs:
        return
    caps, places, frames = [], [], [frame for run in runs for frame in run]
    for run in runs:
        gone = np.concatenate([rows.in_frame(frame) for frame in range(max(run[0] - 2, 0), run[0] + 1)])
        seen = rows.in_frame(_emptiest(run, rows.counts))
        if side := empty_side(placed.directions[seen], placed.directions[gone[vanishing[gone]]]):
            caps.append(np.r_[side[0], side[1], _span(rows.times, run)])
            places.append(surface.positions(side[0], rows.times[run[0]]))
    share = max(1 - rows.counts[_emptiest(run, rows.counts)] / rows.counts[run[0] - 1] for run in runs)
    left = lost_runs(quality.counts)
    bridged = all(is_bridged(run, len(quality.counts)) for run in left)
    outcome = (
        "Their tracks go on afterwards, and the gaps were filled."
        if not left
        else "The series in time bridge these frames, and miss what happened in them."
        if bridged
        else "From there on, the modes describe what was seen and not the embryo. End before it with `last_frame`."
    )
    notice = Notice.of(
        "view-lost",
        "note" if not left else "caution" if bridged and len(frames) < len(rows.times) / 5 else "serious",
        f"In {frames_named(frames)}, up to {share:.0%} of the cells are missing"
        f"{', on one side, as when a view fails' * bool(caps)}. {outcome}",
        frames=frames,
        place=places[0] if places else None,
        evidence={"share": share},
    )
    yield Unseen(notice, caps if left else [])


def view_late(placed: Placed, surface: Surface, arriving: Bools) -> Iterator[Unseen]:
    """One side of the embryo comes into view all at once, and was never seen before."""
    rows, lost = placed.rows, lost_runs(placed.rows.counts)
    shares = np.minimum(rows.count(arriving), np.diff(rows.counts, prepend=rows.counts[0])) / rows.counts
    frame = int(shares.argmax())
    if shares[frame] < _LATE or shares[frame] > 0.75 or any(run[0] <= frame <= run[-1] + 2 for run in lost):
        return
    own = rows.in_frame(frame)
    if side := empty_side(placed.directions[rows.in_frame(frame - 1)], placed.directions[own[arriving[own]]]):
        notice = Notice.of(
            "view-lost",
            "serious",
            f"In {frames_named(range(frame))}, {shares[frame]:.0%} of the cells are missing, on one side, as when a "
            "view fails. Their arrival shows as a change of density. Start after it with `first_frame`.",
            frames=range(frame),
            place=surface.positions(side[0], rows.times[0]),
            evidence={"share": shares[frame]},
        )
        yield Unseen(notice, [np.r_[side[0], side[1], _span(rows.times, range(frame))]])


def _emptiest(run: range, counts: Ints) -> int:
    """If the cells never return, only their sudden fall counts, and not what follows."""
    frames = run if run.stop < len(counts) else run[:2]
    return frames[int(counts[frames].argmin())]


def _span(times: Floats, run: range) -> Floats:
    """From halfway before the first frame to halfway after the last."""
    return np.interp([run[0] - 0.5, run[-1] + 0.5], np.arange(len(times)), times)


def sparse_frames(quality: Quality) -> Iterator[Notice]:
    sparse = quality.counts < usual_counts(quality.counts) / 4
    if sparse.any():
        yield Notice.of(
            "sparse-frames",
            "caution",
            f"In {sparse.sum()} of {len(sparse)} frames, first in frame {sparse.argmax()}, the tracker found under a "
            "quarter as many cells as in the frames around. The modes are noisy there. Check those frames.",
            frames=np.flatnonzero(sparse),
        )


def fading(placed: Placed, quality: Quality, arriving: Bools, vanishing: Bools) -> Iterator[Notice]:
    """Cells are missed more often towards one end of the file's z, or are fewer there throughout."""
    rows, z = placed.rows, quality.rotation[:, 2]
    frames = spread_over(len(rows.times), 12)
    cells = [placed.directions[own] for own in map(rows.in_frame, frames)]
    heights = np.concatenate(cells) @ z
    ratios = [_ratio(placed.directions[np.flatnonzero(mask)] @ z, heights) for mask in (arriving, vanishing)]
    ratio, clue = min(ratios, key=lambda each: abs(np.log(each))), "Tracks break {:.1f} times as often towards"
    if np.log(ratios[0]) * np.log(ratios[1]) <= 0 or max(ratio, 1 / ratio) < _FADED:
        ratio, clue = _thinning(cells, z), "The cells are {:.1f} times as sparse towards"
    if max(ratio, 1 / ratio) >= _FADED / 1.5:
        yield Notice.of(
            "fading",
            "caution",
            f"{clue.format(max(ratio, 1 / ratio))} the {'high' if ratio > 1 else 'low'} end of the file's z axis as "
            "towards the other. If the image fades with depth, that slope of the density is the microscope's, and "
            "not the embryo's. Compare with the images, or with an embryo that was mounted another way.",
            evidence={"ratio": ratio},
        )


def _ratio(ends: Floats, heights: Floats) -> float:
    """The rate of these events among the highest third of the cells, over that among the lowest. 1 if in doubt."""
    low, high = np.quantile(heights, [1 / 3, 2 / 3])
    upper, lower = np.sum(ends > high), np.sum(ends < low)
    return (upper + 1) / (lower + 1) if abs(upper - lower) > 5 * np.sqrt(upper + lower + 1) else 1.0


def _thinning(cells: list[Floats], z: Floats) -> float:
    """The cells in the lowest third of the surface over those in the highest, if each frame slopes so along z."""
    mean = np.concatenate(cells).mean(axis=0)
    thirds = np.array([[np.sum(each @ z < -1 / 3), np.sum(each @ z > 1 / 3)] for each in cells])
    (lower, upper), slopes = thirds.mean(axis=0), np.log((thirds[:, 1] + 1) / (thirds[:, 0] + 1)) * np.sign(mean @ z)
    throughout = ((slopes > np.log(1.4)) & (slopes < np.log(20))).all() and thirds.all()
    clear = abs(upper - lower) > 4 * np.sqrt(upper + lower)
    return float(lower / upper) if throughout and clear and abs(mean @ z) > _ALONG * lengths(mean) else 1.0
