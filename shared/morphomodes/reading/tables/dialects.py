"""The trackers' tables: how each is recognised, and where its names mean something of their own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from morphomodes.reading.tables.marks import NO, YES, Mark
from morphomodes.reading.tables.table import Column, Table


@dataclass(frozen=True)
class Dialect:
    name: str
    signatures: tuple[str, ...]
    """Sets of keys, of which a table must have one whole."""
    roles: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """For a role, the keys to take in preference to the general rules."""
    marks: tuple[Mark, ...] = ()
    advice: str = ""
    """What to do if the table has no tracks."""

    def preset(self, table: Table) -> dict[str, int]:
        columns = table.columns
        places = {column.key: place for place, column in reversed(list(enumerate(columns)))}
        preset = {role: places[key] for role, keys in self.roles.items() for key in reversed(keys) if key in places}
        if "frame" in preset and columns[preset["frame"]].unit:
            preset["time"] = preset.pop("frame")
        return preset


_LINKS_ADVICE = "Put the table of links beside this one, in one folder or zip."

SHAH = Dialect("Shah et al. table", ("x y z t layer id",))
BTRACK = Dialect(
    "btrack table",
    ("id t x y parent root",),
    {"track": ("id",), "frame": ("t",)},
    (Mark("dummy", YES, "that btrack filled in"),),
)
PLAIN = Dialect("table", ())
_DIALECTS = (
    Dialect(
        "TrackMate table",
        ("positionx positiony positiont", "positionx positiony frame quality", "spotid quality x y frame"),
        marks=(
            Mark("visibility", NO, "that a filter hides in TrackMate"),
            Mark("trackvisible", NO, "in no track that TrackMate shows"),
        ),
        advice=_LINKS_ADVICE,
    ),
    Dialect("Mastodon table", ("spotpositionx spotframe",), advice=_LINKS_ADVICE),
    Dialect(
        "Imaris table",
        ("positionx unit", "positionx category", "positionx collection", "positionxreferenceframe"),
        {"track": ("trackid", "parent"), "frame": ("timeindex", "time")},
        advice="In Imaris, track the spots or surfaces, and export the statistic Position again.",
    ),
    BTRACK,
    Dialect(
        "ilastik table",
        ("labelimageid trackid",),
        marks=(Mark("trackid", ("-1",), "that ilastik's tracker rejected"),),
    ),
    Dialect("MTrackJ table", ("tid pid x y",), {"track": ("tid",), "group": ("cid",)}),
    Dialect("Icy table", ("icytrack",), {"track": ("icytrack",), "frame": ("t",)}),
    Dialect("trackpy table", ("particle frame mass",), advice="Link the features with trackpy.link, and export them."),
    SHAH,
    Dialect("napari table", ("axis0 axis1",)),
    Dialect("ultrack table", ("trackid parenttrackid id parentid",)),
    Dialect("node table", ("id parentid",)),
)


def dialect_of(columns: Sequence[Column]) -> Dialect:
    keys = {column.key for column in columns}
    fitting = (dialect for dialect in _DIALECTS if any(set(names.split()) <= keys for names in dialect.signatures))
    return next(fitting, PLAIN)
