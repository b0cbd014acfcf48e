"""The XML of TrackMate and MaMuT, which Mastodon exports too: spots, edges, and the tracks that pass the filters."""

import dataclasses
from functools import partial
from pathlib import Path

import polars as pl

from morphomodes.reading.context import Reading, counted
from morphomodes.reading.detections import Detections, Origin
from morphomodes.reading.identifiers import comparable
from morphomodes.reading.unit_names import stated_unit
from morphomodes.reading.xml_stream import Attributes, Handlers, Rows, stream

ROOT = "TrackMate"
_NUMBERS = {"x": "POSITION_X", "y": "POSITION_Y", "z": "POSITION_Z", "time": "POSITION_T", "frame": "FRAME"}
_ORIGIN = Origin("TrackMate or MaMuT XML", taken={"spot": "ID", **_NUMBERS})


def read(path: Path, reading: Reading) -> Detections:
    _ORIGIN.refuse_other_columns(reading, can_select=True)
    model = _Model(reading)
    handlers: Handlers = {
        "Model": model.units.update,
        "SpotFeatures": partial(model.declare_for, True),
        "EdgeFeatures": partial(model.declare_for, False),
        "TrackFeatures": partial(model.declare_for, False),
        "Feature": model.declare,
        "SpotsInFrame": model.enter,
        "Spot": model.add_spot,
        "Track": model.enter,
        "Edge": model.add_edge,
        "FilteredTracks": model.start_filter,
        "TrackID": model.keep_track,
    }
    stream(path, handlers, reading)
    spots, links = model.spots.table(), model.edges.table()
    invisible = (spots["visible"] == 0).fill_null(False)
    reading.left_out("marked-rows", int(invisible.sum()), "spot", "that a filter hides in TrackMate")
    hidden = invisible | _filtered_out(spots["spot"], invisible, links, model.kept, reading)
    return Detections(
        dataclasses.replace(_ORIGIN, columns=model.spots.attributes),
        spots.drop("visible").with_columns(hidden=hidden),
        links.select("source", "target"),
        length_unit=stated_unit(model.units.get("spatialunits")),
        time_unit=stated_unit(model.units.get("timeunits")),
    )


class _Model:
    def __init__(self, reading: Reading) -> None:
        self.spots = Rows([*_NUMBERS, "visible"], ["spot", "selector"], reading)
        self.edges = Rows([], ["source", "target", "track"], reading)
        self.selector = reading.parameters.select_column or ""
        self.units: dict[str, str] = {}
        self.declaring = False
        self.around: Attributes = {}
        self.kept: list[str] | None = None

    def declare_for(self, spots: bool, element: Attributes) -> None:
        self.declaring = spots

    def declare(self, feature: Attributes) -> None:
        """A spot lacks the features that could not be measured on it."""
        if self.declaring and "feature" in feature:
            self.spots.attributes.append(feature["feature"])

    def enter(self, element: Attributes) -> None:
        self.around = element

    def add_spot(self, spot: Attributes) -> None:
        get = spot.get
        place = get("POSITION_X"), get("POSITION_Y"), get("POSITION_Z")
        frame = get("FRAME") or self.around.get("frame")
        self.spots.add_element(spot, *place, get("POSITION_T"), frame, get("VISIBILITY"), get("ID"), get(self.selector))

    def add_edge(self, edge: Attributes) -> None:
        self.edges.add(edge.get("SPOT_SOURCE_ID"), edge.get("SPOT_TARGET_ID"), self.around.get("TRACK_ID"))

    def start_filter(self, element: Attributes) -> None:
        self.kept = []

    def keep_track(self, track: Attributes) -> None:
        if self.kept is not None:
            self.kept.append(track.get("TRACK_ID", "").strip())


def _filtered_out(
    spots: pl.Series, invisible: pl.Series, links: pl.DataFrame, kept: list[str] | None, reading: Reading
) -> pl.Series:
    """Whether each spot is in a track that the user's filters reject. A file without the list rejects none."""
    rejected = links.clear() if kept is None else links.filter(~pl.col("track").cast(pl.String).is_in(kept))
    spots, *ends = comparable(spots, rejected["source"], rejected["target"])
    dropped = spots.is_in(pl.concat(ends).implode()).fill_null(False)
    tracks = counted(rejected["track"].n_unique(), "track")
    reading.left_out(
        "marked-rows", int((dropped & ~invisible).sum()), "spot", f"in {tracks} that the filters in TrackMate reject"
    )
    return dropped
