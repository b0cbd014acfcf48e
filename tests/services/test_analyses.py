"""The analysis and learn services give what the library gives, for measured and simulated modes."""

import io
import zipfile

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import morphomodes as mm
from tests.support.site import QUICK, small_embryo


@pytest.fixture(scope="module")
def owner(site):
    return site.user()


@pytest.fixture(scope="module")
def client(owner):
    with owner.client() as connected:
        yield connected


@pytest.fixture(scope="module")
def run(owner, client):
    return client.wait(client.run([owner.upload()["id"]], **QUICK))


@pytest.fixture(scope="module", params=["measured", "simulated"])
def modes(request, client, run):
    if request.param == "measured":
        return client.part(run, "modes")
    return client.simulate(client.part(run, "model"), duration=900, rotate_degrees=10, remove_share=0.1).id


@pytest.mark.parametrize(
    ("route", "function", "options"),
    [
        ("spectra", "spectra", {"start": 100}),
        ("observables", "observables", {"l_max": 1}),
        ("symmetry-events", "symmetry_events", {}),
        ("fields", "field_grid", {"t": 123.4, "latitudes": 5, "longitudes": 7}),
        ("fields", "field_points", {"t": 123.4, "points": np.eye(3).tolist(), "l_max": 1}),
    ],
)
def test_a_light_query_equals_the_library(client, modes, route, function, options):
    assert_frame_equal(
        client.table(modes, route, **options), getattr(mm.analysis, function)(client.load_modes(modes), **options)
    )


def test_a_table_comes_as_json_csv_or_parquet_with_units(owner, client, run):
    path = f"/v1/modes/{client.part(run, 'modes')}/values"
    as_json, as_csv, as_parquet = (owner.get(path, params={"format": each}) for each in ("json", "csv", "parquet"))
    table = pl.read_parquet(as_parquet.content)
    assert as_json.json()["units"]["rho_1_0"] == "1/µm²"
    assert pl.read_csv(as_csv.content).columns[0] == "t [min]"
    assert_frame_equal(pl.DataFrame(as_json.json()["rows"]), table)
    np.testing.assert_array_equal(pl.read_csv(as_csv.content).to_numpy(), table.to_numpy())


def test_a_query_that_does_not_fit_the_data_is_refused_with_the_range(owner, client, run):
    refused = owner.get(f"/v1/modes/{client.part(run, 'modes')}/fields", params={"t": 1e6})
    assert (refused.status_code, "span" in refused.json()["detail"]) == (422, True)


def test_defects_are_found_once_and_queried_in_pages(owner, client, modes):
    found, expected = client.start("analyses/defects", modes=modes), mm.find_defects(client.load_modes(modes))
    assert_frame_equal(client.table(found, "tables/defects"), expected)
    options = {"charge": 1, "start": 100, "near": [0, 0, 1], "within": 120, "kind": ["source", "sink", "spiral"]}
    wanted = mm.analysis.query_defects(expected, **options).table
    assert_frame_equal(client.table(found, "defects", **options), wanted)
    for among in (True, False):
        assert_frame_equal(client.table(found, "defects", among_cells=among), expected.filter(among_cells=among))
    page = owner.ok("GET", f"/v1/analyses/{found.id}/defects", params=options | {"limit": 2, "offset": 1})
    assert (page["total"], page["next_offset"], page["rows"][0]["x"]) == (len(wanted), 3, wanted["x"][1])
    for route in ("counts", "tracks", "events"):
        assert_frame_equal(client.table(found, f"defect-{route}"), getattr(mm.analysis, f"defect_{route}")(expected))
    assert "description" in client.get(found).summary["curl_correlation"]


def test_kernels_and_couplings_equal_the_library(client, run):
    id_, model, pairs = (
        client.part(run, "model"),
        client.load_model(run),
        {"targets": [[0, 0, 1]], "sources": np.eye(3).tolist()},
    )
    assert_frame_equal(client.table(id_, "kernels", **pairs), mm.analysis.kernels_at(model, **pairs))
    assert_frame_equal(client.table(id_, "couplings"), model.couplings())
    profiles = client.start("analyses/kernels", model=id_, angles=5)
    assert_frame_equal(client.table(profiles, "tables/profiles"), mm.analysis.kernel_profiles(model, angles=5))


def test_parameters_are_recommended_from_a_dataset(client, run):
    study = client.start(
        "analyses/parameters", dataset=client.part(run, "dataset"), reference_degree=5, entropy_rings=16
    )
    best = client.table(study, "tables/landscape").filter("recommended").row(0, named=True)
    assert client.get(study).summary["recommended"]["l_max"] == best["l_max"]


def test_an_unseen_embryo_is_aligned_scored_and_compared(owner, client, run, tmp_path):
    other = client.coarsen(owner.upload(small_embryo(1), filename="=1+1")["id"], l_max=2)
    aligned = client.start("alignments", modes=other, reference=client.part(run, "modes"))
    score = client.wait(client.start("scores", model=client.part(run, "model"), modes=aligned))
    expected = client.load_model(run).score(client.load_modes(aligned))
    assert score.summary["errors"]["training"]["model"] == pytest.approx(expected["errors"]["training"]["model"])

    comparison = client.wait(client.start("analyses/comparison", modes=[other, aligned]))
    assert client.table(comparison, "tables/distances")["rotation_angle"][0] > 0
    overlay = owner.get(f"/v1/analyses/{comparison.id}/tables/overlay", params={"format": "csv"})
    assert set(pl.read_csv(overlay.content)["name"]) == {"'=1+1"}


@pytest.mark.parametrize(
    ("route", "options", "signature"),
    [
        ("figure", {"figure": "spectra", "format": "pdf"}, b"%PDF"),
        ("figure", {"figure": "map", "dpi": 50, "times": [300]}, b"\x89PNG"),
        ("movie", {"movie": "fields", "frames": 2, "dpi": 50}, (b"\0\0\0", b"GIF")),
    ],
)
def test_figures_and_movies_are_jobs_whose_file_is_kept(client, modes, tmp_path, route, options, signature):
    made = client.wait(client.start(f"analyses/{route}", modes=[modes], **options))
    assert client.download(made, made.summary["file"], tmp_path / "file").read_bytes().startswith(signature)


def test_a_figure_names_the_input_that_it_lacks(owner, client, run):
    refused = owner.post("/v1/analyses/figure", json={"figure": "model-maps", "modes": [client.part(run, "modes")]})
    assert (refused.status_code, "Give model" in refused.json()["detail"]) == (422, True)


@pytest.mark.parametrize(("to", "member"), [("vtk", ".pvd"), ("pyshtools", "rho")])
def test_fields_are_exported(owner, client, modes, to, member):
    made = client.wait(client.start("analyses/export", modes=modes, to=to, max_frames=2, rings=4))
    names = zipfile.ZipFile(io.BytesIO(owner.get(f"/v1/analyses/{made.id}/files/{to}.zip").content)).namelist()
    assert any(member in name for name in names)


def test_simulated_particles_are_a_dataset_like_any_other(client, run):
    dataset = client.part(run, "dataset")
    particles = client.start("particles", start=dataset, particles_per_cell=3, frames=20)
    modes = client.load_modes(client.coarsen(particles, l_max=2))
    assert modes.simulated
    assert set(modes.cell_counts) == {3 * client.load_cells(dataset).counts[0]}


def test_cuda_is_refused_in_words_where_there_is_none(owner, client, run):
    import torch

    model = owner.start("models", modes=[client.part(run, "modes")], device="cuda", method="isotropic")
    if torch.cuda.is_available():
        owner.finish(model)
    else:
        assert "CUDA" in owner.finish(model, "failed")["error"]["detail"]
