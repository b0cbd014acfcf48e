"""The start and the frames of a simulation."""

import numpy as np
from numpy.typing import ArrayLike

from morphomodes.core.arrays import Floats
from morphomodes.core.errors import LimitError, ParameterError
from morphomodes.data.layout import Layout
from morphomodes.parameters.simulation import MAX_SIMULATED_FRAMES, SimulateParameters
from morphomodes.sphere.harmonics import quadrature, scalar_harmonics
from morphomodes.sphere.points import unit_vectors


def perturbed(state: Floats, layout: Layout, chosen: SimulateParameters) -> Floats:
    """A mode vector after the turn, and then the removal of density around a point, that `chosen` asks for."""
    state, (axis, centre) = state.copy(), unit_vectors([chosen.rotate_axis, chosen.remove_at])
    if chosen.rotate_degrees:
        from scipy.spatial.transform import Rotation

        state = layout.rotated(state, Rotation.from_rotvec(chosen.rotate_degrees * axis, degrees=True).as_matrix())
    if chosen.remove_share:
        points, weights = quadrature(2 * layout.l_max + int(chosen.remove_k) + 200)
        harmonics = scalar_harmonics(points, layout.l_max)
        share = chosen.remove_share * np.clip(points @ centre, 0, None) ** chosen.remove_k
        state[layout.rho] -= harmonics @ (weights * (share * (state[layout.rho] @ harmonics)))
    return state


def chosen_times(own: Floats, first: int, chosen: SimulateParameters, times: ArrayLike | None) -> Floats:
    """The times to simulate from frame `first` of an embryo that was recorded at the times `own`."""
    if times is not None and (chosen.duration or chosen.time_step):
        raise ParameterError("`times` chooses the frames, as `duration` and `time_step` do. Give one or the other.")
    if first >= len(own):
        raise ParameterError(f"`start_frame` is {first}. Choose a frame from 0 to {len(own) - 1}.")
    return _frame_times(own, first, chosen) if times is None else _checked_times(times, float(own[first]))


def _frame_times(own: Floats, first: int, chosen: SimulateParameters) -> Floats:
    if chosen.duration is None and first == len(own) - 1:
        raise ParameterError("The simulation starts at the last frame, so say how long it runs: set `duration`.")
    if chosen.duration is None and chosen.time_step is None:
        return own[first:]
    duration = chosen.duration or float(own[-1] - own[first])
    step = chosen.time_step or (float(np.median(np.diff(own))) if len(own) > 1 else duration / 100)
    steps = np.ceil(duration / step * (1 - 1e-9))
    if steps >= MAX_SIMULATED_FRAMES:
        raise LimitError(
            f"A duration of {duration:g} in steps of {step:g} is {steps + 1:.0f} frames, and the limit is "
            f"{MAX_SIMULATED_FRAMES}. Raise `time_step` to {1.01 * duration / MAX_SIMULATED_FRAMES:.3g} or more."
        )
    times: Floats = own[first] + np.append(np.arange(steps) * step, duration)
    if (np.diff(times) <= 0).any():
        raise ParameterError(f"Steps this short vanish beside t = {own[first]:g}. Raise `duration` and `time_step`.")
    return times


def _checked_times(times: ArrayLike, start: float) -> Floats:
    """Times that the user gave, if a simulation that starts at `start` can reach them."""
    try:
        wanted = np.atleast_1d(np.asarray(times, float))
    except (TypeError, ValueError):
        wanted = np.zeros(0)
    if wanted.ndim != 1 or not len(wanted) or not np.isfinite(wanted).all() or (np.diff(wanted) <= 0).any():
        raise ParameterError("`times` is not a list of finite, increasing numbers. Give such a list.")
    if len(wanted) > MAX_SIMULATED_FRAMES:
        raise LimitError(f"`times` has {len(wanted)} entries, and the limit is {MAX_SIMULATED_FRAMES}. Give fewer.")
    if wanted[0] < start:
        raise ParameterError(
            f"`times` begins at {wanted[0]:g}, before the start at t = {start:g}, and a model does not run backward. "
            "Give later times, or an earlier `start_frame`."
        )
    return wanted
