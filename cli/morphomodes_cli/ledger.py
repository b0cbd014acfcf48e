"""What a watcher has submitted. It lies in the user's own folder, since the watched one belongs to the microscope."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import typer
from filelock import FileLock, Timeout
from pydantic import BaseModel, ValidationError

from morphomodes.core.errors import ParameterError
from morphomodes.core.files import whole_file

_HEADING = b'{"watched_by": "morphomodes", "format_version": 1}'


class Entry(BaseModel):
    name: str
    look: str
    """Of its files' sizes and times. While that stays, they need not be read again."""
    mark: str = ""
    """Of its name and content. Empty for what was not submitted."""
    run: str = ""


class Ledger:
    """One line of JSON for each export. A line that a crash has cut short is passed over."""

    def __init__(self, path: Path) -> None:
        self._path, self._looks, self._runs = path, dict[str, str](), dict[str, str]()
        if not path.exists():
            with whole_file(path) as file:
                file.write(_HEADING)
        heading, *lines = path.read_bytes().splitlines() or [b""]
        if heading != _HEADING:
            raise ParameterError(
                f"{path} is not a watcher's record, or is from a newer release. Choose another --state."
            )
        for line in lines:
            with suppress(ValidationError):
                self._note(Entry.model_validate_json(line))

    def count(self) -> int:
        return len(self._runs.keys() - {""})

    def has_seen(self, name: str, look: str) -> bool:
        return self._looks.get(name) == look

    def run_of(self, mark: str) -> str | None:
        return self._runs.get(mark)

    def add(self, entry: Entry) -> None:
        with self._path.open("ab") as file:
            file.write(b"\n" + entry.model_dump_json().encode())
            file.flush()
            os.fsync(file.fileno())
        self._note(entry)

    def _note(self, entry: Entry) -> None:
        self._looks[entry.name], self._runs[entry.mark] = entry.look, entry.run


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


@contextmanager
def ledger_of(folder: Path, project_id: str, place: Path | None) -> Iterator[Ledger]:
    place = place or Path(typer.get_app_dir("morphomodes"))
    place.mkdir(parents=True, exist_ok=True)
    path = place / f"watch-{digest(project_id, str(folder))}.jsonl"
    try:
        held = FileLock(path.with_suffix(".lock"), timeout=0).acquire()
    except Timeout:
        raise ParameterError(f"{folder} is being watched for this project already. Stop that watcher first.") from None
    with held:
        yield Ledger(path)
