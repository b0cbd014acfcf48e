"""Which frames train a model, and which validate it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from morphomodes.core.arrays import Floats
from morphomodes.core.errors import DataError, ParameterError
from morphomodes.data.modes import Modes
from morphomodes.parameters.learning import LearnParameters

MIN_FRAMES = 3


class FrameSplit(NamedTuple):
    """Frames from `first` up to `middle` train, and those from `middle` up to `end` validate."""

    first: int
    middle: int
    end: int

    @property
    def training(self) -> slice:
        return slice(self.first, self.middle)

    @property
    def validation(self) -> slice:
        return slice(self.middle, self.end)


def trimmed(frames: int) -> int:
    """The frames left out at each end, where the derivative of a series is least certain: 2.5%."""
    return frames // 40


def split_frames(modes: Modes, chosen: LearnParameters) -> FrameSplit:
    """By default 420 frames split as 10 skipped, 360 training, 40 validating and 10 unused."""
    frames, name = len(modes.times), modes.name or "The embryo"
    if frames < MIN_FRAMES:
        raise DataError(f"{name} has {frames} frames, and a model needs at least {MIN_FRAMES}. Give more frames.")
    first = trimmed(frames) if chosen.skip_frames is None else chosen.skip_frames
    training, validation = chosen.training_frames, chosen.validation_frames
    if training is None:
        used = frames - first - trimmed(frames)
        validation = max(used, 0) // 10 if validation is None else validation
        training = max(used - validation, MIN_FRAMES)
    elif validation is None:
        validation = max(min(training // 9, frames - first - training), 0)
    if first + training + validation > frames:
        raise ParameterError(
            f"{name} has {frames} frames, too few to skip {first}, train on {training} and validate on {validation}. "
            "Lower `skip_frames`, `training_frames` or `validation_frames`."
        )
    return FrameSplit(first, first + training, first + training + validation)


def training_states(embryos: Sequence[Modes], splits: Sequence[FrameSplit]) -> Floats:
    """(frames, modes): the training frames of all embryos. Always by columns, so that sums round in one way."""
    states = [modes.values[split.training] for modes, split in zip(embryos, splits, strict=True)]
    return np.asfortranarray(np.vstack(states))
