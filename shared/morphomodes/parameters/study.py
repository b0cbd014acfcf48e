"""Parameters of a study, and what a sample sheet says of each embryo."""

from pydantic import Field

from morphomodes.parameters.analysis import HUGE
from morphomodes.parameters.base import Parameters, Seed, Text
from morphomodes.parameters.coarsening import CoarsenParameters
from morphomodes.parameters.flow import BodyAxes
from morphomodes.parameters.run import DatasetParameters

MAX_EMBRYOS, MAX_GROUPS = 300, 12


class Label(BodyAxes):
    """What is known of one embryo before its tracks are read."""

    group: Text = Field(description="Such as control or mutant. The first embryo's group is the reference.")
    name: Text | None = Field(None, description="Default: that of its file.")
    batch: Text | None = Field(None, description="Such as a clutch or a day. Embryos are compared within batches.")
    stage: float | None = Field(
        None, ge=-HUGE, le=HUGE, description="Its age at the first frame, in the time unit. It allows a test of delay."
    )


class ComparisonParameters(Parameters):
    """Comparing groups of embryos."""

    report_title: Text | None = Field(None, description="The report's title. Default: the names of the groups.")
    seed: Seed = 0


class StudyParameters(ComparisonParameters, CoarsenParameters, DatasetParameters):
    """From files to the report of a study. A sample sheet's own options win over these."""
