"""Three real ascidians in one atlas, and the flow of each two on the clones of the third."""

from dataclasses import replace

import numpy as np
import polars as pl

import morphomodes as mm
from morphomodes.core.arrays import Floats, Ints
from morphomodes.flow.model import movement_of
from morphomodes.flow.movement import Located
from morphomodes.parameters.study import Label
from morphomodes.sphere.points import angle_between
from morphomodes.studies.embryo import Embryo
from morphomodes.studies.result import compare, with_flows
from validation.embryos import ASCIDIANS, needed
from validation.flow_real import with_lineages
from validation.page import percent, table, write


def embryo_of(name: str, tracks: mm.Tracks) -> Embryo:
    cells = mm.preprocess(tracks)
    return Embryo.of(Label(group="wild", name=name), 1, mm.coarsen(cells), mm.learn_flow(cells), lambda: cells)


def study_of(embryos: list[Embryo]) -> mm.StudyResult:
    return compare([replace(each, number=number) for number, each in enumerate(embryos, 1)], "wild")


def clones(pair: mm.StudyResult, third: Embryo, tracks: mm.Tracks) -> tuple[Ints, Floats, Floats]:
    """The third's frames that the pair's flow covers, and the angles by which "cells stay" and the flow miss."""
    (rotation, start, pace, *_), own = pair.atlas.stage(third.modes), third.modes.times
    times, spans = start + pace * (own - own[0]), np.array([each.span for each in pair._embryos])
    ends = np.flatnonzero((times >= spans.min()) & (times <= spans.max()))[[0, -1]]
    rows, surface = with_lineages(tracks.table), movement_of(third.flow).surface
    first, last = (rows.filter(t=t).group_by("lineage").agg(pl.col("x", "y", "z").mean()) for t in own[ends])
    places = np.split(first.join(last, "lineage").drop("lineage").to_numpy(), 2, axis=1)
    before, after = (surface.directions(each, t) @ rotation.T for each, t in zip(places, own[ends], strict=True))
    movement, at = movement_of(pair.flows["wild"]), Located(before, np.ones(len(before)), np.ones(len(before), bool))
    carried = movement.carry(movement.drift.whole, at, *times[ends])[0][0]
    stay, flow = (np.degrees(angle_between(guess, after)) for guess in (before, carried))
    return ends, stay, flow


def staged() -> None:
    tracks = {name: mm.read_tracks(needed(f"data/ascidian/{name}.csv")) for name in ASCIDIANS}
    embryos, rows = [embryo_of(*each) for each in tracks.items()], []
    for third, row in zip(embryos, study_of(embryos).embryos.to_dicts(), strict=True):
        pair = with_flows(study_of([each for each in embryos if each is not third]))
        aligned = [third.name, percent(row["distance"]), f"{row['pace']:.2f}", row["flags"] or "none"]
        ends, stay, flow = clones(pair, third, tracks[third.name])
        medians = [f"{np.median(each):.1f}°" for each in (stay, flow)]
        rows.append([*aligned, "{} to {}".format(*ends), len(stay), *medians, percent(np.mean(flow < stay))])
    header = ["embryo", "distance", "pace", "flags", "frames", "clones", "cells stay", "the flow", "flow is nearer"]
    write("staged", table(header, rows))
