"""From embryos with labels to the result of a study."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from morphomodes.analysis.tables import tidy
from morphomodes.core.arrays import Floats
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
from morphomodes.studies.answer import listed
from morphomodes.studies.atlas import Atlas, align_all
from morphomodes.studies.comparison import LEVEL, MAPPED, Comparison, measure
from morphomodes.studies.embryo import Embryo, Placed
from morphomodes.studies.periods import periods

_SHARED = 0.3  # of a usual recording, which all embryos must cover together
_FRAMES, _POSITIONS = 60, 3_000_000  # of a group's mean fields, and behind its flow
_TESTS = {"measure": pl.String, "group": pl.String} | dict.fromkeys(
    ("difference", "low", "high", "p", "p_adjusted", "reference"), pl.Float64
)
_MAPS = {
    **dict.fromkeys(("group", "field"), pl.String),
    **dict.fromkeys(("t_first", "t_last", "latitude", "longitude", *MAPPED, "p_adjusted"), pl.Float64),
    "significant": pl.Boolean,
}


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
    def simulated(self) -> bool:
        return any(each.common.simulated for each in self._embryos)

    @property
    def edges(self) -> Floats:
        """Of the maps' periods, which together are the time that all embryos cover."""
        return self._comparison.measured.periods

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
        return self._comparison.maps if len(self.groups) > 1 else pl.DataFrame(schema=_MAPS)

    @property
    def periods(self) -> pl.DataFrame:
        """Each stretch of time in which a map differs: the `share` of its patches at most, and its clearest place."""
        return periods(self.maps)

    @cached_property
    def fields(self) -> pl.DataFrame:
        """Each group's mean density and velocity in each patch and period, with their `spread` between embryos."""
        return self._comparison.fields

    @property
    def variability(self) -> dict[str, dict[str, float | None]]:
        """Of each group's `density` and `velocity`: the spread between embryos, over the size of the mean pattern."""
        uneven, flow = (
            (pl.col("relative_density") - 1) ** 2,
            pl.col("velocity_east") ** 2 + pl.col("velocity_north") ** 2,
        )
        spread = pl.col("velocity_east_spread") ** 2 + pl.col("velocity_north_spread") ** 2
        found = self.fields.group_by("group", maintain_order=True).agg(
            density=((pl.col("relative_density_spread") ** 2).mean() / uneven.mean()).sqrt(),
            velocity=(spread.mean() / flow.mean()).sqrt(),
        )
        return {row.pop("group"): row for row in found.to_dicts()}

    @property
    def answer(self) -> str:
        return answer.answer(self._comparison, self.units)

    @property
    def design(self) -> str:
        """What so many embryos can show, and how many would be needed."""
        return answer.design_note(self._comparison)

    @cached_property
    def embryos(self) -> pl.DataFrame:
        """One row for each: its labels, where it stands in the atlas, its measures, `flags` and its own `checks`."""
        rows = [
            {"embryo": each.embryo.number, "name": each.embryo.name}
            | each.embryo.label.model_dump(include={"group", "batch", "stage"})
            | {
                "start": each.placement.start,
                "distance": each.placement.distance,
                "flags": " ".join(flag.check["code"] for flag in own) or None,
                "checks": " ".join(dict.fromkeys(check["code"] for check in each.embryo.checks)) or None,
            }
            for each, own in zip(self._embryos, self._flags, strict=True)
        ]
        measures = {"pace": [each.placement.pace for each in self._embryos], **self._comparison.measured.measures}
        table = pl.DataFrame(
            rows, schema_overrides=dict.fromkeys(("batch", "flags", "checks"), pl.String) | {"stage": pl.Float64}
        )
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
        times, means = np.linspace(self.edges[0], self.edges[-1], _FRAMES), {}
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
    kept, unstaged = _on_one_clock(kept)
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
    by_number = sorted(zip(placed, flagged, strict=True), key=lambda pair: pair[0].embryo.number)
    said += [*unstaged, *(flag for _, own in by_number for flag in own), *flags.inherited(kept)]
    if len(groups) > 1 and comparison.least_adjusted_p > LEVEL:
        said.append(Notice.of("few-embryos", "serious", answer.design_note(comparison)))
    return StudyResult(aligned.atlas, placed, comparison, flagged, announce(said))


def _on_one_clock(embryos: Sequence[Embryo]) -> tuple[list[Embryo], list[Notice]]:
    """With their stages in the tracks' unit of time, and a warning if some have one and others do not."""
    stages = [each.label.stage_in(each.modes.units.time) for each in embryos]
    without = [repr(each.name) for each, stage in zip(embryos, stages, strict=True) if stage is None]
    message = (
        f"The delay was not tested, since there is no stage in the tracks' unit of time for {listed(without[:5])}"
        f"{', among others' * (len(without) > 5)}. Give every embryo a `stage`, and its tracks a `time_unit`."
    )
    wanted = without and any(each.label.stage is not None for each in embryos)
    return [
        replace(each, label=each.label.model_copy(update={"stage": stage, "stage_unit": None}))
        for each, stage in zip(embryos, stages, strict=True)
    ], [Notice.of("no-delay", "caution", message)] if wanted else []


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
