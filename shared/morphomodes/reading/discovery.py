"""What the upload holds, told by content and never by a file's name."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from morphomodes.core.errors import FormatError, LimitError
from morphomodes.reading import (
    bd5,
    btrack,
    geff_store,
    hdf5,
    mastodon,
    organoid_tracker,
    tgmm,
    trackmate,
    trackmate_simple,
    xml_stream,
)
from morphomodes.reading.context import Reading, listed, quoted
from morphomodes.reading.detections import Detections, Source
from morphomodes.reading.several_files import read_as_one
from morphomodes.reading.tables import extract, parquet, workbook
from morphomodes.reading.tables.delimited import open_text
from morphomodes.reading.tables.frame_files import frames_as_one
from morphomodes.reading.tables.roles import evident_roles
from morphomodes.reading.tables.statistics import with_statistics
from morphomodes.reading.tables.table import Table
from morphomodes.reading.unpacking import first_bytes

_XML_READERS = {trackmate.ROOT: trackmate.read, trackmate_simple.ROOT: trackmate_simple.read}
_NEAR_MISSES = {
    (
        b"II*\0",
        b"MM\0*",
        b"II+\0",
        b"\x89PNG",
        b"\xff\xd8\xff",
    ): "an image. Track the cells in it, and export the tracks",
    (b"MATLAB ",): "a MATLAB file. Save the tracks with writetable, as a CSV with track_id, t, x, y, z",
    (
        b"\x93NUMPY",
        b"\x80\x04",
        b"\x80\x05",
    ): "a NumPy or pickle file. Save the tracks as a CSV with track_id, t, x, y, z",
    (b"7z\xbc\xaf", b"Rar!", b"\x28\xb5\x2f\xfd"): "an archive of a kind that is not read. Use zip or gzip",
    (b"SQLite format",): "a database. In ultrack, export the tracks as CSV or GEFF",
}


def find_source(files: Mapping[str, Path], reading: Reading) -> Source:
    """The one thing among the files that holds detections, or the one that the user chose, or all as one."""
    if not files:
        raise FormatError("The folder or zip is empty. Put the tracker's export in it.")
    finds = _Finds(reading)
    finds.search(files)
    sources = finds.sources + finds.table_sources()
    if not sources:
        raise finds.refusal(files)
    source = _choose(sources, reading.parameters.table)
    if source not in sources and not reading.parameters.table:
        finds.check_none_missing([each.name for each in sources])
    if finds.failures:
        others = f"that held no readable tracks: {listed(finds.failures, 5)}"
        reading.left_out("other-files", len(finds.failures), "other file", others)
    return source


def _choose(sources: list[Source], chosen: str | None) -> Source:
    names = listed((source.name for source in sources), 30)
    if chosen:
        exact = [source for source in sources if source.name == chosen]
        sources = exact or [
            source for source in sources if f"/{source.name}".casefold().endswith(f"/{chosen}".casefold())
        ]
        if not sources:
            raise FormatError(f"`table` is {quoted(chosen)}, and the tracks are in {names}. Choose from these.")
    if len(sources) > 1:
        return Source(f"{len(sources):,} parts", partial(read_as_one, sources))
    return sources[0]


def _folder(name: str) -> str:
    return name.rpartition("/")[0]


def _without_numbers(name: str) -> str:
    return re.sub(r"\d+", "0", name)


def _letters_in_common(first: str, second: str) -> int:
    return next(
        (place for place, pair in enumerate(zip(first, second, strict=False)) if pair[0] != pair[1]), len(first)
    )


@dataclass
class _Finds:
    reading: Reading
    sources: list[Source] = field(default_factory=list)
    tables: dict[str, Table] = field(default_factory=dict)
    tgmm_frames: dict[str, Path] = field(default_factory=dict)
    failures: dict[str, FormatError | LimitError] = field(default_factory=dict)
    workbooks: int = 0

    def search(self, files: Mapping[str, Path]) -> None:
        stores, others = geff_store.find(files)
        projects, others = mastodon.find(others)
        self.sources += stores + projects
        for name, path in others.items():
            try:
                self._look_into(name, path, alone=len(files) == 1)
            except (FormatError, LimitError) as error:
                self.failures[name] = error
        self.sources += tgmm.find(self.tgmm_frames)

    def _look_into(self, name: str, path: Path, alone: bool) -> None:
        start = first_bytes(path)
        prefix = "" if alone else f"{name}/"
        for magics, advice in _NEAR_MISSES.items():
            if start.startswith(magics):
                raise FormatError(f"This is {advice}.")
        if start.startswith(parquet.MAGIC):
            self.tables[name] = parquet.open_parquet(path, self.reading)
        elif start.startswith(workbook.MAGICS):
            self.workbooks += 1
            self.tables |= {prefix + sheet: table for sheet, table in workbook.open_sheets(path, self.reading).items()}
        elif start.startswith(hdf5.MAGIC):
            self.sources += self._hdf5_sources(path, prefix)
        elif organoid_tracker.is_aut(path, self.reading):
            self.sources.append(Source(name, partial(organoid_tracker.read, path)))
        elif (root := xml_stream.root_of(path, self.reading)) is None:
            self.tables[name] = open_text(path, self.reading)
        elif root == tgmm.ROOT:
            self.tgmm_frames[name] = path
        elif root in _XML_READERS:
            self.sources.append(Source(name, partial(_XML_READERS[root], path)))
        else:
            raise FormatError(
                f"This XML file holds {quoted(root)}, and is not from TrackMate, MaMuT or TGMM. "
                "Hand over the file with the tracks, or export them as a table."
            )

    def _hdf5_sources(self, path: Path, prefix: str) -> list[Source]:
        with hdf5.opened(path, "HDF5 file") as file:
            if hdf5.member(file, "objects") is not None:
                return btrack.find(file, path, prefix)
            if "data" in file and hasattr(data := hdf5.member(file, "data"), "keys") and "scaleUnit" in data:
                return bd5.find(file, path, prefix, self.reading)
        raise FormatError(
            "This HDF5 file is not from btrack, and is no BD5. If it is an Imaris .ims file, export the statistic "
            "Position from Imaris. From other trackers, export a table of track_id, t, x, y, z."
        )

    def table_sources(self) -> list[Source]:
        """A table without known columns counts if it is the only one or was chosen, so that its error lists them."""
        if self.reading.parameters.table not in self.tables:
            self._join_frames()
        names = [name for name, table in self.tables.items() if extract.holds_positions(table, self.reading)]
        chosen = self.reading.parameters.table
        if chosen in self.tables:
            names = [chosen]
        elif len(self.tables) == 1 and not (self.sources or self.workbooks or self.failures):
            names = list(self.tables)
        return [Source(name, partial(self._read_with_links, name)) for name in names]

    def _join_frames(self) -> None:
        if len(self.tables) > 1 and (frames := frames_as_one(self.tables, self.reading)):
            names, table = frames
            self.check_none_missing(names)
            for name in names:
                del self.tables[name]
            self.tables[f"{names[0]} to {names[-1]}"] = table

    def check_none_missing(self, parts: list[str]) -> None:
        """A file that is named like the parts of a recording, and is not among them, is a damaged one."""
        patterns = {_without_numbers(name) for name in parts}
        others = sorted({*self.tables, *self.failures} - set(parts))
        if missing := [name for name in others if _without_numbers(name) in patterns]:
            reason = f"named like the parts of the recording, with other columns or none: {listed(missing, 5)}"
            self.reading.left_out("parts-missing", len(missing), "file", reason)

    def _read_with_links(self, name: str, reading: Reading) -> Detections:
        """Of several tables of links, the one whose name begins most like that of the spots belongs to them."""
        kinship = {
            other: _letters_in_common(name, other)
            for other, table in self.tables.items()
            if other != name and extract.holds_links(table)
        }
        closest = [other for other, shared in kinship.items() if shared == max(kinship.values())]
        if len(closest) > 1:
            raise FormatError(f"Any of {listed(closest)} could hold the links of {quoted(name)}. Keep only one.")
        links = extract.read_links(self.tables[closest[0]], reading) if closest else None
        beside = {other: table for other, table in self.tables.items() if _folder(other) == _folder(name)}
        return extract.read_table(with_statistics(self.tables[name], beside, reading), reading, links)

    def refusal(self, files: Mapping[str, Path]) -> FormatError | LimitError:
        for error in self.failures.values():
            if len(files) == 1 or isinstance(error, LimitError):
                return error
        problem = f"There is no {'sheet' if self.workbooks else 'file'} with positions over time"
        if not self.tables:
            causes = "".join(f" {quoted(name)}: {error}" for name, error in list(self.failures.items())[:3])
            return FormatError(f"{problem}.{causes or ' Export the tracks as a table of track_id, t, x, y, z.'}")
        name = max(self.tables, key=lambda name: len(evident_roles(self.tables[name].columns, self.reading.parameters)))
        return self.tables[name].refusal(
            f"{problem} among {listed(self.tables)}. Export the positions (in Imaris, the statistic Position), or name "
            f"the columns with `x_column` and its like. The nearest is {quoted(name)}."
        )
