"""Light queries on results that are too large to load: the library's answers, from a part of the file."""

import io
import tracemalloc
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import morphomodes as mm
from morphomodes.data.layout import Field
from morphomodes_analysis import stored_tables
from morphomodes_platform.jobs import catalogue
from tests.support.planted import large_modes, plant
from tests.support.site import running_site

pytestmark = pytest.mark.slow

FUNCTIONS = {"fields": "field_grid", "symmetry-events": "symmetry_events"}
CORNERS = {"latitudes": 2, "longitudes": 2}


@pytest.fixture(scope="module")
def modes():
    return large_modes(frames=240, l_max=24)


def planted(site, modes, folder):
    user = site.user()
    modes.save(folder / "modes.npz")
    id_ = plant(site.backend, user.key, catalogue.COARSEN, folder / "modes.npz")
    size = (folder / "modes.npz").stat().st_size
    (folder / "modes.npz").unlink()
    return SimpleNamespace(site=site, user=user, path=f"/v1/modes/{id_}", size=size)


@pytest.fixture(scope="module")
def large(either_site, modes, tmp_path_factory):
    return planted(either_site, modes, tmp_path_factory.mktemp("large"))


@pytest.fixture(scope="module")
def quiet_site(tmp_path_factory):
    with running_site(tmp_path_factory.mktemp("quiet"), workers=()) as site:
        yield site


def table(stored, route, **options):
    answer = stored.user.get(f"{stored.path}/{route}", params=options | {"format": "parquet"})
    assert answer.is_success, answer.text
    return pl.read_parquet(io.BytesIO(answer.content))


def assert_equals_the_library(stored, modes, route, **options):
    expected = getattr(mm.analysis, FUNCTIONS.get(route, route))(modes, **options)
    assert_frame_equal(table(stored, route, **options), expected, rel_tol=1e-8, abs_tol=1e-13)


@contextmanager
def memory_taken():
    """By Python and NumPy in this process, which is the server's too."""
    taken = SimpleNamespace()
    tracemalloc.start()
    try:
        yield taken
        taken.peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("route", "options"),
    [
        ("spectra", {}),
        ("spectra", {"start": 101, "end": 300, "l_max": 3}),
        ("observables", {"start": 30}),
        ("symmetry-events", {}),
        ("fields", CORNERS | {"t": 100}),
        ("fields", {"t": 100.7, "l_max": 5, "latitudes": 5, "longitudes": 4}),
    ],
)
def test_a_query_equals_the_library_and_never_holds_the_file(large, modes, route, options):
    assert_equals_the_library(large, modes, route, **options)
    with memory_taken() as taken:
        table(large, route, **options)
    assert taken.peak < large.size / 2


@pytest.mark.parametrize(
    ("route", "options", "share"),
    [
        ("fields", CORNERS, 0.003),
        ("fields", CORNERS | {"t": 100.7}, 0.05),
        ("spectra", {"start": 100, "end": 110}, 0.02),
        ("values", {"end": 20}, 0.002),
    ],
)
def test_only_what_is_asked_for_is_read(large, monkeypatch, route, options, share):
    store, sizes = large.site.backend.store, []
    table(large, route, **options)
    read_part = store.read_part
    monkeypatch.setattr(store, "read_part", lambda *where: sizes.append(where[2]) or read_part(*where))
    table(large, route, **options)
    assert 0 < sum(sizes) < share * large.size


@pytest.mark.parametrize("series", ["values", "errors", "raw"])
def test_the_modes_themselves_can_be_asked_for_in_parts(large, modes, series):
    expected = modes.truncated(2).table(series).filter(pl.col("t").is_between(11, 400))
    assert_frame_equal(table(large, "values", series=series, start=11, end=400, l_max=2), expected)


def with_a_field_that_is_no_polynomial(modes):
    return modes.with_field(Field("signal"), np.random.default_rng(1).normal(size=(len(modes.times), 169)))


def standing_still(modes):
    return modes.mapped(lambda series: series * np.where(modes.layout.fields == 0, 1, 1e-16))


@pytest.mark.parametrize(
    "change",
    [
        lambda modes: modes.replace(n_max=None, times=np.cumsum(np.random.default_rng(0).uniform(0.1, 4, 200))),
        lambda modes: modes.mapped(np.asfortranarray),
        lambda modes: modes.replace(replicates=None),
        with_a_field_that_is_no_polynomial,
        standing_still,
    ],
    ids=["spline", "by columns", "no halves", "further field", "still"],
)
def test_modes_of_every_form_give_the_librarys_answers(quiet_site, tmp_path, change):
    modes = change(large_modes(frames=200, l_max=12))
    stored = planted(quiet_site, modes, tmp_path)
    for route in ("spectra", "observables", "symmetry-events"):
        assert_equals_the_library(stored, modes, route, start=20)
    for t in (modes.times[0] + 0.01, 200.3, modes.times[-1]):
        assert_equals_the_library(stored, modes, "fields", t=t, latitudes=4, longitudes=3)


def test_an_answer_past_the_limit_is_refused_with_the_way_to_narrow_it(quiet_site, tmp_path):
    stored = planted(quiet_site, large_modes(frames=1000, l_max=24, halves=0).replace(replicates=None), tmp_path)
    refused = stored.user.get(f"{stored.path}/values").json()
    assert (refused["status"], refused["code"], "`start`" in refused["detail"]) == (422, "limit-exceeded", True)
    assert len(stored.user.ok("GET", f"{stored.path}/values", params={"end": 399})["rows"]) == 200


def test_a_long_table_of_defects_is_paged_and_counted_in_pieces(quiet_site, tmp_path):
    few = mm.find_defects(mm.Modes(np.arange(2.0), np.random.default_rng(0).normal(size=(2, 73)))).filter(frame=0)
    frames = pl.DataFrame({"frame": np.arange(400_000 // len(few))}, {"frame": few["frame"].dtype})
    defects = frames.join(few.drop("frame"), how="cross", maintain_order="left").with_columns(t=pl.col("frame") * 2.0)
    stored_tables.save(tmp_path, mm.Units(), defects=defects)
    user = quiet_site.user()
    id_ = plant(quiet_site.backend, user.key, catalogue.DEFECTS, tmp_path / "defects.parquet")
    stored = SimpleNamespace(user=user, path=f"/v1/analyses/{id_}")
    for options in ({"offset": 35_000, "limit": 10_000}, {"start": 9001, "charge": 1, "offset": 7}, {"start": 1e9}):
        page = mm.analysis.query_defects(defects, **options)
        assert_frame_equal(table(stored, "defects", **options), page.table)
        answer = user.ok("GET", f"{stored.path}/defects", params=options)
        assert (answer["total"], answer["next_offset"]) == (page.total, page.next_offset)
    assert_frame_equal(table(stored, "defect-counts", start=7), mm.analysis.defect_counts(defects, start=7))
    assert "Download" in user.get(f"{stored.path}/tables/defects").json()["detail"]
