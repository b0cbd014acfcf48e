"""Objects in a bucket of any S3 server, through the minio SDK."""

import io
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit
from xml.etree.ElementTree import ParseError

import certifi
import urllib3
from minio import Minio
from minio.datatypes import CompleteMultipartUploadResult
from minio.error import MinioException, S3Error

from morphomodes.core.errors import ParameterError
from morphomodes_platform.errors import ObjectMissing, Unavailable
from morphomodes_platform.settings import Settings
from morphomodes_platform.storage.store import CHUNK, Checkpoint

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

_MAX_PARTS = 10_000  # S3's limit for one object
_UNFINISHED = ".unfinished"
_REGION = r"[a-z]{2,4}(?:-[a-z]+)+-\d+"
_AMAZON_HOST = re.compile(rf"(?:^|\.)s3[.-](?:.*?[.-])??({_REGION})\.(?:vpce\.)?amazonaws\.com(?:\.cn)?$")
_OLD_AMAZON_HOST = re.compile(rf"^s3-(?!fips)(?={_REGION}\.amazonaws\.com)")  # the SDK would add the region twice


class S3Store:
    settling = 60.0

    def __init__(self, settings: Settings) -> None:
        endpoint = urlsplit((settings.s3_endpoint or "").lower())
        self._bucket = settings.s3_bucket
        self._part_size = max(8 * 2**20, settings.limits.max_file_bytes // _MAX_PARTS + 1)
        self._client = _Client(
            endpoint=_OLD_AMAZON_HOST.sub("s3.", endpoint.netloc),
            secure=endpoint.scheme == "https",
            access_key=settings.s3_access_key,
            secret_key=settings.s3_secret_key.get_secret_value(),
            region=_region(endpoint.hostname or "", settings.s3_region),
            # The SDK's own pool waits five minutes for a server that is down.
            http_client=urllib3.PoolManager(
                maxsize=16,
                timeout=urllib3.Timeout(connect=3, read=30),
                retries=urllib3.Retry(total=2, backoff_factor=0.2, status_forcelist=[500, 502, 503, 504]),
                ca_certs=os.environ.get("SSL_CERT_FILE") or certifi.where(),
            ),
        )

    def prepare(self) -> None:
        with _translated():
            try:
                if not self._client.bucket_exists(bucket_name=self._bucket):
                    self._client.make_bucket(bucket_name=self._bucket)
            except S3Error as error:
                if error.code not in ("BucketAlreadyOwnedByYou", "BucketAlreadyExists"):
                    raise

    def has_bucket(self) -> bool:
        with _translated():
            return self._client.bucket_exists(bucket_name=self._bucket)

    def check(self) -> None:
        if not self.has_bucket():
            raise Unavailable(f"The object store has no bucket {self._bucket}. Run: morphomodes migrate")

    def write(self, key: str, chunks: Iterable[bytes]) -> None:
        with _translated():
            self._client.put_object(
                bucket_name=self._bucket,
                object_name=key,
                data=io.BufferedReader(_Stream(iter(chunks))),
                length=-1,
                part_size=self._part_size,
                num_parallel_uploads=1,  # with more, a failed upload leaves threads behind
            )

    def read(self, key: str) -> Iterator[bytes]:
        with _translated(key):
            return _drain(self._client.get_object(bucket_name=self._bucket, object_name=key))

    def read_part(self, key: str, start: int, size: int) -> bytes:
        with _translated(key):
            part = self._client.get_object(bucket_name=self._bucket, object_name=key, offset=start, length=size)
            return b"".join(_drain(part))

    def local_copy(self, key: str, spare: Path, checkpoint: Checkpoint) -> Path:
        with spare.open("wb") as file:
            for chunk in self.read(key):
                checkpoint()
                file.write(chunk)
        return spare

    def keys(self, prefix: str) -> list[str]:
        return [key for key in self._listed(prefix) if not key.endswith(_UNFINISHED)]

    def _listed(self, prefix: str) -> list[str]:
        return [key for key, _ in self.sizes(prefix)]

    def sizes(self, prefix: str) -> Iterator[tuple[str, int]]:
        """Every key with its size, in order, a page at a time."""
        with _translated():
            for entry in self._client.list_objects(bucket_name=self._bucket, prefix=prefix, recursive=True):
                if entry.object_name and not entry.is_dir:
                    yield entry.object_name, entry.size or 0

    def delete(self, key: str) -> None:
        with _translated():
            self._client.remove_object(bucket_name=self._bucket, object_name=key)

    def abandon_writes(self, prefix: str) -> None:
        with _translated():
            self._client.abort_uploads(self._bucket, prefix)
            for key in self._listed(prefix):
                if key.endswith(_UNFINISHED):
                    self._client.close_uploads(self._bucket, key.removesuffix(_UNFINISHED))


class _Client(Minio):
    """The SDK, with more care for uploads in parts. It has no public calls for them: hence its pin below 8.

    MinIO lists an unfinished upload only by its exact key. So an empty object marks each key while it has one.
    """

    def _create_multipart_upload(self, bucket_name: str, object_name: str, headers: Any) -> str:
        self.put_object(bucket_name=bucket_name, object_name=object_name + _UNFINISHED, data=io.BytesIO(), length=0)
        return super()._create_multipart_upload(bucket_name, object_name, headers)

    def _complete_multipart_upload(
        self, bucket_name: str, object_name: str, *more: Any, **named: Any
    ) -> CompleteMultipartUploadResult:
        result = super()._complete_multipart_upload(bucket_name, object_name, *more, **named)
        if not result.etag:  # S3 sends its status of 200 before it joins the parts, and any error after that
            raise Unavailable("The object store failed to join a file's parts. If it lasts, tell an administrator.")
        with suppress(MinioException, urllib3.exceptions.HTTPError):  # the file is stored, and a sweeper comes later
            self.close_uploads(bucket_name, object_name)
        return result

    def close_uploads(self, bucket: str, key: str) -> None:
        self.abort_uploads(bucket, key, exactly=True)
        self.remove_object(bucket_name=bucket, object_name=key + _UNFINISHED)

    def abort_uploads(self, bucket: str, prefix: str, *, exactly: bool = False) -> None:
        for upload in self._list_multipart_uploads(bucket, prefix=prefix).uploads:
            try:
                if upload.object_name == prefix or not exactly:
                    self._abort_multipart_upload(bucket, upload.object_name, upload.upload_id or "")
            except S3Error as error:
                if error.code != "NoSuchUpload":  # another sweeper was quicker
                    raise


def _region(host: str, given: str | None) -> str:
    """The SDK sends to the region that it is given, whichever an Amazon endpoint names."""
    named = _AMAZON_HOST.search(host)
    if named and given and given != named[1]:
        raise ParameterError(
            f"MORPHOMODES_S3_REGION is {given}, but MORPHOMODES_S3_ENDPOINT lies in {named[1]}. Unset the region, "
            "and give the endpoint of the region that the bucket is in or is meant for."
        )
    return named[1] if named else given or "us-east-1"


def _drain(response: urllib3.BaseHTTPResponse) -> Iterator[bytes]:
    try:
        with _translated():
            yield from response.stream(CHUNK)
    finally:
        response.close()
        response.release_conn()


@contextmanager
def _translated(key: str = "") -> Iterator[None]:
    try:
        yield
    except S3Error as error:
        if error.code == "NoSuchKey" and key:
            raise ObjectMissing(key) from error
        if error.response.status in (301, 307) and (region := error.response.headers.get("x-amz-bucket-region")):
            raise Unavailable(
                f"The bucket lies in the region {region}. An administrator must name that region in "
                "MORPHOMODES_S3_ENDPOINT, or another bucket."
            ) from error
        raise Unavailable(f"The object store answered {error.code}. If it lasts, tell an administrator.") from error
    except (MinioException, ParseError, urllib3.exceptions.HTTPError) as error:
        raise Unavailable("The object store does not answer. If it lasts, tell an administrator.") from error


class _Stream(io.RawIOBase):
    """Chunks as a file, for the SDK to read."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks, self._rest = (chunk for chunk in chunks if chunk), memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        target = memoryview(buffer)
        self._rest = self._rest or memoryview(next(self._chunks, b""))
        size = min(len(target), len(self._rest))
        target[:size], self._rest = self._rest[:size], self._rest[size:]
        return size
