"""Parameters of a study, and what a sample sheet says of each embryo."""

import re
from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from morphomodes.core.errors import DataError
from morphomodes.parameters.analysis import HUGE
from morphomodes.parameters.base import Parameters, Seed, Text
from morphomodes.parameters.coarsening import CoarsenParameters
from morphomodes.parameters.flow import BodyAxes
from morphomodes.parameters.run import DatasetParameters

MAX_EMBRYOS, MAX_GROUPS = 300, 12
_SECONDS = {"ms": 1e-3, "s": 1, "min": 60, "h": 3600, "hpf": 3600, "day": 86400}


class Label(BodyAxes):
    """What is known of one embryo before its tracks are read."""

    group: Text = Field(description="Such as control or mutant. The first embryo's group is the reference.")
    name: Text | None = Field(None, description="Default: that of its file.")
    batch: Text | None = Field(None, description="Such as a clutch or a day. Embryos are compared within batches.")
    stage: float | None = Field(
        None, ge=-HUGE, le=HUGE, description="Its age at the first frame, as a number. It allows a test of delay."
    )
    stage_unit: Literal["s", "min", "h", "hpf", "day"] | None = Field(None, description="Default: that of its tracks.")

    def stage_in(self, time_unit: str) -> float | None:
        """None if it has no stage, or if the two units cannot be converted."""
        if self.stage is None or self.stage_unit is None:
            return self.stage
        return self.stage * _SECONDS[self.stage_unit] / _SECONDS[time_unit] if time_unit in _SECONDS else None


class ComparisonParameters(Parameters):
    """Comparing groups of embryos."""

    report_title: Text | None = Field(None, description="The report's title. Default: the names of the groups.")
    seed: Seed = 0


class StudyParameters(ComparisonParameters, CoarsenParameters, DatasetParameters):
    """From files to the report of a study. A sample sheet's own options win over these."""


def check_labels(labels: Sequence[Label]) -> list[str]:
    """Refuse a design that can show nothing. Gives the groups, the reference first."""
    groups = [labels[0].group, *sorted({label.group for label in labels} - {labels[0].group})]
    if len(labels) < 2 or len(groups) > MAX_GROUPS:
        raise DataError(
            f"A study needs 2 embryos or more, in at most {MAX_GROUPS} groups. Found {len(labels)} in {len(groups)}."
        )
    if len({" ".join(name.casefold().split()) for name in groups}) < len(groups):
        raise DataError(
            f"Some of the groups {', '.join(map(repr, groups))} differ only in case or spaces. Spell each one way."
        )
    batches = {name: {label.batch for label in labels if label.group == name} for name in groups}
    for name in groups[1:]:
        if not batches[name] & batches[groups[0]]:
            raise DataError(
                f"No batch has embryos of both {groups[0]!r} and {name!r}, so a difference between them could as well "
                "be one between batches. Record both in one batch, or leave the batches out and bear that in mind."
            )
    return groups


def named(labels: Sequence[Label], files: Sequence[str]) -> list[Label]:
    """After their files, with as much of the path as tells them apart. A file that comes twice gets its row too."""
    paths = [re.sub(r"(\.[^./]{1,8})?(\.gz)?$", "", file).split("/") for file in files]
    depth = next(
        (n for n in range(1, 4) if len({tuple(each[-n:]) for each in paths}) == len(set(map(tuple, paths)))), 3
    )
    names = [
        label.name or "/".join(path[-depth:])[-190:] or "embryo" for label, path in zip(labels, paths, strict=True)
    ]
    names = [f"{name[:190]} ({row})" if names.count(name) > 1 else name for row, name in enumerate(names, 1)]
    return [label.model_copy(update={"name": name}) for label, name in zip(labels, names, strict=True)]
