"""A round embryo's centre over time, from the spheres of single frames. Any jitter in it would become a flow."""

from typing import NamedTuple

import numpy as np

from morphomodes.core.arrays import Bools, Floats
from morphomodes.data.frame_counts import usual_counts
from morphomodes.parameters.preprocessing import PreprocessParameters
from morphomodes.preprocessing.noise import off_chord
from morphomodes.preprocessing.rows import Rows, lengths, spread_over
from morphomodes.preprocessing.sphere import Spheres
from morphomodes.preprocessing.tikhonov import smooth_series

_USELESS = 0.2  # a standard error, over the radius. Such a centre is interpolated instead.
_TRUSTED = 0.01  # on a shaking stage, a full frame keeps its own fit to this share of its error
_SAMPLED_FRAMES = 8
_LARGEST_SHIFT = 3.0  # in standard errors: a real jolt of the stage is far larger, and is kept


class Centres(NamedTuple):
    path: Floats
    """(frames, 3)."""
    error: float
    """The usual standard error, over the radius."""
    known: Bools
    """The frames that have a fit of their own."""


def find_centres(positions: Floats, rows: Rows, spheres: Spheres, chosen: PreprocessParameters) -> Centres:
    if chosen.centre is not None:
        return Centres(np.tile(chosen.centre, (len(rows.times), 1)), 0.0, np.ones(len(rows.times), bool))
    radius, usual_error = np.nanmedian(spheres.radii), np.nanmedian(spheres.errors)
    known = spheres.errors <= max(_USELESS * radius, usual_error)
    clock, centres, errors = rows.clock[known], spheres.centres[known], spheres.errors[known]
    if chosen.centring == "fixed":
        centres[:] = np.average(centres, axis=0, weights=(usual_error / errors) ** 2)
    elif chosen.centring == "steady":
        if _shakes(clock, centres, errors * np.sqrt(_fresh_share(positions, rows, spheres)[known])):
            full = (rows.counts > usual_counts(rows.counts) / 2)[known]
            errors = np.where(full, _TRUSTED * errors, errors)
        centres = steady(clock, centres, errors)
    path = np.column_stack([np.interp(rows.clock, clock, axis) for axis in centres.T])
    return Centres(path, float(usual_error / radius), known)


def _fresh_share(positions: Floats, rows: Rows, spheres: Spheres) -> Floats:
    """The share of each fit's variance that is new in its frame: from noise, and from cells that come and go.

    The rest comes from the cells' depths in the shell, and changes only slowly.
    """
    sample = np.concatenate([rows.in_frame(frame) for frame in spread_over(len(rows.times), _SAMPLED_FRAMES)])
    sample = sample[~rows.begins[sample]]
    now, before = (
        lengths(positions[row] - spheres.centres[rows.frame[row]]) - spheres.radii[rows.frame[row]]
        for row in (sample, sample - 1)
    )
    known = np.isfinite(now - before) & (now != 0)
    noise = (np.median(np.abs(now - before)[known]) / np.median(np.abs(now[known]))) ** 2 / 2 if known.any() else 1.0
    arrivals = rows.count(rows.begins | np.append(False, np.diff(rows.frame) > 1))
    return np.clip(noise + arrivals / rows.counts, 1e-6, 1)


def _shakes(clock: Floats, centres: Floats, flicker: Floats) -> bool:
    """Whether the fits jump about more than their flicker explains. Then the stage shakes, and they must follow it."""
    if len(clock) < 3:
        return False
    return bool(np.median(lengths(off_chord(centres, clock, np.arange(1, len(clock) - 1), 1)) / flicker[1:-1]) > 1.5)


def steady(clock: Floats, centres: Floats, errors: Floats) -> Floats:
    """The smoothest path that the fits' errors allow, so that a frame with few cells leans on its neighbours.

    This is Morozov's discrepancy principle: smoothing grows until the path is one standard error from the fits in
    the mean square, or too far from any one of them.
    """
    variances = (errors / np.median(errors)) ** 2
    path = centres
    for slack in 2.0 ** np.arange(-30, 21):
        trial = smooth_series(clock, centres - centres[0], slack * variances)[0] + centres[0]
        shifts = lengths(trial - centres) / errors
        if np.mean(shifts**2) > 1 or shifts.max() > _LARGEST_SHIFT:
            break
        path = trial
    return path
