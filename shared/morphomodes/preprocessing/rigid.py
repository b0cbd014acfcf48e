"""How the embryo moves as one body from frame to frame, and sudden turns undone before any surface is fitted."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import label, median_filter
from scipy.spatial.transform import Rotation

from morphomodes.core.arrays import Bools, Floats, Ints
from morphomodes.preprocessing.rows import Rows, lengths, slices
from morphomodes.preprocessing.shapes.sample import some_families

_STEPS, _MOST_STEPS, _FEWEST = 400, 60_000, 8  # for a frame, in all, and for a frame again
_AROUND = 21  # frames that show the tissue's own turning
_LEAST_TURN = np.radians(1.5)
_SUDDEN, _FLANK = 5.0, 2.5  # times the usual irregularity: within a turn, and at its ends
_RIGID = 0.35  # what else changes in such a frame is under this share of the turn


@dataclass(frozen=True)
class Strides:
    """The step into each frame, as `x -> turn (x - before) + after`. It is NaN where too few tracks lead there."""

    turns: Floats
    """(frames, 3), rotation vectors."""
    before: Floats
    after: Floats
    misses: Floats
    """(frames,): how far the median cell ends from there."""
    levers: Floats
    """The cells' distance from the turn's axis."""
    counts: Ints
    sizes: Floats
    """The median cell's step, less the shift that all share."""
    onward: Floats
    """The median cosine between that step and the cell's step before."""

    @classmethod
    def of(cls, positions: Floats, rows: Rows, ranks: Ints) -> Self:
        frames, linked = len(rows.times), ~rows.begins & (np.diff(rows.frame, prepend=0) == 1)
        most = min(_STEPS * frames, max(_MOST_STEPS, 40 * frames))
        ends = some_families(ranks, rows.by_frame[linked[rows.by_frame]], most)
        counts = np.bincount(rows.frame[ends], minlength=frames)
        ends, known = ends[counts[rows.frame[ends]] >= _FEWEST], counts >= _FEWEST
        vectors, numbers = np.full((3, frames, 3), np.nan), np.full((4, frames), np.nan)
        if known.any():
            earlier = np.where(linked[ends - 1, None], positions[ends - 1] - positions[ends - 2], 0)
            vectors[:, known], numbers[:, known] = _fit(positions[ends - 1], positions[ends], earlier, counts[known])
        return cls(vectors[0], vectors[1], vectors[2], numbers[0], numbers[1], counts, numbers[2], numbers[3])


def _fit(old: Floats, new: Floats, earlier: Floats, counts: Ints) -> tuple[Floats, Floats]:
    """Kabsch's fit for each run of `counts` steps, with Cauchy's weights against false links."""
    starts, slot = np.cumsum(counts) - counts, np.repeat(np.arange(len(counts)), counts)

    def medians(values: Floats) -> Floats:
        span = 2 * np.abs(values).max() + 1e-300
        return np.asarray(values[np.argsort(slot + values / span / 2)[starts + counts // 2]])

    def means(values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(weights * values, starts) / np.add.reduceat(weights, starts))

    misses = lengths(new - old)
    for _ in range(4):
        weights = 1 / (1 + (misses / np.maximum(3 * medians(misses), 1e-300)[slot]).clip(max=1e6) ** 2)[:, None]
        before, after = means(old), means(new)
        a, b = old - before[slot], new - after[slot]
        left, _, right = np.linalg.svd(means(np.einsum("ni,nj->nij", b, a).reshape(-1, 9)).reshape(-1, 3, 3))
        left[:, :, 2] *= np.linalg.det(left @ right)[:, None]
        misses = lengths(b - np.einsum("nij,nj->ni", (left @ right)[slot], a))
    turns, steps, earlier = Rotation.from_matrix(left @ right).as_rotvec(), b - a, earlier - means(earlier)[slot]
    axes = turns / lengths(turns)[:, None].clip(min=1e-300)
    cosines = np.einsum("ni,ni->n", steps, earlier) / (lengths(steps) * lengths(earlier)).clip(min=1e-300)
    numbers = misses, lengths(np.cross(axes[slot], a)), lengths(steps), cosines
    return np.array([turns, before, after]), np.array([medians(each) for each in numbers])


class Poses(NamedTuple):
    """What the file has as `turns x + shifts` lies at `x` once the embryo is steadied."""

    turns: Floats
    """(frames, 3, 3)."""
    shifts: Floats

    def undo(self, positions: Floats, frame: Ints) -> None:
        for part in slices(len(positions)):
            own = frame[part]
            positions[part] = np.einsum("nji,nj->ni", self.turns[own], positions[part] - self.shifts[own])

    def in_file(self, path: Floats) -> Floats:
        """Of one steadied point (frames, 3) in each frame."""
        return np.asarray(np.einsum("fij,fj->fi", self.turns, path) + self.shifts)

    @classmethod
    def about(cls, centres: Floats, turns: Floats) -> Self:
        return cls(turns, centres - np.einsum("fij,fj->fi", turns, centres))

    def after(self, outer: "Poses | None") -> "Poses":
        """For positions from which `outer` was undone first."""
        return self if outer is None else Poses(outer.turns @ self.turns, outer.in_file(self.shifts))


def sudden_turns(strides: Strides, clock: Floats) -> list[range]:
    """The runs of frames into which all cells turn together, unlike in the frames around."""
    known = np.flatnonzero(np.isfinite(strides.misses))
    if len(known) < 3:
        return []
    elapsed, turns, misses = np.diff(clock)[known - 1, None], strides.turns[known], strides.misses[known]
    # The sample of cells changes with the frames, and a large turn takes the axis of the tissue's own along.
    window = min(_AROUND, 2 * len(known) - 1)
    extra = turns - elapsed * median_filter(turns / elapsed, (window, 1), mode="mirror")
    size, levers, calm = lengths(extra), strides.levers[known], median_filter(misses, window, mode="mirror")
    usual = np.maximum(np.quantile(size, 0.4), misses / levers.clip(min=1e-300) / np.sqrt(strides.counts[known]))
    rigid = misses**2 - calm**2 * np.maximum(elapsed[:, 0], 1) ** 2 < (_RIGID * size * levers) ** 2 + 0.3 * calm**2
    runs, count = label(rigid & (size > np.maximum(_FLANK * usual, _LEAST_TURN / 10)))
    found = []
    for own in (np.flatnonzero(runs == run) for run in range(1, count + 1)):
        plain = (size[own] > _SUDDEN * usual[own]).any() and size[own] @ levers[own] > 0.3 * misses[own].sum()
        if plain and lengths(np.cumsum(extra[own], axis=0)).max() > _LEAST_TURN:
            found.append(range(known[own[0]], known[own[-1]] + 1))
    return found


def poses_without(runs: list[range], strides: Strides, clock: Floats, centre: tuple[float, ...] | None) -> Poses:
    """In these frames, the cells are left the step that they take in the frames around. A given centre stays put."""
    sudden: Bools = np.isin(np.arange(len(clock)), np.concatenate(runs)) & np.isfinite(strides.misses)
    calm, elapsed = np.flatnonzero(~sudden & np.isfinite(strides.misses)), np.diff(clock, prepend=-1)[:, None]
    rates = np.stack([strides.turns, strides.after - strides.before], axis=1) / elapsed[..., None]
    poses = Poses(np.tile(np.eye(3), (len(clock), 1, 1)), np.zeros((len(clock), 3)))
    for first in (True, False):  # the frames after a turn can be compared only once it is roughly undone
        steadied = rates @ poses.turns
        for frame in np.flatnonzero(sudden):
            near = calm[np.argsort(np.abs(calm - frame), kind="stable")[:6]]
            turn, shift = np.zeros((2, 3)) if first else steadied[near].mean(axis=0) * elapsed[frame]
            old = poses.turns[frame - 1]
            middle = (strides.before[frame] - poses.shifts[frame - 1]) @ old + shift
            seen, own = Rotation.from_rotvec([strides.turns[frame], turn]).as_matrix()
            poses.turns[frame:] = seen @ old @ own.T
            poses.shifts[frame:] = strides.after[frame] - poses.turns[frame] @ middle
    return poses if centre is None else Poses.about(np.tile(centre, (len(clock), 1)), poses.turns)
