"""A model's own solution beside the data that it starts from."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from morphomodes.analysis.time_range import snapshots
from morphomodes.core.errors import ParameterError
from morphomodes.data.layout import Layout
from morphomodes.data.modes import Modes
from morphomodes.matrix.model import Model, scored_solution
from morphomodes.matrix.results import Score


@dataclass(frozen=True)
class Fit:
    """The data, the model's solution from the data's first training frame, and the model's score on the data."""

    data: Modes
    """With the solution's fields and degrees only, so that like is compared with like."""
    solution: Modes
    """It ends early if it diverges."""
    score: Score
    learned: bool
    """Whether the model was learned from this data."""

    @classmethod
    def of(cls, model: Model, modes: Modes) -> Self:
        score = model.score(modes)
        try:
            solution = scored_solution(model, modes)
        except ParameterError:  # scoring has accepted the modes, so the solution diverges within one step
            shared = modes.limited_to(Layout(min(modes.l_max, model.layout.l_max), model.layout.further))
            solution = snapshots(shared, np.array([score["times"]["start"]]))
        return cls(
            modes.limited_to(solution.layout), solution.replace(shape=modes.shape), score, model.learned_from(modes)
        )
