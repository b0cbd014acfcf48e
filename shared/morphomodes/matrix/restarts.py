"""The restart error: whether a model still follows its embryo when it starts from a later frame of the data."""

from collections.abc import Callable, Sequence
from statistics import median

from morphomodes.data.modes import Modes
from morphomodes.matrix.errors import relative_errors, root_mean_square
from morphomodes.matrix.frame_split import FrameSplit
from morphomodes.matrix.results import EmbryoRestart, Errors, Restart
from morphomodes.matrix.system import System

_SOON = 3
"""Frames after the first. A brittle matrix fails this early already."""
_SHARES = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8)


def restart(system: System, modes: Modes, split: FrameSplit) -> EmbryoRestart:
    """The errors of roll-outs from up to ten later training frames, each to the last training frame."""
    first, end, _ = split
    later = {_SOON, *(round(share * (end - first)) for share in _SHARES)}
    frames = sorted({min(first + max(offset, 1), end - 2) for offset in later})
    paths = {frame: system.roll_out(modes.values[frame], modes.times[frame:end], modes.l_max) for frame in frames}
    errors = [relative_errors(path, modes, slice(frame, end)) for frame, path in paths.items()]
    diverged = any(len(path) < end - frame for frame, path in paths.items())
    return {"frames": frames, **_summed_up(errors, errors, median, diverged)}


def pooled_restart(restarts: Sequence[Restart]) -> Restart:
    """The root mean square of the embryos' typical errors, and the worst of their worst."""
    typical, worst = [one["typical"] for one in restarts], [one["worst"] for one in restarts]
    return _summed_up(typical, worst, root_mean_square, any(one["diverged"] for one in restarts))


def _summed_up(
    typical: list[Errors], worst: list[Errors], average: Callable[[list[float]], float | None], diverged: bool
) -> Restart:
    def by_field(errors: list[Errors], combine: Callable[[list[float]], float | None]) -> Errors:
        known = {name: [error for one in errors if (error := one[name]) is not None] for name in errors[0]}
        # The roll-outs that stay finite must not stand in for one that diverges.
        return {name: combine(found) if found and not diverged else None for name, found in known.items()}

    return {"typical": by_field(typical, average), "worst": by_field(worst, max), "diverged": diverged}
