"""A simulated gastrula, as a microscope and a tracker would report it."""

from typing import Any

import numpy as np
import polars as pl

from morphomodes.core.arrays import Floats, Ints
from morphomodes.core.progress import Progress, silent
from morphomodes.core.units import Units
from morphomodes.data.tracks import COLUMNS, LAYER, Tracks
from morphomodes.parameters.synthetic import GastrulaParameters
from morphomodes.synthetic.body import Pose
from morphomodes.synthetic.random_points import check_size
from morphomodes.synthetic.tissue import Snapshot, Tissue

_THICKNESS, _MISPLACEMENT = 0.02, 0.1  # each a standard deviation, as a share of the radius
LAYER_GAP = 0.12  # from one layer to the next, as such a share too
LAYER_NAMES = {1: ("outer",), 2: ("outer", "inner"), 3: ("outer", "middle", "inner")}
REPORTER, BRIGHTNESS, CONTRAST = "reporter", 100.0, 20.0  # its column, its mean, and its field's standard deviation
_CELL_NOISE, _FRAME_NOISE = 10.0, 5.0  # of the reporter: what a cell keeps and hands on, and what each frame adds


def simulate_gastrula(
    parameters: GastrulaParameters | None = None, *, progress: Progress = silent, **options: Any
) -> Tracks:
    """Simulated tracks, in µm and minutes, in which by default polar order gives way to nematic order.

    The embryo lies at a random angle and drifts. Its cells divide, and the tracker adds noise, misses cells, misplaces
    them and breaks their tracks. `options` are the fields of `GastrulaParameters`, which also give other shapes and
    flows, layers, local division and a signal.
    """
    chosen = GastrulaParameters.resolve(parameters, options)
    growth = chosen.growth * np.exp(chosen.local_division)
    check_size(chosen.cells * np.sum(growth ** np.linspace(0, 1, chosen.frames)), "`cells`, `frames` or `growth`")
    tissue = Tissue(chosen)
    tracker = Tracker(tissue)
    frames = []
    for frame, snapshot in enumerate(tissue.develop()):
        progress("simulating a gastrula", frame / chosen.frames)
        frames.append(tracker.observe(frame, snapshot))
    table = pl.concat(frames).sort("track_id", "frame")
    seen = pl.col("parent_track_id").is_in(table["track_id"].unique().implode()) & chosen.parent_links
    table = table.with_columns(
        parent_track_id=pl.when(seen).then("parent_track_id").otherwise(-1),
        t=pl.col("frame") * (chosen.duration / chosen.frames),
    )
    return Tracks(
        table.select(*COLUMNS, pl.exclude(COLUMNS)).rechunk(),
        units=Units("µm", "min"),
        name="simulated gastrula",
        simulated=True,
        provenance={"simulate_gastrula": chosen.model_dump(mode="json")},
    )


class Tracker:
    """The microscope's view of the embryo, and the ids that its cells hold."""

    def __init__(self, tissue: Tissue) -> None:
        self.tissue, self.chosen = tissue, tissue.chosen
        # The reporter's noise has a stream of its own, so that asking for it moves no cell.
        self.rng, _, self.light = np.random.default_rng(self.chosen.seed).spawn(3)
        self.pose = Pose(self.rng, self.chosen.swelling)
        self.depths: Floats = self.rng.normal(1, _THICKNESS, self.chosen.cells)
        self.glow: Floats = self.light.normal(BRIGHTNESS, _CELL_NOISE, self.chosen.cells)
        self.tracks: Ints = np.arange(1, self.chosen.cells + 1)
        self.parents: Ints = np.full(self.chosen.cells, -1)
        self.next_id = self.chosen.cells + 1

    def observe(self, frame: int, snapshot: Snapshot) -> pl.DataFrame:
        """The rows that the tracker writes for this frame."""
        rng, chosen = self.rng, self.chosen
        if frame:
            self._relabel(snapshot.survivors, snapshot.mothers)
        depths = self.depths - LAYER_GAP * snapshot.layers
        places = self.pose.seen(depths[:, None] * snapshot.points, frame / (chosen.frames - 1))
        misplaced = rng.random(len(places)) < chosen.tracking_errors / 10
        places[misplaced] += rng.normal(0, _MISPLACEMENT, (misplaced.sum(), 3))
        x, y, z = (chosen.radius * places + chosen.noise * rng.normal(0, [1, 1, 2], places.shape)).T
        rows = {"track_id": self.tracks, "parent_track_id": self.parents, "x": x, "y": y, "z": z}
        if chosen.reporter:
            field = CONTRAST * self.tissue.reporter.values(snapshot.points)
            rows[REPORTER] = field + self.light.normal(self.glow, _FRAME_NOISE)
        table = pl.DataFrame(rows).with_columns(frame=pl.lit(frame, pl.Int64))
        if chosen.layers > 1 and chosen.layer_labels:
            table = table.with_columns(pl.Series(LAYER, LAYER_NAMES[chosen.layers]).gather(snapshot.layers))
        return table.filter(rng.random(len(places)) >= chosen.tracking_errors / 2)

    def _relabel(self, survivors: Ints, mothers: Ints) -> None:
        """Both daughters of a division get new ids and a parent. A broken track gets a new id and none."""
        heirs = np.append(survivors, survivors[mothers])
        self.depths, self.glow = self.depths[heirs], self.glow[heirs]
        self.tracks, self.parents = self.tracks[heirs], self.parents[heirs]
        broken = np.flatnonzero(self.rng.random(len(survivors)) < self.chosen.tracking_errors)
        sisters = len(survivors) + np.arange(len(mothers))
        self.parents[broken] = -1
        self.parents[mothers] = self.parents[sisters] = self.tracks[mothers]
        renamed = np.concatenate([np.union1d(broken, mothers), sisters])
        self.tracks[renamed] = self.next_id + np.arange(len(renamed))
        self.next_id += len(renamed)
