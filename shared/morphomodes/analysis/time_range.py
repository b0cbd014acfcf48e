"""The frames, times and degrees that an analysis was asked for."""

import numpy as np

from morphomodes.core.arrays import Floats, Ints
from morphomodes.core.errors import ParameterError
from morphomodes.data.modes import Modes
from morphomodes.parameters.analysis import FieldParameters, SeriesParameters


def select_series(modes: Modes, chosen: SeriesParameters) -> tuple[Ints, Modes]:
    """The numbers of the chosen frames, and their modes."""
    first = 0 if chosen.start is None else int(np.searchsorted(modes.times, chosen.start))
    last = len(modes.times) if chosen.end is None else int(np.searchsorted(modes.times, chosen.end, "right"))
    if first >= last:
        raise ParameterError(
            f"No frame lies between `start` and `end`. These modes span t = {modes.times[0]:g} to {modes.times[-1]:g}. "
            "Widen the range."
        )
    part = frames_of(without_false_flux(modes), slice(first, last))
    return np.arange(first, last), part.truncated(chosen.l_max or part.l_max)


def select_moment(modes: Modes, chosen: FieldParameters) -> Modes:
    """One frame, at the chosen time, with the degrees above the chosen one set to zero."""
    t = modes.times[0] if chosen.t is None else chosen.t
    frame = int(np.abs(modes.times - t).argmin())
    moment = frames_of(modes, slice(frame, frame + 1)) if modes.times[frame] == t else modes.at(t)
    if chosen.l_max is None:
        return moment
    if chosen.l_max > modes.l_max:
        raise ParameterError(f"`l_max` is {chosen.l_max}, and these modes have degrees 0 to {modes.l_max}. Choose one.")
    kept = modes.layout.degrees <= chosen.l_max
    return moment.mapped(lambda series: series * kept)


def snapshots(modes: Modes, times: Floats, l_max: int | None = None) -> Modes:
    """The modes at these times and up to this degree, without their halves."""
    moments = without_false_flux(modes.replace(replicates=None)).at(times)
    return moments.truncated(l_max or modes.l_max)


def flows(modes: Modes) -> bool:
    """Whether the flux is more than rounding error."""
    return "j1" in modes.present or "j2" in modes.present


def without_false_flux(modes: Modes) -> Modes:
    """Set the flux to zero if the cells stand still, so that all it holds is the rounding error of `coarsen`."""
    if modes.n_max is None or len(modes.times) < 2 or flows(modes):
        return modes
    kept = np.ones(modes.layout.size)
    kept[modes.layout.flux] = 0
    return modes.mapped(lambda series: series * kept)


def frames_of(modes: Modes, span: slice) -> Modes:
    return modes.mapped(lambda series: series[..., span, :], times=modes.times[span], cell_counts=None, n_max=None)
