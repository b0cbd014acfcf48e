"""Cells that are tracked twice, as where fused views overlap.

Cells also meet by chance, and sisters start side by side. Twins are far more than chance gives, and never part.
"""

import numpy as np
from scipy.spatial import KDTree

from morphomodes.core.arrays import Bools, Floats, Ints
from morphomodes.core.compilation import in_threads
from morphomodes.preprocessing.rows import Rows, lengths, spans, spread_over

_SAMPLED_FRAMES, _ASKED, _NEIGHBOUR = 6, 1500, 6
_REACHES = 0.03, 0.06, 0.12, 0.2  # of the distance to that neighbour
_LEAST_SHARE, _CLEAR = 0.01, 4.5  # of the cells, and standard errors
_LAG, _TOGETHER = 5, 0.8


def find_twins(positions: Floats, rows: Rows, ranks: Ints) -> tuple[Bools, float] | None:
    """The rows that shadow another track, and how far from it they usually lie. None if there are no twins."""
    if (apart := _twin_distance(positions, rows, ranks)) is None:
        return None

    def close(frame: int) -> Ints:
        own = rows.in_frame(frame)
        return np.asarray(own[KDTree(positions[own]).query_pairs(2.5 * apart, output_type="ndarray")])

    pairs, bounds = np.concatenate(in_threads(close, range(len(rows.times)))), spans(rows.begins)
    pairs = pairs[ranks[pairs[:, 0]] != ranks[pairs[:, 1]]]
    track = np.cumsum(rows.begins) - 1
    couples, which, met = np.unique(track[pairs], axis=0, return_inverse=True, return_counts=True)
    first, last = rows.frame[bounds[:-1]][couples], rows.frame[bounds[1:] - 1][couples]
    shared = np.minimum(last.min(axis=1) - first.max(axis=1) + 1, np.diff(bounds)[couples].min(axis=1))
    lasting = (met >= _TOGETHER * shared) & ((met >= 3) | (met == np.diff(bounds)[couples].min(axis=1)))
    # Two cells that each have a twin in another track merely pass each other.
    longest = np.zeros(len(bounds), np.int64)
    np.maximum.at(longest, couples, met[:, None])
    lasting &= (2 * met[:, None] >= longest[couples]).any(axis=1) | (met >= 2 * _LAG)
    pairs = pairs[lasting[which.ravel()]]
    # Of two tracks, the one that stays has relatives, or more of its family elsewhere, or else is the smoother.
    alone = np.bincount(ranks) - np.bincount(ranks[np.unique(pairs)], minlength=ranks.max() + 1)
    bends = np.pad(lengths(np.diff(positions, 2, axis=0)) * ~(rows.begins[1:-1] | rows.begins[2:]), 1)
    roughness = np.round(np.bincount(track, bends) / np.maximum(np.diff(bounds) - 2, 1) / max(apart, 1e-300), 6)
    family = ranks[bounds[:-1]]
    standing = np.argsort(np.lexsort((roughness, -alone[family], np.bincount(family)[family] == 1)))
    shadows = np.zeros(len(positions), bool)
    shadows[pairs[np.arange(len(pairs)), standing[track[pairs]].argmax(axis=1)]] = True
    return (shadows, apart) if shadows.any() else None


def _twin_distance(positions: Floats, rows: Rows, ranks: Ints) -> float | None:
    """By chance, three times as many neighbours lie within one to two reaches as within one."""
    frames, found, asked = np.flatnonzero(rows.counts > 2 * _NEIGHBOUR), [], 0
    frames = frames[spread_over(len(frames), _SAMPLED_FRAMES)] if len(frames) else frames
    for frame in frames.tolist():
        own = rows.in_frame(frame)
        some = own[ranks[own] * 0.6180339887498949 % 1 < _ASKED / len(own)]
        tree = KDTree(positions[own], balanced_tree=False)
        distances, nearest = tree.query(positions[some], [1, 2, _NEIGHBOUR + 1])
        other = np.where(own[nearest[:, 0]] == some, own[nearest[:, 1]], own[nearest[:, 0]])
        lags = (_later(some, other, sign * _LAG, positions, rows) for sign in (1, -1))
        later = np.fmax(*lags)
        lasting = (ranks[some] != ranks[other]) & (later < 2 * distances[:, 1] + 0.02 * distances[:, 2])
        found.append(distances[lasting, 1:])
        asked += len(some)
    if not found:
        return None
    gaps, spacings = np.concatenate(found).T
    best, apart = _CLEAR, None
    for reach in _REACHES:
        near = gaps <= reach * spacings
        inside, beside = near.sum(), np.sum(~near & (gaps <= 2 * reach * spacings))
        # A pair is met from both sides, and in several frames.
        clarity = (inside - beside / 2) / np.sqrt(len(frames) * (inside + beside / 4) + 1)
        if clarity > best and inside - beside / 2 > 2 * _LEAST_SHARE * asked:
            best, apart = clarity, max(float(np.median(gaps[near])), 1e-3 * float(np.median(spacings)))
    return apart


def _later(a: Ints, b: Ints, lag: int, positions: Floats, rows: Rows) -> Floats:
    """The distance of each pair, so many frames on. NaN unless both tracks last that long."""
    both = np.clip(np.array([a, b])[..., None] + np.arange(min(lag, 0), max(lag, 0) + 1), 0, len(positions) - 1)
    unbroken = (~rows.begins[both[..., 1:]] & (np.diff(rows.frame[both]) == 1)).all(axis=(0, 2))
    ends = both[..., -1 if lag > 0 else 0]
    return np.where(unbroken, lengths(positions[ends[0]] - positions[ends[1]]), np.nan)
