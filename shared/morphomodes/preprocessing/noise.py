"""How much of a track's wiggle is localisation noise, and so how much to smooth.

Take a cell whose velocity diffuses with strength `q`, seen with white noise of variance `s^2` per axis. A point's
distance from the chord between its neighbours, scaled to unit noise, has the variance `s^2 + q/9` per axis. For the
neighbours two steps away it is `s^2 + 8q/9`. The best Tikhonov weight for one such track is `s^2 / q`.
"""

import numpy as np

from morphomodes.core.arrays import Bools, Floats, Ints
from morphomodes.preprocessing.rows import Rows, lengths, spread_over

MAX_SMOOTHING = 2.0  # frames. Modes average over many cells, so blurring in time costs them more than noise does.
_SAMPLE = 40_000
_MEDIAN_CHI_SQUARED = 2.366  # with three degrees of freedom


def estimate_noise(positions: Floats, rows: Rows, begins: Bools) -> tuple[float | None, float]:
    """The localisation noise per axis, in the unit of `positions`, and the smoothing that suits it, in frames.

    The noise is None if no track has the five points that it takes to tell noise from motion.
    """
    frames = len(rows.times)
    wanted = max(8, _SAMPLE * frames // len(positions))
    sample = np.concatenate([rows.in_frame(2 + frame) for frame in spread_over(frames - 4, wanted)])
    sample = sample[(sample >= 2) & (sample < len(positions) - 2)]
    sample = sample[~begins[sample[:, None] + np.arange(-1, 3)].any(axis=1)]
    if not len(sample):
        return None, 0.0
    windows = (sample[:, None] + np.arange(-2, 3)).ravel()
    points, times = positions.take(windows, axis=0), rows.clock[rows.frame[windows]]
    middles = np.arange(2, len(windows), 5)
    near, far = (
        float(np.median(lengths(off_chord(points, times, middles, stride))) ** 2 / _MEDIAN_CHI_SQUARED)
        for stride in (1, 2)
    )
    diffusion = max(9 * (far - near) / 7, 0.0)
    variance = near - diffusion / 9
    if variance <= 1e-20:  # rounding, for positions in units of the radius
        return 0.0, 0.0
    return float(np.sqrt(variance)), float((variance / max(diffusion, variance / MAX_SMOOTHING**4)) ** 0.25)


def off_chord(points: Floats, times: Floats, at: Ints, stride: int) -> Floats:
    """How far the points `at` lie from the chord between their neighbours, scaled so that white noise is unchanged."""
    late = ((times[at] - times[at - stride]) / (times[at + stride] - times[at - stride]))[:, None]
    chord = (1 - late) * points[at - stride] + late * points[at + stride]
    scaled: Floats = (points[at] - chord) / np.sqrt(1 + late**2 + (1 - late) ** 2)
    return scaled
