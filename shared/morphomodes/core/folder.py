"""A folder of results. Files arrive in it all at once, and replace only what an earlier result recorded as its own.

A run's record is its recipe, and a report's is its summary. Each has the SHA-256 of its other files. What a server's
archive adds to them is recorded in its crate.
"""

import hashlib
import json
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from morphomodes.core.errors import ParameterError
from morphomodes.core.files import draft_folder, sha256_of

RECIPE, SUMMARY = "parameters.json", "summary.json"
CRATE, PROVENANCE, SUMS = "ro-crate-metadata.json", "provenance.json", "SHA256SUMS"

_CHANGED = "has changed since it was written, and would be lost"
_UNRECORDED = "would be overwritten, and no earlier run recorded it as its own"
_SEALED = "morphomodes-"

_Checksums = Mapping[str, str | None]
"""The SHA-256 of files by name, or None where it is not known."""


def checksums(folder: Path) -> dict[str, str]:
    return {path.name: sha256_of(path) for path in sorted(folder.iterdir()) if path.is_file()}


def write_summary(folder: Path, summary: Mapping[str, Any]) -> dict[str, str]:
    """Write the summary as the record of all else in `folder`, and give the checksums that it gains as "sha256"."""
    own = checksums(folder) | {SUMMARY: _seal(summary)}
    (folder / SUMMARY).write_text(json.dumps({**summary, "sha256": own}, indent=2) + "\n", encoding="utf-8")
    return own


def _seal(summary: Mapping[str, Any]) -> str:
    """A file cannot hold its own checksum, so the summary holds that of all its other content."""
    return hashlib.sha256(json.dumps({**summary, "sha256": None}, sort_keys=True).encode()).hexdigest()


def sealed_crate(crate: Mapping[str, Any]) -> dict[str, Any]:
    """With the checksum of all else as the `identifier` of its first entity, by which an edited crate shows."""
    first, *others = crate["@graph"]
    seal = _seal({**crate, "@graph": [first | {"identifier": None}, *others]})
    return {**crate, "@graph": [first | {"identifier": _SEALED + seal}, *others]}


def check_room(folder: Path, coming: Collection[str] | _Checksums, inputs: Sequence[Path] = ()) -> set[str]:
    """Refuse a folder in which these files cannot be written, or would cost an input or someone's file.

    Gives the names that must make way. Those include an earlier run's other files: its matrix must not pass for this
    one's. Where `coming` has checksums, a file with the very same content may be replaced too.
    """
    nearest = next(each for each in (folder, *folder.absolute().parents) if os.path.lexists(each))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise ParameterError(f"{nearest} is not a folder that you can write to. Choose another with `out`.")
    records = {name: _recorded(folder / name) for name in (RECIPE, SUMMARY) if RECIPE in coming or SUMMARY in coming}
    stale = {name for own in records.values() for name in own}
    stale -= {name for record, own in records.items() if record not in coming for name in own}
    if records:  # an unpacked archive's metadata would be untrue of any other result
        records[CRATE] = _added_by_archive(folder / CRATE)
        stale |= records[CRATE].keys()
    leaving = {name for name in {*coming, *stale} if os.path.lexists(folder / name)}
    for name in sorted(leaving):
        path, known = folder / name, [own[name] for own in records.values() if name in own]
        if path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
            raise ParameterError(f"{path} is an input, and the results would replace it. Choose another `out`.")
        same = coming.get(name) if isinstance(coming, Mapping) else None
        if path.is_file() and (None in known or sha256_of(path) in (*known, same)):
            continue
        cause = _CHANGED if known else _UNRECORDED
        raise ParameterError(f"{path} {cause}. Move it, or choose another `out`.")
    return leaving


@contextmanager
def arriving(folder: Path, inputs: Sequence[Path] = ()) -> Iterator[Path]:
    """A place to write, whose files move into `folder` at the end. A failure leaves the folder as it was."""
    new = [each for each in (folder, *folder.parents) if not each.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with draft_folder(folder) as incoming, draft_folder(folder) as outgoing:
            yield incoming
            coming = checksums(incoming)
            moves = [(folder / name, outgoing / name) for name in _records_last(check_room(folder, coming, inputs))]
            _move_all(moves + [(incoming / name, folder / name) for name in reversed(_records_last(coming))])
    except BaseException:
        with suppress(OSError):
            for each in new:
                each.rmdir()
        raise


def _records_last(names: Collection[str]) -> list[str]:
    """Records leave last and arrive first, so that even a killed process leaves no file without one."""
    return sorted(names, key=lambda name: (name in (RECIPE, SUMMARY, CRATE), name))


def _move_all(moves: Sequence[tuple[Path, Path]]) -> None:
    """All or none: a signal may come in between, and Windows does not move a file that a spreadsheet has open."""
    try:
        for source, target in moves:
            source.replace(target)
    except BaseException:
        for source, target in reversed(moves):
            if not os.path.lexists(source):
                with suppress(OSError):
                    target.replace(source)
        raise


def _recorded(record: Path) -> _Checksums:
    with suppress(OSError):
        own = recorded_in(record.name, record.read_bytes())
        return {path.name: own[path.name] for path in record.parent.iterdir() if path.name in own}
    return {}


def recorded_in(record: str, text: bytes) -> _Checksums:
    """The recipe or summary, and its files. A recipe is there to be edited, so it has no checksum of itself."""
    with suppress(ValueError, LookupError, TypeError, AttributeError, RecursionError):
        content = json.loads(text)
        own = dict(content.get("sha256", {}))
        if record == RECIPE and content["written_by"] and content["format_version"]:
            own = dict.fromkeys([RECIPE, *content["outputs"]]) | own
        elif record == RECIPE or content["format"] not in ("morphomodes.summary", "morphomodes.study"):
            return {}
        elif not own:  # earlier releases recorded names alone, and implied the modes of a simulation
            own = dict.fromkeys(content["files"] + ["modes.npz"] * content["embryos"][0]["model_solution"])
        elif own[SUMMARY] == _seal(content):
            own[SUMMARY] = None
        return own
    return {}


def _added_by_archive(path: Path) -> _Checksums:
    """The crate and the other two files that describe the results. `steps` stays, since it may hold the originals."""
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        crate = json.loads(path.read_bytes())
        entities = {entity["@id"]: entity for entity in crate["@graph"]}
        if entities[CRATE]["identifier"].startswith(_SEALED):
            own = {name: entities.get(name, {}).get("sha256", "") for name in (PROVENANCE, SUMS)}
            return own | {CRATE: None if sealed_crate(crate) == crate else ""}
    return {}
