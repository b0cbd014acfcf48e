"""Files that stay where they lie. The database keeps the address and the SHA-256, and every reading checks both."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import NamedTuple, Protocol, Self

from morphomodes.core.export_folder import LARGEST_RECORD, is_litter, of_the_export
from morphomodes.pipeline.plan import ORIGINAL
from morphomodes_platform.errors import TooLarge
from morphomodes_platform.importing.disk import Disk
from morphomodes_platform.importing.errors import Changed, Unreadable
from morphomodes_platform.jobs import scratch
from morphomodes_platform.quotas import Allowance
from morphomodes_platform.settings import Settings
from morphomodes_platform.storage.store import Measured
from morphomodes_platform.storage.zipping import zipped
from morphomodes_platform.tables import IN_PLACE, File

_LONGEST_ADDRESS = 2000  # bytes, which Postgres can still index


class _Source(Protocol):
    def resolve(self, address: str) -> str: ...
    def members(self, address: str) -> Iterator[tuple[str, int]]: ...
    def chunks(self, address: str, member: str) -> Iterator[bytes]: ...


class _Entry(NamedTuple):
    """All that a file's key says."""

    project_id: str
    sha256: str
    extent: str
    """The bytes in its files, by which most changes show without reading them."""
    address: str

    @classmethod
    def of(cls, key: str) -> Self:
        return cls(*key.removeprefix(IN_PLACE).split("/", 3))

    @property
    def key(self) -> str:
        return IN_PLACE + "/".join(self)


def address_of(file: File) -> str | None:
    return _Entry.of(file.key).address if file.key.startswith(IN_PLACE) else None


class Imports:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def measure(self, project_id: str, address: str, checkpoint: Callable[[], None]) -> File:
        """The row for a file, or for a folder as a zip file. This reads all of it."""
        source, address = self._find(project_id, address)
        members = self._members(source, address)
        content = Measured(_content(source, address, members))
        for _ in content:
            checkpoint()
        entry = _Entry(project_id, content.sha256, str(sum(members.values())), address)
        return File(name=ORIGINAL, key=entry.key, size=content.size, sha256=content.sha256)

    def for_project(self, file: File, project_id: str) -> File:
        """A row for any file, in a project that may have other roots."""
        shared = file.shared()
        if address := address_of(file):
            self._find(project_id, address)
            shared.key = _Entry.of(file.key)._replace(project_id=project_id).key
        return shared

    def read(self, key: str) -> Iterator[bytes]:
        """A file that is gone raises at once. One with other content never gives its last chunk."""
        entry = _Entry.of(key)
        source, address = self._find(entry.project_id, entry.address)
        members = self._members(source, address)
        if sum(members.values()) != int(entry.extent):
            raise Changed(address)

        def verified() -> Iterator[bytes]:
            content, held = Measured(_content(source, address, members)), None
            for chunk in filter(None, content):
                if held:
                    yield held
                held = chunk
            if content.sha256 != entry.sha256:
                raise Changed(address)
            yield held or b""

        chunks = verified()
        return chain([next(chunks)], chunks)

    def _find(self, project_id: str, address: str) -> tuple[_Source, str]:
        settings, in_s3 = self._settings, address.startswith("s3://")
        roots = [root for root in settings.imports.roots.get(project_id, ()) if root.startswith("s3://") == in_s3]
        source: _Source
        if in_s3:
            from morphomodes_platform.importing.bucket import Buckets

            source = Buckets(roots, settings)
        else:
            source = Disk(roots, [settings.data.resolve(), *scratch.in_use(settings)])
        real = source.resolve(address)
        if not real.isprintable() or len(real.encode()) > _LONGEST_ADDRESS:
            raise Unreadable(address, "its full name is too long, or is not plain text")
        return source, real

    def _members(self, source: _Source, address: str) -> dict[str, int]:
        limits, members, extent = self._settings.limits, dict[str, int](), 0
        for name, size in source.members(address):
            if is_litter(name):
                continue
            members[name], extent = size, extent + size
            Allowance(limits.max_file_bytes, None).enforce(extent)
            if len(members) > limits.max_members:
                raise TooLarge(f"{address} holds over {limits.max_members:,} files. Name the export's own folder.")
            if not name.isprintable():
                raise Unreadable(address, f"the name {name!a} in it is not plain text")

        def record(name: str) -> bytes:
            return b"".join(source.chunks(address, name)) if members[name] <= LARGEST_RECORD else b""

        if not (names := of_the_export(sorted(members), record)):
            raise Unreadable(address, "no export is there")
        return {name: members[name] for name in names}


def _content(source: _Source, address: str, members: dict[str, int]) -> Iterator[bytes]:
    """A folder is not compressed, since two machines may compress alike files into different bytes."""

    def whole(member: str) -> Iterator[bytes]:
        left = members[member]
        for chunk in source.chunks(address, member):
            if (left := left - len(chunk)) < 0:
                break
            yield chunk
        if left:
            raise Changed(address)

    if "" in members:
        return whole("")
    return zipped(((name, size, whole(name)) for name, size in members.items()), compress=False)
