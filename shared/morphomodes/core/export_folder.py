"""Which of a folder's files are the tracker's export.

The checksum of a folder that was imported in place rests on this, so a change here makes it count as changed.
"""

from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path

from morphomodes.core.folder import CRATE, PROVENANCE, RECIPE, SUMMARY, SUMS, recorded_in

LARGEST_RECORD = 2**24  # bytes
_LITTER = {"__MACOSX", ".DS_Store", "Thumbs.db", "desktop.ini"}
_BESIDE_RESULTS = (CRATE, PROVENANCE, SUMS, "steps/", "embryo-cache/")


def is_litter(name: str) -> bool:
    """Whether a file is one that an operating system, a spreadsheet or a run under way leaves beside the user's."""
    return any(part in _LITTER or part.startswith(("._", "~$", ".~lock", ".morphomodes-")) for part in name.split("/"))


def of_the_export(names: Collection[str], read: Callable[[str], bytes]) -> list[str]:
    """These paths within a folder, in their order, without litter and without what runs have recorded as their own."""
    results, beside = set[str](), list[str]()
    for name in names:
        place, slash, base = name.rpartition("/")
        if base in (RECIPE, SUMMARY) and not is_litter(name) and (own := recorded_in(base, read(name))):
            results |= {f"{place}{slash}{each}" for each in own}
            beside += [f"{place}{slash}{each}" for each in _BESIDE_RESULTS]
    return [name for name in names if not (is_litter(name) or name in results or name.startswith(tuple(beside)))]


def export_files(folder: Path) -> dict[str, Path]:
    """By their paths within it, in order."""
    files = {path.relative_to(folder).as_posix(): path for path in sorted(folder.rglob("*")) if path.is_file()}
    return among_files(files)


def among_files(files: dict[str, Path]) -> dict[str, Path]:
    def record(name: str) -> bytes:
        with suppress(OSError):
            if files[name].is_file() and files[name].stat().st_size <= LARGEST_RECORD:
                return files[name].read_bytes()
        return b""

    return {name: files[name] for name in of_the_export(files, record)}
