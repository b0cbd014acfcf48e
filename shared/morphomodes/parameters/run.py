"""The parameters of a whole run, in one flat set of names, and the presets."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from morphomodes.core.errors import ParameterError
from morphomodes.parameters.alignment import RunAlignParameters
from morphomodes.parameters.base import Parameters
from morphomodes.parameters.coarsening import CoarsenParameters
from morphomodes.parameters.learning import MAX_LEARNED_DEGREE, LearnParameters
from morphomodes.parameters.preprocessing import PreprocessParameters
from morphomodes.parameters.reading import ReadParameters
from morphomodes.parameters.report import ReportParameters

PresetName = Literal["paper"]
PRESET_HELP = "`paper` selects the settings of Romeo et al. for every stage. Options that you give still win."
PRESETS: Mapping[str, dict[str, Any]] = {
    # Its k, l_max, Chebyshev degree and split of the frames are the defaults already.
    "paper": {
        "surface": "sphere",
        "centring": "per-frame",
        "j1": "continuity",
        "fill_gaps": 0,
        "outliers": "percentile",
        "method": "paper",
        "mass_conservation": "learned",
    },
}


def preset_options(name: object) -> dict[str, Any]:
    if name is not None and str(name) not in PRESETS:
        raise ParameterError(f"There is no preset {name!r}. Choose from: {', '.join(PRESETS)}.")
    return dict(PRESETS.get(str(name), {}))


class DatasetParameters(PreprocessParameters, ReadParameters):
    """From a file to cells on their surface."""


class PlanParameters(Parameters):
    """Which steps a run takes."""

    until: Literal["modes", "flow", "model"] = Field(
        "model", description="`model` learns the flow and the matrix, `flow` only the flow, and `modes` neither."
    )
    align: bool = Field(True, description="Align several embryos with the first before learning from them all.")


class ChainParameters(ReportParameters, LearnParameters, RunAlignParameters, CoarsenParameters, PlanParameters):
    """From datasets to a report."""

    @model_validator(mode="after")
    def _can_be_learned(self) -> Self:
        if self.until == "model" and self.l_max > MAX_LEARNED_DEGREE and self.learn_l_max is None:
            raise ValueError(
                f"`l_max` is {self.l_max}, and a model can have degrees up to {MAX_LEARNED_DEGREE}. Set `learn_l_max` "
                "to learn the lower degrees alone, or `until` to flow or modes"
            )
        return self


class RunParameters(ChainParameters, DatasetParameters):
    """From files to a report. Every function of the library takes its own part from such a set."""

    @classmethod
    def preset(cls, name: PresetName, **options: Any) -> "RunParameters":
        return cls.resolve(options=preset_options(name) | options)
