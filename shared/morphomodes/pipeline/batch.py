"""Which embryos a folder holds: one in each file and subfolder, unless they are all parts of one export."""

import os
import re
import tempfile
from collections import Counter
from collections.abc import Collection, Mapping
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from morphomodes.core.errors import MorphomodesError
from morphomodes.core.export_folder import among_files
from morphomodes.core.folder import SUMMARY
from morphomodes.core.progress import silent
from morphomodes.parameters.base import Parameters
from morphomodes.parameters.limits import Limits
from morphomodes.parameters.reading import ReadParameters

if TYPE_CHECKING:
    from morphomodes.reading.glance import Glance

_LITTER = re.compile(
    r"[.~].*|.*~|#.*#|__MACOSX|Thumbs\.db|desktop\.ini|@eaDir|\$RECYCLE\.BIN|System Volume Information|lost\+found"
    r"|.*\.(part|partial|filepart|crdownload|download|te?mp|swp|bak|lock|lck)",
    re.I | re.S,
)
_NOTES = re.compile(
    r"read[ _-]?me(?![a-z]).*|(notes?|licen[cs]e|changelog|(md5|sha\d+)sums?)(\.\w+)?"
    r"|.*\.(md|rst|rtf|pdf|docx?|odt|pptx?|html?|log|json|toml|ya?ml|ini|cfg|py|ipynb|r|m|sh|bat|ijm|md5|sha\d+|done"
    r"|png|jpe?g|gif|svg|tiff?|czi|lif|nd2|ims|klb|mp4|avi|mov)",
    re.I | re.S,
)
_MARKS_OF_ONE = re.compile(r"\.zattrs|\.zgroup|zarr\.json|model\.raw|XML_finalResult_lht.*")  # GEFF, Mastodon, TGMM
_WHY = {
    "companion": "links or statistics, which are read only in a folder with their one table of positions",
    "sheet": "a sample sheet, which is used only when it is named",
}
_Stamp = tuple[Path, int, int]
"""A file with its size and its time of change. A watched folder is asked about again and again."""


class Survey(NamedTuple):
    embryos: list[Path]
    sound: int
    """How many of them seem to hold tracks."""
    passed_over: dict[Path, str]
    """With the reason. Hidden, lock and partial files are not worth a word."""


def is_export_name(path: Path) -> bool:
    """False for hidden, lock and partly copied files, and for notes, scripts and pictures."""
    return not (_LITTER.fullmatch(path.name) or _NOTES.fullmatch(path.name))


def survey(folder: Path, parameters: Parameters | None = None, only: Collection[str] | None = None) -> Survey:
    """Its files and subfolders in order, or the folder alone if it is one export. A broken file counts as an embryo.

    `parameters` are the options that they will be read with. With `only`, it is as if the folder held nothing but the
    entries with those names. Only a folder that cannot be listed raises, an OSError.
    """
    chosen, whole = ReadParameters.resolve(parameters), Survey([folder], 1, {})
    entries = [each for each in sorted(folder.iterdir()) if only is None or each.name in only]
    marked = any(_MARKS_OF_ONE.fullmatch(each.name) or each.name == chosen.table for each in entries)
    if marked or folder.suffix in (".zarr", ".geff"):
        return whole
    entries = [each for each in entries if not _LITTER.fullmatch(each.name)]
    subfolders = set(filter(os.path.isdir, entries))  # which, unlike Path.is_dir, never raises
    folders = list(filter(_may_hold_tracks, subfolders))
    own = among_files({each.name: each for each in entries if each not in subfolders}).values()
    stamps = {each: _stamp(each) for each in own if is_export_name(each)}
    files = {each: _glance(stamp, chosen) for each, stamp in stamps.items()}
    if _is_one_export(files, len(folders)) or (not folders and _are_parts(files, stamps, chosen)):
        return whole
    embryos = {*folders, *(each for each, found in files.items() if found.holds not in _WHY)}
    others = {
        each: _WHY[files[each].holds] if each in files else "no export" for each in entries if each not in embryos
    }
    return Survey(sorted(embryos), len(folders) + sum(each.holds == "tracks" for each in files.values()), others)


def _may_hold_tracks(folder: Path) -> bool:
    """Not if it has only pictures, notes or the results of runs. An empty one may be yet to fill."""
    seen = False
    for place, folders, names in os.walk(folder):
        own = among_files({name: Path(place, name) for name in names})
        if any(is_export_name(Path(name)) or _MARKS_OF_ONE.fullmatch(name) for name in own):
            return True
        if SUMMARY in names and SUMMARY not in own:
            folders.clear()
        seen |= any(not _LITTER.fullmatch(name) for name in names)
    return not seen


def _stamp(path: Path) -> _Stamp:
    try:
        facts = path.stat()
    except OSError:
        return path, 0, 0
    return path, facts.st_size, max(facts.st_ctime_ns, facts.st_mtime_ns)


@lru_cache(maxsize=2**16)
def _glance(stamp: _Stamp, chosen: ReadParameters) -> "Glance":
    from morphomodes.reading.glance import glance

    return glance(stamp[0], chosen)


def _is_one_export(files: Mapping[Path, "Glance"], folders: int) -> bool:
    """Numbered files of one frame each, or one table with its links or statistics."""
    held = Counter(each.holds for each in files.values())
    series = Counter(re.sub(r"\d+", "0", path.name) for path, each in files.items() if each.holds == "frame")
    if max(series.values(), default=0) > max(1, folders) and not held["tracks"]:
        return True
    return bool(held["companion"]) and held["tracks"] <= 1 and not folders


def _are_parts(files: Mapping[Path, "Glance"], stamps: Mapping[Path, _Stamp], chosen: ReadParameters) -> bool:
    """Tables that each start at another time may be one recording, and only for those is the reader asked."""
    starts = {stamps[path]: each.start for path, each in files.items() if each.holds == "tracks"}
    if len(starts) < 2:
        return False
    apart = len(set(starts.values()) - {None}) == len(starts)
    return chosen.parts != "auto" or (apart and _join(tuple(starts), chosen))


@lru_cache(maxsize=16)
def _join(stamps: tuple[_Stamp, ...], chosen: ReadParameters) -> bool:
    from morphomodes.reading.context import Reading, unless_damaged
    from morphomodes.reading.discovery import find_source
    from morphomodes.reading.unpacking import unpack

    reading, files = Reading(chosen, Limits(), silent), dict[str, Path]()
    try:
        with unless_damaged("folder"), tempfile.TemporaryDirectory(prefix="morphomodes-") as scratch:
            for number, (path, *_) in enumerate(stamps):
                files |= unpack(path, path.name, Path(scratch, str(number)), reading)
            find_source(files, reading).read(reading)
    except MorphomodesError:
        return False
    return True
