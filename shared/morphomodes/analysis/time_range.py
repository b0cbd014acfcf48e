"""The frames, times and degrees that an analysis was asked for."""

import numpy as np

from morphomodes.core.arrays import Ints
from morphomodes.core.errors import ParameterError
from morphomodes.data.modes import Modes
from morphomodes.parameters.analysis import FieldParameters, SeriesParameters


def select_series(modes: Modes, chosen: SeriesParameters) -> tuple[Ints, Modes]:
    """The numbers of the chosen frames, and their modes."""
    first = 0 if chosen.start is None else int(np.searchsorted(modes.times, chosen.start))
    last = len(modes.times) if chosen.end is None else int(np.searchsorted(modes.times, chosen.end, "right"))
    if first >= last:
        raise ParameterError(
            f"No frame lies between start and end. These modes span t = {modes.times[0]:g} to {modes.times[-1]:g}. "
            "Widen the range."
        )
    part = _frames(without_false_flux(modes), slice(first, last))
    return np.arange(first, last), part if chosen.l_max is None else part.truncated(chosen.l_max)


def select_moment(modes: Modes, chosen: FieldParameters) -> Modes:
    """One frame, at the chosen time, with the degrees above the chosen one set to zero."""
    t = modes.times[0] if chosen.t is None else chosen.t
    frame = int(np.abs(modes.times - t).argmin())
    moment = _frames(modes, slice(frame, frame + 1)) if modes.times[frame] == t else modes.at(t)
    if chosen.l_max is None:
        return moment
    if chosen.l_max > modes.l_max:
        raise ParameterError(f"l_max is {chosen.l_max}, and these modes have degrees 0 to {modes.l_max}. Choose one.")
    kept = modes.layout.degrees <= chosen.l_max
    replicates = None if moment.replicates is None else moment.replicates * kept
    return moment.replace(values=moment.values * kept, replicates=replicates)


def without_false_flux(modes: Modes) -> Modes:
    """Set the flux to zero if the cells stand still, so that all it holds is the rounding error of `coarsen`."""
    if modes.n_max is None or len(modes.times) < 2:
        return modes
    is_density = modes.layout.fields == 0
    crossing = np.abs(modes.values[:, 0]).max() * modes.radius / np.ptp(modes.times)  # all cells move one radius
    if np.abs(modes.values[:, ~is_density]).max() > 1e-9 * crossing:
        return modes
    replicates = None if modes.replicates is None else modes.replicates * is_density
    return modes.replace(values=modes.values * is_density, replicates=replicates)


def _frames(modes: Modes, span: slice) -> Modes:
    replicates = None if modes.replicates is None else modes.replicates[:, span]
    return Modes(modes.times[span], modes.values[span], modes.radius, replicates=replicates, units=modes.units)
