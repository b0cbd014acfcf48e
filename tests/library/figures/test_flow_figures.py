"""The figures of a flow show its tables, in the right place and direction, and nothing where no cells were seen."""

import re

import numpy as np
import pytest
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb

import morphomodes as mm
from morphomodes import analysis, figures
from morphomodes.figures import mollweide
from morphomodes.figures.defaults import spread_marks
from morphomodes.figures.flow.sheet import NO_FLOW
from morphomodes.figures.scale import UNSEEN
from morphomodes.figures.wording import measured
from tests.support.embryos import as_tracks, cap, observed, spinning
from tests.support.pictures import words

GREY = np.round(255 * np.array(to_rgb(UNSEEN)))


def turning(lowest):
    """Cells above a height, which turn anticlockwise about +z."""
    positions = observed(spinning(cap(400, lowest), np.arange(10), 0.02))
    return mm.learn_flow(mm.preprocess(as_tracks(positions), orient=False))


@pytest.fixture(scope="module")
def northern():
    return turning(0.0)


def test_a_map_is_grey_where_no_cells_were_seen_and_its_arrows_follow_the_cells(northern):
    axes = figures.flow_maps(northern, times=[4]).axes[0]
    image = np.asarray(axes.images[0].get_array())
    heights, grey = mollweide.pixels(len(image))[..., 2], (image == GREY).all(axis=2)
    assert grey[heights < -0.4].all()
    assert not grey[heights > 0.2].any()
    arrows = np.array([each for each in axes.collections if isinstance(each, LineCollection)][-1].get_segments())
    right, up = (arrows[:, 1] - arrows[:, 0]).T
    assert len(arrows) > 100
    assert (right > 10 * np.abs(up)).mean() > 0.95


def test_a_map_says_how_it_lies_in_the_microscope(northern):
    assert any("middle faces (1, 0, 0), up is (0, 0, 1) and right is (0, 1, 0)" in t for t in words(northern.plot()))


def test_a_small_cap_is_enlarged_in_the_middle_of_the_map():
    figure = figures.flow_maps(turning(0.85), times=[4])
    seen = (np.asarray(figure.axes[0].images[0].get_array()) != GREY).any(axis=2)
    assert seen[len(seen) // 2, len(seen)]
    assert 0.2 < seen.mean() < 0.5  # the cap is 7.5% of the sphere
    [middle] = re.findall(r"middle faces \((.*?)\).*Enlarged", " ".join(words(figure)).replace("−", "-"))
    assert np.array(middle.split(","), float) == pytest.approx([0, 0, 1], abs=0.05)


def test_a_path_ends_at_its_fate_and_is_flagged_if_it_leaves_the_data(northern):
    mark = spread_marks(northern)[2:3]
    figure = figures.flow_fate_maps(northern, mark)
    solid, dotted, _, start, fate = (line.get_xydata() for line in figure.axes[0].lines)
    assert (solid[0], solid[-1]) == (pytest.approx(start[0]), pytest.approx(fate[0], abs=1e-3))
    assert (fate[0, 0] > start[0, 0] + 0.02, len(dotted), "1?" in words(figure)) == (True, 1, False)
    assert "1?" in words(figures.draw_figure("flow-fates", flow=northern, positions=mark, end=20))
    assert "Origins at t = 0" in words(
        figures.draw_figure("flow-fates", flow=northern, start=9, end=0, region_radius=20)
    )


def test_the_curves_are_the_rates_and_body_axes_add_two_panels(northern):
    plain, dorsal = (figures.draw_figure("flow-rates", flow=northern, **axes) for axes in ({}, {"dorsal": (1, 0, 0)}))
    assert (len(plain.axes), len(dorsal.axes)) == (4, 6)
    assert plain.axes[0].lines[0].get_ydata() == pytest.approx(analysis.flow_rates(northern)["speed"].to_numpy())
    assert (plain.axes[3].get_ylabel(), plain.axes[3].lines[0].get_ydata().mean() > 0) == ("10⁻²/(time unit)", True)


@pytest.mark.parametrize("quantity", ["speed", "area_rate", "extension_rate", "rotation_rate"])
def test_the_maps_of_cells_that_only_wander_stay_pale_and_say_so(no_flow, quantity):
    figure = figures.flow_maps(no_flow, [5], quantity)
    assert np.asarray(figure.axes[0].images[0].get_array()).min() > 180
    assert any(NO_FLOW in text for text in words(figure))


def test_a_flow_with_no_program_has_a_picture_that_says_so(no_flow):
    assert any(text.startswith("None: no shared movement") for text in words(figures.flow_program_maps(no_flow)))


def test_wandering_alone_gives_a_matrix_that_damps_each_mode(no_flow):
    levels = figures.flow_matrices(no_flow, [5], l_max=2).axes[0].images[0].get_array()
    assert np.sign(np.diag(levels)).tolist() == [0] + [-1] * 8


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("flow-maps", {"flow": None}, r"Give flow \(made by learn_flow\)"),
        ("flow-maps", {"times": [99]}, "cells were seen from t = 0 to 9"),
        ("flow-maps", {"quantity": "heat"}, "'speed', 'area_rate'"),
        ("flow-rates", {"region_radius": 5}, "needs both"),
        ("flow-lines", {"start": 3, "end": 3}, "Widen the range"),
    ],
)
def test_a_request_that_a_flow_cannot_meet_says_why(northern, name, options, message):
    with pytest.raises(mm.ParameterError, match=message):
        figures.draw_figure(name, **{"flow": northern, **options})


def test_a_value_has_the_digits_that_its_error_allows():
    pairs = ((8.76, 0.31), (123.4, 22), (0.51234, 1e-5), (0, 0))
    said = [measured({"value": value, "error": error}, "s") for value, error in pairs]
    assert said == ["8.8 ± 0.3 s", "120 ± 20 s", "0.5123 ± 1×10⁻⁵ s", "0 ± 0 s"]
