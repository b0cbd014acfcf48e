"""The XML of TrackMate's "Export tracks to XML file": a list of particles, each a list of detections."""

from pathlib import Path

from morphomodes.reading.context import Reading, counted
from morphomodes.reading.detections import Detections, Origin
from morphomodes.reading.unit_names import stated_unit
from morphomodes.reading.xml_stream import Attributes, Rows, stream

ROOT = "Tracks"
_ORIGIN = Origin("TrackMate simple XML", taken={"track": "particle", "frame": "t", "x": "x", "y": "y", "z": "z"})


def read(path: Path, reading: Reading) -> Detections:
    _ORIGIN.refuse_other_columns(reading, can_select=False)
    rows = Rows(["x", "y", "z", "frame"], ["track"], reading)
    root: dict[str, str] = {}
    particles, promised = 0, 0

    def add_particle(particle: Attributes) -> None:
        nonlocal particles, promised
        particles += 1
        promised += int(_positive(particle.get("nSpots")) or 0)

    def add_detection(detection: Attributes) -> None:
        rows.add_element(detection, *map(detection.get, "xyzt"), str(particles))

    stream(path, {ROOT: root.update, "particle": add_particle, "detection": add_detection}, reading)
    table = rows.table()
    if promised > table.height:
        reading.warn(
            "branches-lost",
            f"The tracks had {counted(promised - table.height, 'more spot')} than this file holds: the export keeps "
            "one branch of a cell that divides. For all cells, hand over the XML that TrackMate's Save button writes.",
            count=promised - table.height,
        )
    return Detections(
        _ORIGIN,
        table,
        length_unit=stated_unit(root.get("spaceUnits")),
        time_unit=stated_unit(root.get("timeUnits")),
        frame_interval=_positive(root.get("frameInterval")),
    )


def _positive(text: str | None) -> float | None:
    try:
        number = float((text or "").replace(",", "."))
    except ValueError:
        return None
    return number if 0 < number < 1e30 else None
