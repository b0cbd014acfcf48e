"""Every tracker's export through the API, where a file has no name to go by."""

import json
import random

import pytest

import morphomodes as mm
from tests.support.outside import outside
from tests.support.track_files import WRITERS, written

INPUT_FAULTS = ("unreadable-file", "unsuitable-data", "limit-exceeded")


def test_the_real_exports_are_understood_or_refused_as_expected(site):
    folder, user = outside("data/exports"), site.user()
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        inspection = user.ok("POST", "/v1/inspections", content=(folder / name).read_bytes())
        job = user.finish(inspection, "failed" if "refused" in expected else "succeeded")
        if job["error"]:
            assert job["error"]["code"] == "unreadable-file", name
        else:
            found = user.ok("GET", f"/v1/inspections/{inspection['id']}")["summary"]
            assert (found["positions"], found["frames"]) == (expected["positions"], expected["frames"]), name


@pytest.mark.parametrize("writer", WRITERS)
def test_an_upload_gives_the_librarys_tracks_and_a_damaged_one_a_result_or_its_cause(site, tmp_path, writer):
    path, user = written(writer, tmp_path), site.user()
    options = {name: value for name, value in WRITERS[writer].options.items() if name.endswith("_column")}
    with user.client() as client:
        dataset = client.upload(path, **options)
        assert client.load_tracks(dataset).table.equals(mm.read_tracks(path, **options).table)
    sound, chance = user.get(f"/v1/datasets/{dataset.id}/files/original").content, random.Random(writer)
    cut, spoiled = (chance.randrange(1, len(sound)) for _ in range(2))
    for content in (sound[:cut], sound[:spoiled] + chance.randbytes(16) + sound[spoiled + 16 :]):
        job = user.job(user.upload(content), wait=120)
        assert job["state"] == "succeeded" or job["error"]["code"] in INPUT_FAULTS, job
