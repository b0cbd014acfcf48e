"""A recording that is kept in several files or sheets, each with some of its frames."""

import dataclasses
import re
from collections.abc import Sequence
from itertools import pairwise

import polars as pl

from morphomodes.core.errors import FormatError
from morphomodes.core.progress import part
from morphomodes.reading.building.parts import one_after_another, side_by_side
from morphomodes.reading.building.seams import Part, Seam
from morphomodes.reading.context import Reading, counted, listed, quoted
from morphomodes.reading.detections import Detections, Source
from morphomodes.reading.identifiers import comparable


def read_as_one(sources: Sequence[Source], reading: Reading) -> Detections:
    """Join the sources if they are parts of one recording, and else ask for a choice."""
    sources = sorted(sources, key=lambda source: re.sub(r"\d+", lambda number: number[0].zfill(20), source.name))
    chosen = reading.parameters.parts
    # What is noticed in files that turn out not to belong together would only confuse their refusal.
    trial = reading.quietly()
    found: list[Detections] = []
    for done, source in enumerate(sources):
        progress = part(reading.progress, done / len(sources), (done + 1) / len(sources))
        found.append(_read_part(source, sources, dataclasses.replace(trial, progress=progress)))
        reading.check("max_positions", sum(each.table.height for each in found), "positions in all files")
        if _kind(found[-1]) != _kind(found[0]):
            raise _choice(sources, "They differ in format, columns or units, and so are not joined.")
        if done and chosen == "auto" and not _may_join(*(Part(each.table) for each in found[-2:])):
            raise _choice(sources)
    found = _with_distinct_spots(found)
    parts = _in_order([Part(each.table) for each in found])
    seams = [Seam(*pair) for pair in pairwise(parts)]
    if chosen == "auto" and not all(seam.cells_go_on for seam in seams):
        raise _choice(sources)
    reading.adopt(trial)
    names = listed((source.name for source in sources), 5)
    reading.warn("files-joined", f"Joined {counted(len(parts), 'part')} into one recording: {names}.", files=len(parts))
    if chosen == "simultaneous":
        table = side_by_side([each.table for each in parts], range(len(parts)))
    else:
        table = one_after_another(seams, reading)
    links = None if found[0].links is None else pl.concat(each.links for each in found if each.links is not None)
    return dataclasses.replace(found[0], table=table, links=links)


def _read_part(source: Source, sources: Sequence[Source], reading: Reading) -> Detections:
    try:
        detections = source.read(reading)
    except FormatError as error:
        error.args = (
            f"There are tracks in each of {_names(sources)}. Choose one with `table`, or mend "
            f"{quoted(source.name)}: {error}",
        )
        raise
    if not len(Part(detections.table).times):
        raise _choice(sources, f"{quoted(source.name)} has no position with a time, so they are not joined.")
    return detections


def _kind(detections: Detections) -> tuple[object, ...]:
    columns = set(detections.table.columns) - {"hidden"}
    return detections.origin.format, columns, detections.length_unit, detections.time_unit, detections.frame_interval


def _may_join(first: Part, second: Part) -> bool:
    """Parts that share no time may yet have others between them. Any other pair must fit at once."""
    first, second = _in_order([first, second])
    return bool(first.times[-1] < second.times[0]) or Seam(first, second).cells_go_on


def _in_order(parts: list[Part]) -> list[Part]:
    """By time if it goes on from part to part, and else as they are."""
    by_time = sorted(parts, key=lambda each: each.times[0])
    return parts if any(Seam(*pair).restarts for pair in pairwise(by_time)) else by_time


def _with_distinct_spots(found: list[Detections]) -> list[Detections]:
    """Links may lead from one file into the next, unless each file numbers its spots anew."""
    links = [each.links for each in found if each.links is not None]
    if not links:
        return found
    ids = comparable(*(each.table["spot"] for each in found), *(end for table in links for end in table))
    spots = pl.concat(each.unique() for each in ids[: len(found)]).drop_nulls()
    anew, dtype = spots.is_duplicated().any(), spots.dtype

    def own(number: int, *names: str) -> list[pl.Expr]:
        return [(pl.format(f"{number} {{}}", name) if anew else pl.col(name).cast(dtype)).alias(name) for name in names]

    return [
        dataclasses.replace(
            each,
            table=each.table.with_columns(own(number, "spot")),
            links=table.select(own(number, "source", "target")),
        )
        for number, (each, table) in enumerate(zip(found, links, strict=True))
    ]


def _names(sources: Sequence[Source]) -> str:
    return listed((source.name for source in sources), 30)


def _choice(sources: Sequence[Source], obstacle: str = "") -> FormatError:
    advice = obstacle or (
        "If they are parts of one recording, set `parts` to consecutive, or to simultaneous if they hold different "
        "cells at the same times."
    )
    return FormatError(f"There are tracks in each of {_names(sources)}. Choose one with `table`. {advice}")
