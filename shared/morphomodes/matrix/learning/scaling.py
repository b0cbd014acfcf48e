"""The size that each mode is divided by for learning. No scale is ever zero."""

from collections.abc import Sequence

import numpy as np

from morphomodes.core.arrays import Floats
from morphomodes.data.modes import Modes
from morphomodes.matrix.frame_split import FrameSplit, training_states


def rms_scales(embryos: Sequence[Modes], splits: Sequence[FrameSplit]) -> Floats:
    """The geometric mean of a mode's own RMS on the training frames and of its degree's.

    A mode's own size alone would blow a silent mode's noise up to the size of the signal.
    """
    first, own = embryos[0], np.mean(training_states(embryos, splits) ** 2, axis=0)
    layout, natural = first.layout, first.layout.scales(first.radius, float(np.ptp(first.times)))
    scales: Floats = natural * np.sqrt(np.max((own / natural**2)[: layout.flux.stop]) or 1.0)
    for part in map(layout.of, layout.names[3:]):
        scales[part] = np.sqrt(own[part].max()) or 1.0
    for name in {name for modes in embryos for name in modes.present}:
        whole = own[layout.varying(name)].mean()
        for l in range(1, layout.l_max + 1) if whole else ():
            block = layout.block(name, l)
            degree = max(own[block].mean(), 1e-6 * whole)
            scales[block] = (np.maximum(own[block], 1e-4 * degree) * degree) ** 0.25
    return scales


def mad_scales(embryos: Sequence[Modes], splits: Sequence[FrameSplit]) -> Floats:
    """The median absolute deviation over all frames. Where it is zero or nearly so, the mode's RMS scale stands in."""
    states, fallback = np.vstack([modes.values for modes in embryos]), rms_scales(embryos, splits)
    deviation = np.median(np.abs(states - np.median(states, axis=0)), axis=0)
    return np.where((deviation > 1e-3 * fallback) & (embryos[0].layout.degrees > 0), deviation, fallback)
