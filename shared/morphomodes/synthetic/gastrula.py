"""A simulated gastrula, as a microscope and a tracker would report it."""

from typing import Any

import numpy as np
import polars as pl

from morphomodes.core.arrays import Floats, Ints
from morphomodes.core.progress import Progress, silent
from morphomodes.core.units import Units
from morphomodes.data.tracks import COLUMNS, Tracks
from morphomodes.parameters.synthetic import GastrulaParameters
from morphomodes.sphere.points import unit_vectors
from morphomodes.synthetic.random_points import check_size
from morphomodes.synthetic.tissue import Snapshot, develop

_THICKNESS, _DRIFT, _MISPLACEMENT = 0.02, 0.06, 0.1  # each a standard deviation, as a share of the radius


def simulate_gastrula(
    parameters: GastrulaParameters | None = None, *, progress: Progress = silent, **options: Any
) -> Tracks:
    """Simulated tracks, in µm and minutes, in which polar order gives way to nematic order.

    The embryo lies at a random angle and drifts. Its cells divide, and the tracker adds noise, misses cells, misplaces
    them and breaks their tracks. `options` are the fields of `GastrulaParameters`.
    """
    chosen = GastrulaParameters.resolve(parameters, options)
    positions = chosen.cells * np.sum(chosen.growth ** np.linspace(0, 1, chosen.frames))
    check_size(positions, "`cells`, `frames` or `growth`")
    life = develop(np.random.default_rng(chosen.seed), chosen.cells, chosen.frames, chosen.growth)
    tracker = _Tracker(np.random.default_rng(chosen.seed).spawn(1)[0], chosen)
    frames = []
    for frame, snapshot in enumerate(life):
        progress("simulating a gastrula", frame / chosen.frames)
        frames.append(tracker.observe(frame, snapshot))
    table = pl.concat(frames).sort("track_id", "frame")
    seen = pl.col("parent_track_id").is_in(table["track_id"].unique().implode())
    table = table.with_columns(
        parent_track_id=pl.when(seen).then("parent_track_id").otherwise(-1),
        t=pl.col("frame") * (chosen.duration / chosen.frames),
    )
    return Tracks(
        table.select(COLUMNS).rechunk(),
        units=Units("µm", "min"),
        name="simulated gastrula",
        simulated=True,
        provenance={"simulate_gastrula": chosen.model_dump(mode="json")},
    )


class _Tracker:
    """The microscope's view of the embryo, and the ids that its cells hold."""

    def __init__(self, rng: np.random.Generator, chosen: GastrulaParameters) -> None:
        self.rng, self.chosen = rng, chosen
        first, second = unit_vectors(rng.normal(size=(2, 3)))
        second = unit_vectors(np.cross(first, second))[0]
        self.axes = np.array([first, second, np.cross(first, second)])
        self.sway = rng.normal(0, _DRIFT, (2, 3))
        self.depths: Floats = rng.normal(1, _THICKNESS, chosen.cells)
        self.tracks: Ints = np.arange(1, chosen.cells + 1)
        self.parents: Ints = np.full(chosen.cells, -1)

    def observe(self, frame: int, snapshot: Snapshot) -> pl.DataFrame:
        """The rows that the tracker writes for this frame."""
        rng, chosen = self.rng, self.chosen
        if frame:
            self._relabel(snapshot.mothers)
        stage = frame / (chosen.frames - 1)
        centre = 1.5 + stage * self.sway[0] + np.sin(np.pi * stage) * self.sway[1]
        places = centre + self.depths[:, None] * snapshot.directions @ self.axes
        misplaced = rng.random(len(places)) < chosen.tracking_errors / 10
        places[misplaced] += rng.normal(0, _MISPLACEMENT, (misplaced.sum(), 3))
        x, y, z = (chosen.radius * places + chosen.noise * rng.normal(0, [1, 1, 2], places.shape)).T
        rows = {"track_id": self.tracks, "parent_track_id": self.parents, "x": x, "y": y, "z": z}
        found = rng.random(len(places)) >= chosen.tracking_errors / 2
        table = pl.DataFrame({name: column[found] for name, column in rows.items()})
        return table.with_columns(frame=pl.lit(frame, pl.Int64))

    def _relabel(self, mothers: Ints) -> None:
        """Both daughters of a division get new ids and a parent. A broken track gets a new id and none."""
        next_id = self.tracks.max() + 1
        broken = np.flatnonzero(self.rng.random(len(self.tracks)) < self.chosen.tracking_errors)
        self.parents[broken] = -1
        self.parents[mothers] = self.tracks[mothers]
        sisters = len(self.tracks) + np.arange(len(mothers))
        self.depths = np.append(self.depths, self.depths[mothers])
        self.parents = np.append(self.parents, self.parents[mothers])
        self.tracks = np.append(self.tracks, self.tracks[mothers])
        renamed = np.concatenate([np.union1d(broken, mothers), sisters])
        self.tracks[renamed] = next_id + np.arange(len(renamed))
