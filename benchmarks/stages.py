"""From a file to modes, and from modes to defects, in the library."""

import os
from collections.abc import Callable, Iterator
from functools import partial

import polars as pl

import morphomodes as mm
from benchmarks import embryo
from benchmarks.timing import agree, at_most, row, side_by_side, span


def measure() -> Iterator[str]:
    path = embryo.tracks_file()
    to_modes, read_csv = partial(embryo.to_modes, path), partial(pl.read_csv, path)
    modes, tracks = to_modes(), mm.read_tracks(path, **embryo.READING)
    defects = partial(mm.find_defects, modes)
    agree(
        tracks.table.select("x", "y", "z").sum().to_numpy(), read_csv()[:, 2:5].sum().to_numpy(), 1e-9, "the positions"
    )
    agree(defects().group_by("frame").agg(pl.col("charge").sum())["charge"], 2, 0, "the total charge")
    ours, theirs, finding = side_by_side(to_modes, read_csv, defects, rounds=7)
    yield at_most("CSV to compressed modes with halves, beside `polars.read_csv`", ours, theirs, 25)
    steps = partial(mm.read_tracks, path), partial(mm.preprocess, tracks), partial(mm.coarsen, embryo.cells())
    yield row("of which reading, pre-processing, coarse-graining", ", ".join(map(span, side_by_side(*steps))))
    yield at_most("defects in all frames, linked, beside CSV to modes", finding, ours, 1, "charges sum to +2")


def measure_flow() -> Iterator[str]:
    path, cells = embryo.tracks_file(), embryo.cells()

    def to_cells() -> mm.Cells:
        return mm.preprocess(mm.read_tracks(path, **embryo.READING))

    true = (0.0028 * embryo.RADIUS) ** 2 * 25 / 2
    agreement = agree(mm.learn_flow(cells).dispersal, true, 0.15, "the dispersal")
    ours, theirs = side_by_side(partial(mm.learn_flow, cells), to_cells, rounds=7)
    yield at_most("learning the flow, beside reading and pre-processing", ours, theirs, 1, f"dispersal {agreement}")


def measure_scale() -> Iterator[str]:
    large, usual = (partial(embryo.to_modes, embryo.tracks_file(scale)) for scale in (10, 1))
    agreement = agree(large().values[:, :25], usual().values[:, :25], 0.15, "the density, within sampling noise")
    yield at_most(
        "CSV to modes, ten times the cells, beside the usual size",
        *side_by_side(large, usual),
        11,
        f"density {agreement}",
    )
    spent = [_processor_seconds(work) for work in (large, usual)]
    yield row("processor time of those two, in the program and in the system", "; ".join(spent))


def _processor_seconds(work: Callable[[], object]) -> str:
    before = os.times()
    work()
    after = os.times()
    return f"{after.user - before.user:.1f} s and {after.system - before.system:.1f} s"
