"""An egg with two layers and a signal, through the API and the command: each answer is the library's."""

import io
import json
from types import SimpleNamespace

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import morphomodes as mm
from morphomodes.client import ServerError
from tests.support.site import morphomodes

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def egg(site, tmp_path_factory):
    file = tmp_path_factory.mktemp("egg") / "egg.csv"
    mm.simulate_gastrula(cells=400, frames=20, elongation=1.6, layers=2, cover="even", reporter=True).to_csv(file)
    with site.user().client() as client:
        dataset = client.upload(file, signals=["reporter"])
        modes, flow = client.coarsen(dataset, l_max=3), client.learn_flow([dataset])
        yield SimpleNamespace(client=client, dataset=dataset, modes=modes, flow=flow, file=file)


@pytest.mark.parametrize("inner", [False, True])
@pytest.mark.parametrize(
    ("query", "function"),
    [
        ("spectra", "spectra"),
        ("shape", "shape_measures"),
        ("shape-modes", "shape_modes"),
        ("signal-drift", "signal_drift"),
        ("fields", "field_grid"),
    ],
)
def test_modes_answer_for_all_cells_or_for_one_layer(egg, query, function, inner):
    modes = egg.client.load_modes(egg.modes)
    assert modes.surface.relief is not None
    layer = {"layer": list(modes.layers)[1]} if inner else {}
    expected = getattr(mm.analysis, function)(modes.of_layer(layer.get("layer")))
    assert_frame_equal(egg.client.table(egg.modes, query, **layer), expected, abs_tol=1e-18)


def test_a_flow_answers_for_one_layer_and_gives_the_slip_here_and_to_the_command(egg):
    flow = egg.client.load_flow(egg.flow)
    name, file = next(iter(flow.layers)), egg.file.with_name("flow.npz")
    flow.save(file)
    for query, options, expected in (
        ("rates", {"layer": name}, mm.analysis.flow_rates(flow.layers[name])),
        ("slip", {}, mm.analysis.flow_slip(flow)),
    ):
        assert_frame_equal(egg.client.table(egg.flow, query, **options), expected)
        printed = morphomodes("flow", file, query, *(f"--layer={each}" for each in options.values())).stdout
        assert (
            pl.read_csv(io.StringIO(printed)).select("^speed \\[.*$").to_series().to_list()
            == expected["speed"].to_list()
        )
    for item, query in ((egg.flow, "rates"), (egg.modes, "spectra")):
        with pytest.raises(ServerError, match=f"no layer 'yolk'. Choose from: {name}"):
            egg.client.table(item, query, layer="yolk")


def test_divisions_are_counted_in_a_job(egg):
    job, cells = egg.client.start("analyses/division", dataset=egg.dataset), egg.client.load_cells(egg.dataset)
    assert_frame_equal(egg.client.table(job, "tables/rates"), mm.analysis.turnover(cells))
    assert_frame_equal(egg.client.table(job, "tables/map"), mm.analysis.turnover_map(cells))


def test_inspect_names_the_surface_and_the_layers(egg):
    found = json.loads(morphomodes("inspect", egg.file, "--json").stdout)["suitability"]
    assert (found["surface"], len(found["layers"])) == ("ellipsoid", 2)
