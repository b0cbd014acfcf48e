"""The size that each mode is divided by for learning. No scale is ever zero."""

from collections.abc import Sequence

import numpy as np

from morphomodes.core.arrays import Floats
from morphomodes.data.layout import FIELDS
from morphomodes.data.modes import Modes
from morphomodes.matrix.frame_split import FrameSplit
from morphomodes.matrix.scoring import present_fields


def rms_scales(embryos: Sequence[Modes], regions: Sequence[FrameSplit]) -> Floats:
    """The geometric mean of a mode's own RMS on the training frames and of its degree's.

    A mode's own size alone would blow a silent mode's noise up to the size of the signal.
    """
    layout = embryos[0].layout
    states = np.vstack([modes.values[own.training] for modes, own in zip(embryos, regions, strict=True)])
    own = np.mean(states**2, axis=0)
    present = {name for modes in embryos for name in present_fields(modes)}
    natural = np.where(layout.fields == 0, 1.0, embryos[0].radius / np.ptp(embryos[0].times))
    scales: Floats = natural * np.sqrt(np.max(own / natural**2) or 1.0)
    for name in FIELDS:
        whole = own[layout.varying(name)].mean()
        for l in range(1, layout.l_max + 1) if name in present and whole else ():
            block = layout.block(name, l)
            degree = max(own[block].mean(), 1e-6 * whole)
            scales[block] = (np.maximum(own[block], 1e-4 * degree) * degree) ** 0.25
    return scales


def mad_scales(embryos: Sequence[Modes], regions: Sequence[FrameSplit]) -> Floats:
    """The median absolute deviation over all frames. Where it is zero or nearly so, the mode's RMS scale stands in."""
    states, fallback = np.vstack([modes.values for modes in embryos]), rms_scales(embryos, regions)
    deviation = np.median(np.abs(states - np.median(states, axis=0)), axis=0)
    return np.where((deviation > 1e-3 * fallback) & (embryos[0].layout.degrees > 0), deviation, fallback)
