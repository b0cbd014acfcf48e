"""A run's flow on its page."""

import polars as pl
import pytest
from playwright.sync_api import expect

from tests.support.site import QUICK, small_embryo

MARK = pl.read_csv(small_embryo()).row(0)[2:5]


@pytest.fixture(scope="module")
def owner(site):
    return site.user()


@pytest.fixture(scope="module")
def run(owner):
    return owner.start("runs", datasets=[owner.upload()["id"]], until="flow", **QUICK)


def opened(browse, user, run):
    tab = browse(user, f"/#/{run['job']['project']}/runs/{run['id']}")
    tab.unfold("Ask the flow")
    return tab


def fill(tab, label, values):
    for axis, value in zip("xyz", values, strict=True):
        tab.field(label).get_by_label(axis, exact=True).fill(str(value))


def test_the_fate_of_a_marked_position_comes_as_a_table_a_file_and_a_figure(browse, owner, run):
    tab = opened(browse, owner, run)
    [flow] = owner.ok("GET", "/v1/flows")["items"]
    expect(tab.field("Flow")).to_contain_text(flow["summary"]["verdict"])
    assert tab.download("flow.npz").path().read_bytes() == owner.get(f"/v1/flows/{flow['id']}/files/flow.npz").content
    tab.button("Show the fates").click()
    tab.alerts("“Marked position” is empty")

    fill(tab, "Marked position", MARK)
    tab.field("End").fill("300")
    tab.button("Show the fates").click()
    expect(tab.page.get_by_role("img", name="Figure of the fates")).to_be_visible()
    expected = owner.post(f"/v1/flows/{flow['id']}/fates", json={"positions": [MARK], "end": 300, "format": "csv"})
    expect(tab.field("Fates")).to_contain_text("fate x [µm]")
    expect(tab.field("Fates")).to_contain_text(f"{pl.read_csv(expected.content)['fate_x [µm]'][0]:.4g}")
    assert tab.download("Download all columns (CSV)").path().read_bytes() == expected.content
    assert tab.download("Download the figure").path().read_bytes().startswith(b"\x89PNG")
    assert [item["job"]["task"] for item in owner.ok("GET", "/v1/analyses")["items"]] == ["report"]

    tab.field("End").fill("900")
    tab.button("Show the fates").click()
    expect(tab.field("Flow")).to_contain_text("its fate is a guess")


def test_a_viewer_asks_for_the_speed_of_convergence(browse, site, owner, run):
    viewer = site.user()
    owner.ok("PUT", f"/v1/projects/{run['job']['project']}/members/{viewer.name}", json={"role": "viewer"})
    tab = opened(browse, viewer, run)
    fill(tab, "Dorsal direction", (1, 0, 0))
    tab.button("Show the rates").click()
    expect(tab.field("Rates")).to_contain_text("convergence speed [µm/min]")
    expect(tab.field("Flow")).to_contain_text("Editors can also draw")


def test_the_form_takes_a_dorsal_direction_and_the_flow_is_a_step(browse, idle_user):
    run = idle_user.start("runs", datasets=[idle_user.upload()["id"]], dorsal=[0, 2, 0])
    tab = browse(idle_user, f"/#/{run['job']['project']}/runs/{run['id']}")
    expect(tab.field("Steps")).to_contain_text("Learn the flow")
    tab.button("Change and run again").click()
    expect(tab.field("Dorsal direction").get_by_label("y", exact=True)).to_have_value("2")
