"""Flows over HTTP: the queries and simulations give what the library gives."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import morphomodes as mm
from morphomodes.client import JobFailed
from tests.support.site import small_embryo

MARK = pl.read_csv(small_embryo()).row(0)[2:5]


@pytest.fixture(scope="module")
def client(finished):
    with finished.owner.client() as connected:
        yield connected


@pytest.fixture(scope="module")
def flow(client, finished):
    return client.load_flow(finished.run)


@pytest.mark.parametrize(
    ("query", "options"),
    [
        ("field", {"t": 100, "program": 1}),
        ("field", {"t": 0, "positions": [MARK]}),
        ("rates", {"dorsal": (1, 0, 0), "end": 100, "region_centre": MARK, "region_radius": 200}),
        ("fates", {"positions": np.array([MARK]), "end": 100}),
        ("fate-cells", {"positions": [MARK], "end": 100, "region_radius": 30}),
        ("lines", {"start": 50, "end": 100}),
        ("programs", {}),
        ("dispersal", {}),
        ("matrix", {"t": 100, "l_max": 1}),
    ],
)
def test_a_query_equals_the_library(client, finished, flow, query, options):
    expected = getattr(mm.analysis, f"flow_{query.replace('-', '_')}")(flow, **options)
    assert len(expected)
    assert_frame_equal(client.table(finished.flow, query, **options), expected)


def test_positions_and_speeds_come_with_their_units(finished):
    path, body = f"/v1/flows/{finished.flow}/field", {"positions": [MARK], "t": 0}
    units = finished.owner.ok("POST", path, json=body)["units"]
    assert (units["x"], units["speed"], units["area_rate"]) == ("µm", "µm/min", "1/min")
    assert finished.owner.post(path, json=body | {"format": "csv"}).text.startswith("t [min],x [µm],")
    refused = finished.owner.get(path, params={"t": 1e6})
    assert (refused.status_code, "cells were seen from" in refused.json()["detail"]) == (422, True)


def test_a_flow_takes_its_kernel_and_degrees_from_its_modes(client, finished, flow):
    assert client.learn_flow([finished.dataset], modes=[finished.modes]).job.reused_from
    assert (flow.simulate().l_max, client.load_flow(client.learn_flow([finished.dataset])).simulate().l_max) == (2, 4)


def test_the_modes_of_another_embryo_are_refused(client, finished):
    other = finished.owner.upload(small_embryo(1))["id"]
    with pytest.raises(JobFailed, match="own measured modes"):
        client.wait(client.learn_flow([other], modes=[finished.modes]))


@pytest.mark.parametrize(
    ("options", "roles"),
    [
        ({}, ["model"]),
        ({"remove_share": 0.1}, ["flow"]),
        ({"rotate_degrees": 10, "using": "matrix"}, ["model"]),
        ({"using": "flow"}, ["flow"]),
        ({"start": "run"}, ["flow", "dataset"]),
        ({"start": "modes"}, ["flow", "modes"]),
        ({"start": "run", "using": "matrix"}, ["model", "modes"]),
    ],
)
def test_a_run_is_simulated_by_its_flow_if_the_start_is_changed(client, finished, flow, options, roles):
    given = options | {"start": vars(finished).get(options.get("start")), "duration": 100}
    item = client.wait(client.simulate(finished.run, **given))
    assert [each.role for each in item.inputs] == roles
    model = flow if roles[0] == "flow" else client.load_model(finished.run)
    starts = [(client.load_cells if role == "dataset" else client.load_modes)(finished.run) for role in roles[1:]]
    expected = model.simulate(*starts, **{name: given[name] for name in given.keys() - {"start", "using"}})
    np.testing.assert_allclose(client.load_modes(item).values, expected.values, rtol=1e-9, atol=1e-18)


@pytest.mark.slow
def test_a_figure_and_a_report_take_a_flow(client, finished):
    figure = client.wait(client.start("analyses/figure", figure="flow-dispersal", flow=finished.flow, dpi=50))
    assert finished.owner.get(f"/v1/analyses/{figure.id}/files/flow-dispersal.png").content.startswith(b"\x89PNG")
    assert "Give flow" in finished.owner.post("/v1/analyses/figure", json={"figure": "flow-maps"}).json()["detail"]
    report = client.start("analyses/report", modes=[finished.modes], flow=finished.flow, report_figures=False)
    assert "flow-rates.csv" in client.wait(report).summary["files"]
