"""The S3 store, against a stand-in on loopback that has the quirks of Amazon's and of MinIO."""

import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import count
from types import SimpleNamespace
from urllib.parse import parse_qsl, unquote, urlsplit

import pytest
import urllib3

from morphomodes.core.errors import ParameterError
from morphomodes_platform.errors import Unavailable
from morphomodes_platform.settings import Settings
from morphomodes_platform.storage.s3 import S3Store

TWO_PARTS = [bytes(9 * 2**20)]


def store_at(endpoint, **settings):
    return S3Store(Settings(s3_endpoint=endpoint, s3_access_key="key", s3_secret_key="secret", **settings))


@pytest.fixture
def bucket():
    """It lists unfinished uploads only by their exact key. `completion`, if set, is its answer to one."""
    state, ids = SimpleNamespace(objects=set(), uploads={}, completion=None), count()

    def answer(method, key, query):
        prefix, upload = query.get("prefix", ""), query.get("uploadId")
        if method == "GET" and "uploads" in query:
            found = [(id_, each) for id_, each in state.uploads.items() if each == prefix]
            listed = "".join(f"<Upload><Key>{each}</Key><UploadId>{id_}</UploadId></Upload>" for id_, each in found)
            return f"<ListMultipartUploadsResult><Bucket>morphomodes</Bucket>{listed}</ListMultipartUploadsResult>"
        if method == "GET":
            found = [each for each in state.objects if each.startswith(prefix)]
            listed = "".join(f"<Contents><Key>{each}</Key></Contents>" for each in found)
            return f"<ListBucketResult><Name>morphomodes</Name>{listed}</ListBucketResult>"
        if method == "POST" and not upload:
            state.uploads[upload := str(next(ids))] = key
            return f"<InitiateMultipartUploadResult><UploadId>{upload}</UploadId></InitiateMultipartUploadResult>"
        if method == "POST" and state.completion is not None:
            return state.completion
        if method == "POST":
            state.objects.add(state.uploads.pop(upload))
            return '<CompleteMultipartUploadResult><ETag>"1-2"</ETag></CompleteMultipartUploadResult>'
        if upload and method == "DELETE":
            del state.uploads[upload]
        elif not upload:
            (state.objects.add if method == "PUT" else state.objects.discard)(key)
        return ""

    class Handler(BaseHTTPRequestHandler):
        def respond(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            url = urlsplit(self.path)
            key = unquote(url.path).removeprefix("/morphomodes/")
            body = answer(self.command, key, dict(parse_qsl(url.query, keep_blank_values=True)))
            self.send_response(200)
            self.send_header("ETag", '"1"')
            self.end_headers()
            self.wfile.write(body.encode())

        do_GET = do_PUT = do_POST = do_DELETE = respond

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        state.store = store_at(f"http://127.0.0.1:{server.server_port}")
        yield state
        server.shutdown()


@pytest.mark.parametrize("body", ["\n  <Error><Code>InternalError</Code></Error>", "   ", "<CompleteMultipartUp"])
def test_a_completion_that_fails_after_its_status_of_200_is_a_failure(bucket, body):
    bucket.completion = body
    with pytest.raises(Unavailable):
        bucket.store.write("uploads/a/original", TWO_PARTS)
    assert (bucket.store.keys(""), bucket.uploads) == ([], {})
    bucket.completion = None
    bucket.store.write("uploads/a/original", TWO_PARTS)
    assert bucket.objects == {"uploads/a/original"}


def test_the_parts_of_a_killed_writer_are_freed_where_only_an_exact_key_lists_them(bucket):
    def killed():
        yield from TWO_PARTS
        raise SystemExit

    for key in ("results/a.1/cells.npz", "results/b.1/cells.npz"):
        with suppress(SystemExit):
            bucket.store.write(key, killed())
    assert (len(bucket.uploads), bucket.store.keys("")) == (2, [])
    bucket.store.abandon_writes("results/a.1/")
    assert list(bucket.uploads.values()) == ["results/b.1/cells.npz"]
    assert not [key for key in bucket.objects if key.startswith("results/a.1/")]


@pytest.fixture
def sent(monkeypatch):
    """The requests, none of which leaves this process. No bucket exists, unless `sent.moved` names its region."""
    state = SimpleNamespace(requests=[], moved=None)

    def urlopen(pool, method, url, body=None, headers=None, **_):
        state.requests.append((urlsplit(url).hostname, headers["Authorization"], body or b""))
        if state.moved:
            return urllib3.HTTPResponse(b"", {"x-amz-bucket-region": state.moved}, 301)
        return urllib3.HTTPResponse(b"", status=404 if method == "HEAD" else 200)

    monkeypatch.setattr(urllib3.PoolManager, "urlopen", urlopen)
    return state


@pytest.mark.parametrize(
    ("host", "given", "region"),
    [
        ("s3.eu-central-1.amazonaws.com", None, "eu-central-1"),
        ("S3.dualstack.ap-southeast-2.amazonaws.com:443", None, "ap-southeast-2"),
        ("s3-eu-west-1.amazonaws.com", None, "eu-west-1"),
        ("s3.cn-north-1.amazonaws.com.cn", None, "cn-north-1"),
        ("s3.amazonaws.com", "eu-west-2", "eu-west-2"),
    ],
)
def test_a_bucket_is_made_in_the_region_of_its_endpoint(sent, host, given, region):
    store_at(f"https://{host}", **{"s3_region": given} if given else {}).prepare()
    for asked, signature, _ in sent.requests:
        assert (asked.count(region), "us-east-1" in asked, f"/{region}/s3/" in signature) == (1, False, True)
    assert f"<LocationConstraint>{region}<".encode() in sent.requests[-1][2]


def test_any_other_store_keeps_the_usual_region(sent):
    store_at("https://minio.eu-west-1.example.org").prepare()
    assert all("/us-east-1/s3/" in signature for _, signature, _ in sent.requests)


def test_a_region_that_contradicts_the_endpoint_is_refused(sent):
    with pytest.raises(ParameterError, match=r"us-east-1.*eu-central-1"):
        store_at("https://s3.eu-central-1.amazonaws.com", s3_region="us-east-1")


def test_a_bucket_that_lies_in_another_region_is_said_to(sent):
    sent.moved = "us-east-1"
    with pytest.raises(Unavailable, match=r"lies in the region us-east-1.*MORPHOMODES_S3_ENDPOINT"):
        store_at("https://s3.eu-central-1.amazonaws.com").check()
