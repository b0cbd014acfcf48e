"""Finding the exports that have settled, and submitting each exactly once.

An export is known by a mark of its name and content, which its dataset and its run carry as metadata. So the server
knows what the ledger has missed in a crash, and the ledger knows what the server has since deleted.
"""

import json
import os
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from morphomodes.client import Accepted, Client, ServerError, Unreachable
from morphomodes.core.errors import FormatError, MorphomodesError
from morphomodes.core.export_folder import export_files
from morphomodes.core.files import sha256_of
from morphomodes.parameters.run import ChainParameters, RunParameters
from morphomodes.pipeline.batch import is_export_name, survey
from morphomodes_cli import terminal
from morphomodes_cli.ledger import Entry, Ledger, digest
from morphomodes_cli.outcomes import concerns_all
from morphomodes_cli.sending import reading_options

MARK = "watched"
_LONGEST_PAUSE = 5.0  # seconds between looks at the folder
_AGAIN_AFTER = 10  # settling times, for an export that was refused
_NO_USE_WAITING = ("unauthenticated", "forbidden", "not-found")


@dataclass
class Watcher:
    client: Client
    ledger: Ledger
    folder: Path
    address: str | None
    """The folder as the server sees it, or None to upload."""
    chosen: RunParameters
    labels: Mapping[str, Any]
    as_json: bool
    _due: dict[str, tuple[str, float]] = field(default_factory=dict)
    """Each waiting export's look, and when it has kept that for long enough. A file server's clock is not trusted."""
    _troubles: dict[str, str] = field(default_factory=dict)

    def run(self, settle: float, *, once: bool) -> bool:
        """With `once`, whether all that had settled was submitted."""
        if known := self.ledger.count():
            terminal.note(f"Exports from before are left alone: {known}. To run one with other flags, use `submit`.")
        if once:
            self._look_again(settle)
            time.sleep(settle if self._due else 0)
            self._round(settle)
            return not self._troubles
        terminal.note(f"Watching {self.folder}. An export is submitted once it has been unchanged for {settle:g} s.")
        while True:
            took = 0.0
            try:
                took = self._round(settle)
                self._troubles.pop("", None)
            except (OSError, Unreachable, ServerError) as error:
                if getattr(error, "code", None) in _NO_USE_WAITING:
                    raise
                self._complain("", f"{error} The watcher goes on trying.")
            time.sleep(max(min(settle / 3, _LONGEST_PAUSE), 4 * took))

    def _round(self, settle: float) -> float:
        """Gives the seconds that the look at the folder took, by which a large one is left in peace for longer."""
        began = time.monotonic()
        self._look_again(settle)
        took = time.monotonic() - began
        settled = {name: look for name, (look, due) in self._due.items() if due <= began}
        for name, look in self._embryos_among(settled).items():
            try:
                self._submit(self.folder / name, look)
                self._troubles.pop(name, None)
            except (OSError, MorphomodesError) as error:
                if _concerns_all(error):
                    raise
                self._complain(name, f"{name} was not submitted. {error}")
                self._due[name] = look, time.monotonic() + _AGAIN_AFTER * settle
        return took

    def _embryos_among(self, settled: dict[str, str]) -> dict[str, str]:
        """As a batch would take them."""
        if not settled:
            return {}
        found = survey(self.folder, self.chosen)
        if [self.folder] in (found.embryos, survey(self.folder, self.chosen, self._due).embryos):
            self._set_aside(settled)
            return {}
        for path, reason in found.passed_over.items():
            if path.name in settled:
                terminal.note(f"Passed over, as {reason}: {path.name}")
                self.ledger.add(Entry(name=_plain(path), look=settled[path.name]))
        return {path.name: settled[path.name] for path in found.embryos if path.name in settled}

    def _set_aside(self, parts: dict[str, str]) -> None:
        """For good, or each would pass for a whole embryo once others have landed beside it."""
        for name, look in parts.items():
            self.ledger.add(Entry(name=_plain(self.folder / name), look=look))
        self._complain(
            os.curdir,
            f"Not submitted, as parts of one export: {', '.join(islice(parts, 10))}{' and more' * (len(parts) > 10)}. "
            "Move all of an embryo's files into one subfolder, with any that has had a run alone.",
        )

    def _look_again(self, settle: float) -> None:
        before, self._due = self._due, {}
        for path in filter(is_export_name, sorted(self.folder.iterdir())):
            try:
                look = _look(path)
            except FileNotFoundError:  # a part of it is being renamed
                continue
            except OSError as error:
                self._complain(path.name, f"{path.name} cannot be read ({error.strerror}). Check its permissions.")
                continue
            if look and not self.ledger.has_seen(_plain(path), look):
                same = path.name in before and before[path.name][0] == look
                self._due[path.name] = before[path.name] if same else (look, time.monotonic() + settle)

    def _submit(self, path: Path, look: str) -> None:
        """Unless it changes meanwhile. Then it settles anew."""
        files = _files(path)
        # Whoever can write to the folder could otherwise have any file uploaded that the watcher can read.
        if self.address is None and not all(each.resolve().is_relative_to(self.folder) for each in files):
            raise FormatError("A link leads out of the watched folder. Put the file itself there.")
        mark = digest(_plain(path), [(each.relative_to(path).as_posix(), sha256_of(each)) for each in files])
        if _look(path) != look:
            return
        if not (run := self.ledger.run_of(mark) or self._earlier("run", mark)):
            dataset = self._earlier("dataset", mark) or self._make(
                mark, look, self._taking(path), reading_options(self.chosen)
            )
            if _look(path) != look:
                with suppress(ServerError):  # a run depends on it if it was that of another watcher
                    self.client.delete(dataset)
                return
            run = self._make(mark, dataset, partial(self.client.run, [dataset]), ChainParameters.part_of(self.chosen))
            terminal.say(json.dumps({"run": run, "file": str(path)}) if self.as_json else f"{run} {_plain(path)}")
        self.ledger.add(Entry(name=_plain(path), look=look, mark=mark, run=run))

    def _earlier(self, kind: str, mark: str) -> str | None:
        return next(
            (each.id for each in self.client.find(kind, project=self.labels["project"], metadata={MARK: mark})), None
        )

    def _make(self, mark: str, source: str, start: Callable[..., Accepted], options: Mapping[str, Any]) -> str:
        """The key covers a request that the server is still at, from a watcher that was killed."""
        given = {**options, **self.labels, "metadata": self.labels["metadata"] | {MARK: mark}}
        return start(**given, idempotency_key=digest(source, self.address, given)).id

    def _taking(self, path: Path) -> Callable[..., Accepted]:
        if self.address is None:
            return partial(self.client.upload, path, accept_empty=True)
        return partial(self.client.import_in_place, f"{self.address.rstrip('/')}/{path.name}")

    def _complain(self, name: str, text: str) -> None:
        if self._troubles.get(name) != text:
            terminal.error(text)
        self._troubles[name] = text


def _concerns_all(error: Exception) -> bool:
    return concerns_all(error) or getattr(error, "code", None) in _NO_USE_WAITING


def _files(path: Path) -> list[Path]:
    return list(export_files(path).values()) if path.is_dir() else [path] * path.is_file()


def _look(path: Path) -> str | None:
    """None if it holds no file yet. A copy may keep a file's size and date, but not its time of change."""
    if not (files := _files(path)):
        return None
    facts = {os.fspath(each): each.stat() for each in files}
    return digest([(name, each.st_size, each.st_mtime_ns, each.st_ctime_ns) for name, each in facts.items()])


def _plain(path: Path) -> str:
    """Its name, on one line and in any encoding."""
    return path.name if path.name.isprintable() else ascii(path.name)
