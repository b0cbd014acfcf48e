"""Objects under the roots in S3 buckets."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from morphomodes_platform.errors import ObjectMissing, Unavailable
from morphomodes_platform.importing.errors import OutsideRoots, Unreadable
from morphomodes_platform.importing.settings import S3_ADDRESS
from morphomodes_platform.settings import Settings
from morphomodes_platform.storage.s3 import S3Store

_LASTING = ("AccessDenied", "InvalidAccessKeyId", "NoSuchBucket", "SignatureDoesNotMatch")


class Buckets:
    def __init__(self, roots: Sequence[str], settings: Settings) -> None:
        self._roots, self._settings = [f"{root.removesuffix('/')}/" for root in roots], settings
        self._stores: dict[str, S3Store] = {}

    def resolve(self, address: str) -> str:
        """Some stores and proxies take `..` in a key as a file system does, so a key may have none."""
        found, own = S3_ADDRESS.fullmatch(address), self._settings
        plain = address.removesuffix("/")
        if not found or {"", ".", ".."} & set(plain.replace("\\", "/").split("/")[2:]):
            raise OutsideRoots(address)
        is_the_store = own.s3_endpoint and found["bucket"] == own.s3_bucket
        if is_the_store or not f"{plain}/".startswith(tuple(self._roots)):
            raise OutsideRoots(address)
        return plain

    def members(self, address: str) -> Iterator[tuple[str, int]]:
        """The path within it and the size of each object. That of a single object is empty."""
        with self._store(address) as (store, key):
            if key and (first := next(store.sizes(key), None)) and first[0] == key:
                yield "", first[1]
                return
            prefix = f"{key}/" if key else ""
            yield from ((name.removeprefix(prefix), size) for name, size in store.sizes(prefix))

    def chunks(self, address: str, member: str) -> Iterator[bytes]:
        with self._store(self.resolve(f"{address}/{member}")) as (store, key):
            yield from store.read(key)

    @contextmanager
    def _store(self, address: str) -> Iterator[tuple[S3Store, str]]:
        bucket, _, key = address.removeprefix("s3://").partition("/")
        if bucket not in self._stores:
            given = {name: value for name, value in self._settings.imports if value and name.startswith("s3_")}
            elsewhere = {"s3_region": None} if "s3_endpoint" in given else {}
            self._stores[bucket] = S3Store(self._settings.model_copy(update=given | elsewhere | {"s3_bucket": bucket}))
        try:
            yield self._stores[bucket], key
        except ObjectMissing as error:
            raise Unreadable(address, "there is no such object") from error
        except Unavailable as error:
            if (code := getattr(error.__cause__, "code", None)) in _LASTING:
                raise Unreadable(address, str(code)) from error
            raise
