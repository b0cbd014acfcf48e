"""Everything that the files of a run state, computed once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import polars as pl

from morphomodes import analysis
from morphomodes.analysis.defects.correlation import Correlation
from morphomodes.analysis.fit import Fit
from morphomodes.core.errors import ParameterError
from morphomodes.core.progress import Progress, part
from morphomodes.core.units import amount
from morphomodes.data.cells import Cells
from morphomodes.data.modes import Modes
from morphomodes.data.provenance import Alignment
from morphomodes.data.quality import QualitySummary
from morphomodes.figures.wording import at_time, clock, number
from morphomodes.flow.model import Flow
from morphomodes.matrix.model import Model
from morphomodes.parameters.report import ReportParameters
from morphomodes.report.flow_tables import FlowTables
from morphomodes.report.simulation import changes, controlled_pair, simulation_record
from morphomodes.report.tissue_tables import TissueTables
from morphomodes.studies.distances import embryo_distances
from morphomodes.studies.study import Member, Study


@dataclass(frozen=True)
class Embryo:
    """One embryo of a run, with its analyses."""

    member: Member
    number: int | None
    """The member's, or None for a run's only embryo."""
    cells: Cells | None
    fit: Fit | None
    spectra: pl.DataFrame
    observables: pl.DataFrame
    events: pl.DataFrame
    defects: pl.DataFrame
    counts: pl.DataFrame
    correlation: Correlation
    tissue: TissueTables

    @classmethod
    def of(cls, member: Member, alone: bool, cells: Cells | None, model: Model | None, progress: Progress) -> Self:
        modes = member.modes
        fit = None if model is None else Fit.of(model, modes)
        defects = analysis.find_defects(modes, progress=progress)
        return cls(
            member,
            None if alone else member.number,
            cells,
            fit,
            analysis.spectra(modes),
            analysis.observables(modes),
            analysis.symmetry_events(modes),
            defects,
            analysis.defect_counts(defects),
            analysis.curl_correlation(modes, defects),
            TissueTables(modes) if simulation_record(modes) else TissueTables.of(modes, cells),
        )

    @property
    def modes(self) -> Modes:
        return self.member.modes

    @property
    def solved(self) -> bool:
        """Whether the modes are a model's solution."""
        return simulation_record(self.modes) is not None

    @property
    def label(self) -> str:
        if self.member.group:
            return self.member.group
        if self.number is None:
            return self.modes.name or "Embryo"
        return f"Embryo {self.number}" + (f" ({self.modes.name})" if self.modes.name else "")

    @property
    def alignment(self) -> Alignment | None:
        """What `align` recorded of these modes. That of a solution may be its training embryo's, so it has none."""
        return None if self.solved else self.modes.provenance.get("align")

    @property
    def clock_note(self) -> str:
        """Why the times are not those of the recording, if they are not."""
        if not self.alignment:
            return ""
        shift, pace = self.alignment["time_shift"], self.alignment.get("pace", 1.0)
        paced = (
            f"{self.modes.name or 'This embryo'} develops {pace:.2f} times as fast as the reference, so its clock was "
            "stretched by that factor, and its speeds are shown at the reference's pace. "
        ) * (pace != 1)
        if not shift:
            return paced.strip()
        return paced + (
            f"Alignment shifted the clock of {self.modes.name or 'this embryo'} by "
            f"{amount(number(shift), self.modes.units.time)} to match {self.alignment['reference'] or 'the reference'}"
            f", so its first frame, recorded at {at_time(self.modes.times[0] - shift, self.modes.units)}, is shown at "
            f"t = {clock(self.modes.times[0])}."
        )

    @property
    def quality(self) -> QualitySummary | None:
        if self.cells is not None and self.cells.quality is not None:
            return self.cells.quality.summary()
        return self.modes.provenance.get("quality")

    @property
    def flawed_frames(self) -> dict[str, int]:
        """How many frames have each status other than "ok"."""
        return dict(sorted(self.counts.filter(pl.col("status") != "ok")["status"].value_counts().iter_rows()))

    @property
    def counts_among_cells(self) -> pl.Series:
        """The number of defects among cells, in each frame whose defects were all found."""
        return analysis.defect_counts(self.defects, among_cells=True)["count"].drop_nulls()

    def file_name(self, stem: str) -> str:
        return f"{stem}.csv" if self.number is None else f"{stem}-{self.number}.csv"


@dataclass(frozen=True)
class Run:
    embryos: list[Embryo]
    model: Model | None
    distances: pl.DataFrame | None
    """Between each pair of embryos, if there are several. They count from 1, as the files do."""
    parameters: ReportParameters
    flow: FlowTables | None

    @classmethod
    def of(
        cls,
        embryos: Sequence[Modes],
        model: Model | None,
        cells: Sequence[Cells],
        parameters: ReportParameters,
        flow: Flow | None,
        progress: Progress,
    ) -> Self:
        _check(embryos, model, cells)
        roles = ["Perturbed" if changes(modes) else "Unperturbed" for modes in embryos]
        study, count = Study.of(embryos, roles if controlled_pair(embryos) else ()), len(embryos)
        singly = part(progress, 0, 1 if count == 1 else 0.5)
        analysed = [
            Embryo.of(member, count == 1, cells[i] if cells else None, model, part(singly, i / count, (i + 1) / count))
            for i, member in enumerate(study.members)
        ]
        tables = None if flow is None else FlowTables.of(flow, parameters)
        distances = None
        if count > 1:
            distances = embryo_distances(embryos, progress=part(progress, 0.5, 1))
            distances = distances.with_columns(pl.col("embryo", "other_embryo") + 1)
        return cls(analysed, model, distances, parameters, tables)

    @property
    def pair(self) -> tuple[Modes, Modes] | None:
        """A perturbed solution and its control, if the run is of these two."""
        return controlled_pair([embryo.modes for embryo in self.embryos])

    @property
    def simulation(self) -> Modes | None:
        """The solution that the whole run is about, alone or beside its control."""
        if self.pair:
            return self.pair[0]
        return self.embryos[0].modes if len(self.embryos) == 1 and self.embryos[0].solved else None

    @property
    def title(self) -> str:
        if (solution := self.simulation) and not self.parameters.report_title:
            start = solution.provenance["simulate"]["start"] or "an embryo"
            return f"Model simulation from {start}{', with a perturbed start' if changes(solution) else ''}"
        names = [embryo.modes.name for embryo in self.embryos]
        plain = "Embryo" if len(names) == 1 else f"{len(names)} embryos"
        return self.parameters.report_title or (", ".join(names) if all(names) and len(names) <= 4 else plain)

    @property
    def simulated(self) -> bool:
        """Whether any of the data is simulated."""
        return any(embryo.modes.simulated for embryo in self.embryos)


def _check(embryos: Sequence[Modes], model: Model | None, cells: Sequence[Cells]) -> None:
    if not embryos:
        raise ParameterError("There is no embryo to report on. Give the modes of at least one.")
    for name, given, kind in (("embryos", embryos, Modes), ("cells", cells, Cells), ("model", [model], Model | None)):
        for each in given:
            if not isinstance(each, kind):
                raise ParameterError(
                    f"Found {type(each).__name__} as {name}. Give Modes, a Model or None, and Cells, in that order."
                )
    if cells and len(cells) != len(embryos):
        raise ParameterError(
            f"Found {len(cells)} sets of cells for {len(embryos)} embryos. Give one for each, in their order, or none."
        )
