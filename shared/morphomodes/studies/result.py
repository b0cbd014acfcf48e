"""From embryos with labels to the result of a study."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from morphomodes.analysis.tables import tidy
from morphomodes.core.errors import DataError, MorphomodesError
from morphomodes.core.notices import Notice
from morphomodes.core.progress import Progress, announce, part, silent
from morphomodes.core.units import Units
from morphomodes.data.comparable import check_clock, comparable
from morphomodes.data.modes import Modes
from morphomodes.flow.learning.learn import learn_flow
from morphomodes.flow.model import Flow
from morphomodes.parameters.study import check_labels
from morphomodes.studies import answer, flags
from morphomodes.studies.atlas import Atlas, align_all
from morphomodes.studies.comparison import Comparison, measure
from morphomodes.studies.embryo import Embryo, Placed

_SHARED = 0.3  # of a usual recording, which all embryos must cover together
_FRAMES, _POSITIONS = 60, 3_000_000  # of a group's mean fields, and behind its flow
_TESTS = {"measure": pl.String, "group": pl.String} | dict.fromkeys(
    ("difference", "low", "high", "p", "p_adjusted", "reference"), pl.Float64
)


@dataclass(frozen=True, eq=False, repr=False)
class StudyResult:
    """Times are the atlas's. Measures are at its size and pace, and in the first embryo's units."""

    atlas: Atlas
    _embryos: Sequence[Placed]
    """In the order of the comparison."""
    _comparison: Comparison
    _flags: Sequence[Sequence[Notice]]
    warnings: tuple[str, ...]
    flows: dict[str, Flow] = field(default_factory=dict)
    """Each group's, on the atlas's clock. Positions are those of the sheet's first embryo, or its first by name."""
    files: list[Path] = field(default_factory=list)

    @property
    def groups(self) -> tuple[str, ...]:
        """The reference, and then the others by name."""
        return tuple(self._comparison.groups)

    @property
    def units(self) -> Units:
        return self.atlas.units

    @property
    def p(self) -> float | None:
        """Of the one overall test of whether the groups differ, apart from timing and size. None for one group."""
        return self._comparison.p if len(self.groups) > 1 else None

    @property
    def tests(self) -> pl.DataFrame:
        """Each `measure` of each `group` less the `reference`'s mean, with its 95% interval, `p` and `p_adjusted`."""
        return self._comparison.tests if len(self.groups) > 1 else pl.DataFrame(schema=_TESTS)

    @property
    def maps(self) -> pl.DataFrame:
        """The difference from the reference in each patch and period, for the `field` density or velocity."""
        return self._comparison.maps if len(self.groups) > 1 else pl.DataFrame()

    @property
    def answer(self) -> str:
        return answer.answer(self._comparison, self.units)

    @property
    def design(self) -> str:
        """What so many embryos can show, and how many would be needed."""
        return answer.design_note(self._comparison)

    @cached_property
    def embryos(self) -> pl.DataFrame:
        """One row for each: its labels, where it stands in the atlas, its measures, and any `flags`."""
        rows = [
            {"embryo": each.embryo.number, "name": each.embryo.name}
            | each.embryo.label.model_dump(include={"group", "batch", "stage"})
            | {
                "start": each.placement.start,
                "distance": each.placement.distance,
                "flags": " ".join(flag.check["code"] for flag in own),
            }
            for each, own in zip(self._embryos, self._flags, strict=True)
        ]
        measures = {"pace": [each.placement.pace for each in self._embryos], **self._comparison.measured.measures}
        table = pl.DataFrame(rows, schema_overrides={"batch": pl.String, "stage": pl.Float64})
        return table.hstack(pl.DataFrame(measures)).sort("embryo")

    @cached_property
    def curves(self) -> pl.DataFrame:
        """Each embryo's measures over time."""
        measured, embryos = self._comparison.measured, [each.embryo for each in self._embryos]
        labels: dict[str, Any] = {
            "embryo": [[each.number] for each in embryos],
            "name": [[each.name] for each in embryos],
        }
        labels["group"] = [[each.label.group] for each in embryos]
        return tidy({**labels, "t": measured.times, **measured.curves}).sort("embryo", "t")

    @cached_property
    def modes(self) -> dict[str, Modes]:
        """Each group's mean. Its `errors` are those of the mean over embryos: times √n, they are its variability."""
        periods, means = self._comparison.measured.periods, {}
        times = np.linspace(periods[0], periods[-1], _FRAMES)
        for index, name in enumerate(self.groups):
            own = [
                each.modes(times)
                for each, group in zip(self._embryos, self._comparison.group, strict=True)
                if group == index
            ]
            values = np.array([each.values for each in own])
            mean, first = values.mean(axis=0), own[0]
            spread = mean + (values - mean) / np.sqrt(len(own) - 1) if len(own) > 1 else None
            simulated = any(each.simulated for each in own)
            means[name] = Modes(
                times,
                mean,
                first.radius,
                replicates=spread,
                k=first.k,
                units=first.units,
                name=name,
                simulated=simulated,
                further=first.further,
            )
        return means

    def __repr__(self) -> str:
        return f"<StudyResult: {len(self._embryos)} embryos. {self.answer}>"


def compare(
    embryos: Sequence[Embryo], reference: str, warnings: Sequence[str] = (), seed: int = 0, progress: Progress = silent
) -> StudyResult:
    """Without the groups' flows. `warnings` are those that the study has already, such as of embryos left out."""
    said, kept = list(warnings), list[Embryo]()
    for embryo in sorted(embryos, key=lambda each: each.number):
        try:
            check_clock(embryo.modes, (kept[0] if kept else embryo).modes.units)
            kept.append(embryo)
        except DataError as error:
            said.append(flags.left_out(embryo.name, embryo.number, error))
    while True:
        groups = _groups(kept, reference, said)
        common, stages = comparable([each.modes for each in kept]), [each.label.stage for each in kept]
        starts = np.array([each.times[0] for each in common] if None in stages else stages)
        aligned = align_all(common, [each.axes for each in kept], starts, part(progress, 0, 0.5))
        placed = [Placed(kept[i], common[i], aligned.placements[i], aligned.atlas.radius) for i in aligned.order]
        if (short := _too_short(placed)) is None:
            break
        kept.remove(short)
        said.append(
            flags.left_out(short.name, short.number, "It shares too little of its time with the other embryos.")
        )
    group = np.array([groups.index(each.embryo.label.group) for each in placed])
    batch = np.unique([each.embryo.label.batch or "" for each in placed], return_inverse=True)[1]
    comparison = Comparison(measure(placed, part(progress, 0.5, 1)), groups, group, batch, seed)
    flagged = flags.flags_of(placed, group, [aligned.mirror_distances[i] for i in aligned.order])
    said += [flag for own in flagged for flag in own]
    if len(groups) > 1 and max(design.least_p for _, _, design in comparison.pairs()) * (len(groups) - 1) > 0.05:
        said.append(Notice.of("few-embryos", "serious", answer.design_note(comparison)))
    return StudyResult(aligned.atlas, placed, comparison, flagged, announce(said))


def _groups(embryos: Sequence[Embryo], reference: str, said: Sequence[str]) -> list[str]:
    labels = sorted((each.label for each in embryos), key=lambda label: label.group != reference)
    try:
        if not labels or labels[0].group != reference:
            raise DataError(f"No embryo of the reference group {reference!r} is left.")
        return check_labels(labels)
    except DataError as error:
        raise DataError(" ".join([str(error), *said[:5]])) from None


def _too_short(embryos: Sequence[Placed]) -> Embryo | None:
    """If the time that all cover is short: the embryo that shortens it most."""
    starts, ends = np.transpose([each.span for each in embryos])
    if ends.min() - starts.max() >= _SHARED * np.median(ends - starts):
        return None
    late = starts.max() - np.median(starts) > np.median(ends) - ends.min()
    return embryos[int(starts.argmax() if late else ends.argmin())].embryo


def with_flows(study: StudyResult, progress: Progress = silent) -> StudyResult:
    flows, warnings = {}, []
    for index, name in enumerate(study.groups):
        own = [each for each in study._embryos if each.embryo.label.group == name]
        own.sort(key=lambda each: (each.embryo.number > 1, each.embryo.name))
        try:
            cells = [each.cells(_POSITIONS // len(own)) for each in own]
            share = part(progress, index / len(study.groups), (index + 1) / len(study.groups), f"{name}: ")
            flows[name] = replace(learn_flow(cells, seed=study._comparison.seed, progress=share), name=name)
        except MorphomodesError as error:
            warnings.append(
                Notice.of("no-group-flow", "caution", f"The group {name!r} has no flow of its own. {error}")
            )
    return replace(study, flows=flows, warnings=study.warnings + announce(warnings))
