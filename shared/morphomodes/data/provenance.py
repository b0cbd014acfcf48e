"""What a result records of how it was made. Each stage adds its own entry to those of its input."""

from collections.abc import Iterable
from typing import Any, NotRequired, TypedDict

from morphomodes.core.notices import Check
from morphomodes.data.quality import QualitySummary

Settings = dict[str, Any]
"""A model of `morphomodes.parameters` as JSON, with the defaults that the stage chose from the data."""


class Source(TypedDict, total=False):
    file: str
    table: str
    format: str
    columns: dict[str, str]
    sha256: str


class Alignment(TypedDict):
    align_rotation: bool
    align_radius: bool
    align_time: bool
    min_overlap: float
    reference: str
    rotation: list[list[float]]
    angle: float
    time_shift: float
    align_pace: NotRequired[bool]
    pace: NotRequired[float]
    radius_before: float
    overlap: float
    distance_before: float
    distance: float


class ContinuityRecord(TypedDict):
    """How far j1 by continuity lies from the measured one."""

    mismatch: float
    """With the source of division and loss, unless j1 was taken without it."""
    mismatch_without_source: float
    uneven_source: bool


class Provenance(TypedDict, total=False):
    source: Source
    checks: list[Check]
    """Those of every stage so far, the serious ones first."""
    read: Settings
    simulate_gastrula: Settings
    simulate_particles: Settings
    preprocess: Settings
    quality: QualitySummary
    coarsen: Settings
    continuity: ContinuityRecord
    signals: dict[str, str]
    """The column behind each field."""
    choose_parameters: Settings
    align: Alignment
    embryos: "list[Provenance]"
    """Of a model that several embryos trained. Each has its `name`."""
    name: str
    learn: Settings
    learn_flow: Settings
    simulate: Settings


def checks_of(records: Iterable[Provenance]) -> list[Check]:
    """Those of several results, one after another."""
    return [check for record in records for check in record.get("checks", ())]


def first_embryo(provenance: Provenance) -> Provenance:
    """The record of a result's first embryo, which is its own if it was made from one alone."""
    return provenance.get("embryos", [provenance])[0]
