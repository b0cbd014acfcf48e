"""The store keeps text compressed, and nobody who reads from it can tell."""

import gzip
import hashlib
import tracemalloc

import numpy as np
import pytest
from numcodecs import zstd

from morphomodes_platform.errors import ObjectMissing
from morphomodes_platform.storage.compressing import CompressingStore
from morphomodes_platform.storage.folder import FolderStore
from morphomodes_platform.storage.store import CHUNK, ObjectDamaged
from tests.support.site import small_embryo

KEY = "uploads/a/original"
TABLE = "".join(f"{n},{x:.3f}\n" for n, x in enumerate(np.random.default_rng(0).uniform(0, 900, 200_000))).encode()


@pytest.fixture
def store(tmp_path):
    return CompressingStore(FolderStore(tmp_path / "objects"))


def whole(store, key=KEY):
    return b"".join(store.read(key))


@pytest.mark.slow
def test_an_upload_is_kept_in_half_the_room_and_comes_back_as_it_was_sent(new_site):
    with new_site(["ingest"]) as site, site.user() as user:
        sizes = {}
        for content in (TABLE, small_embryo()):
            dataset = user.upload(content[start : start + 70_001] for start in range(0, len(content), 70_001))
            download, sha256 = user.get(f"/v1/datasets/{dataset['id']}/files/original"), hashlib.sha256(content)
            assert download.content == content
            assert download.headers["ETag"] == f'"{sha256.hexdigest()}"'
            assert download.headers["Content-Length"] == str(len(content))
            sizes[max(site.backend.store.keys("uploads/"))] = len(content)
        user.finish(dataset)
        assert [len(whole(site.backend.store.raw, key)) < size / 2 for key, size in sizes.items()] == [True, True]
        room = sum(len(whole(site.backend.store.raw, key)) for key in site.backend.store.keys(""))
        assert (
            user.ok("GET", "/v1/me")["storage_used"]
            == user.ok("GET", "/v1/usage")["projects"][0]["stored_bytes"]
            == room
        )


@pytest.mark.parametrize("size", [0, 1, 4096, 4097, CHUNK - 1, CHUNK, CHUNK + 1, 2 * CHUNK, len(TABLE)])
def test_content_of_any_size_is_the_same_whole_in_parts_and_as_a_file(store, tmp_path, size):
    content = TABLE[:size]
    store.write(KEY, [b"", content[:7], b"", content[7:]])
    assert whole(store) == content
    assert store.local_copy(KEY, tmp_path / "spare", lambda: None).read_bytes() == content
    for start in (0, 3, size // 2, size, size + 9):
        assert store.read_part(KEY, start, 5000) == content[start : start + 5000]
    assert (whole(store.raw) == content) == (size <= 4096)


def test_what_came_compressed_or_is_read_in_parts_is_kept_as_it_is(store):
    for key, content in {KEY: gzip.compress(TABLE, 1), "results/a/modes.npz": TABLE, "b/c.parquet": TABLE}.items():
        store.write(key, [content])
        assert whole(store.raw, key) == whole(store, key) == content


def test_what_an_earlier_release_stored_is_read_where_it_lies(store, tmp_path):
    store.raw.write(KEY, [TABLE])
    assert whole(store) == TABLE
    assert store.local_copy(KEY, tmp_path / "spare", lambda: None) == store.raw.root / KEY


@pytest.mark.parametrize("size", [24, None])
def test_an_upload_that_is_itself_a_compressed_object_comes_back_as_that(store, size):
    store.write(KEY, [TABLE])
    content = whole(store.raw)[:size]
    store.write(KEY, [content])
    assert whole(store) == content


def test_a_compressed_object_is_frames_of_zstandard_between_frames_that_a_reader_skips(store):
    store.write(KEY, [TABLE])
    rest, content = whole(store.raw), b""
    while rest:
        assert int.from_bytes(rest[:4], "little") >> 4 == 0x184D2A5
        start = 8 + int.from_bytes(rest[4:8], "little")
        end = start + int.from_bytes(rest[24:28], "little")
        content, rest = content + zstd.decompress(rest[start:end]), rest[end:]
    assert content == TABLE


@pytest.mark.parametrize(
    "spoil",
    [
        lambda kept: kept[:-1],
        lambda kept: kept[:30],
        lambda kept: kept + b"x",
        lambda kept: kept[:5000] + bytes(8) + kept[5008:],
        lambda kept: kept[:24] + b"\xff" * 4 + kept[28:],
        lambda kept: kept[:28] + b"\xff" * 4 + kept[32:],
        lambda kept: kept[:28] + bytes(4) + kept[32:],
    ],
)
def test_a_spoiled_object_is_called_damaged(store, tmp_path, spoil):
    store.write(KEY, [TABLE])
    store.raw.write(KEY, [spoil(whole(store.raw))])
    with pytest.raises(ObjectDamaged):
        whole(store)
    with pytest.raises(ObjectDamaged):
        store.local_copy(KEY, tmp_path / "spare", lambda: None)


def test_a_missing_object_is_reported_before_its_first_chunk(store):
    with pytest.raises(ObjectMissing):
        store.read(KEY)


def test_a_large_object_passes_in_and_out_in_a_few_blocks_of_memory(store):
    block = TABLE[:CHUNK]
    tracemalloc.start()
    try:
        store.write(KEY, [block] * 60)
        assert sum(map(len, store.read(KEY))) == 60 * CHUNK
        assert tracemalloc.get_traced_memory()[1] < 12 * CHUNK
    finally:
        tracemalloc.stop()
