"""Signals, layers and tracks to leave out, from the page."""

from playwright.sync_api import expect

from tests.support.track_files import embryo, with_signals


def test_signals_a_layer_and_tracks_to_leave_out_reach_the_reader(browse, user):
    tab = browse(user)
    tab.add({"embryo.csv": with_signals(embryo()).drop("frame").write_csv().encode()})
    tab.has_state("Ready", "embryo.csv")
    tab.unfold("Shape, layers and signals")
    tab.unfold("Frames and rows to keep")
    tab.field("Signals").fill("gfp")
    tab.field("Layer column").select_option("tissue")
    tab.field("Tracks to leave out").fill("3,10-12")
    tab.field("Tracks to leave out").press("Enter")
    expect(tab.card("embryo.csv")).to_contain_text("positions in 4 tracks that")
    [inspection, *_] = user.ok("GET", "/v1/inspections")["items"]
    assert {"gfp", "layer"} <= set(
        user.ok("GET", f"/v1/inspections/{inspection['id']}")["summary"]["first_positions"][0]
    )
