"""What a map shows is where the field is."""

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from scipy.optimize import brentq

import morphomodes as mm
from morphomodes import analysis, figures
from morphomodes.analysis.occupancy import empty_below
from morphomodes.figures import mollweide, streamlines
from morphomodes.figures.scale import NEGATIVE
from morphomodes.sphere.smoothing import kernel_profile
from tests.support.embryos import cap
from tests.support.pictures import EVEN, pixels, steady, words


def on_map(figure, point):
    """Where a direction lies on a figure's only map, in inches from the lower left corner."""
    edge = figure.axes[0].patches[0]
    return edge.center + edge.height / 2 * mollweide.project(np.array(point, float))


def colour_at(figure, point):
    x, y = 100 * on_map(figure, point)
    return pixels(figure)[-round(y), round(x)]


def test_the_projection_solves_mollweides_equation():
    for point in cap(50):
        angle = brentq(lambda a, z=point[2]: 2 * a + np.sin(2 * a) - np.pi * z, -np.pi / 2, np.pi / 2)
        expected = 2 / np.pi * np.arctan2(point[1], point[0]) * np.cos(angle), np.sin(angle)
        assert mollweide.project(point) == pytest.approx(expected, abs=1e-5)


def test_unprojecting_undoes_projecting():
    points = cap(500)
    assert mollweide.unproject(*mollweide.project(points).T) == pytest.approx(points, abs=1e-4)


def test_streamlines_of_a_rotation_are_circles_in_its_sense_even_over_the_poles():
    axis = np.array([1.0, 0.0, 0.0])
    lines = streamlines.spaced_lines(lambda points: np.cross(axis, points), 0.2)
    assert max(np.abs(line[:, 2]).max() for line in lines) > 0.99
    for line in lines:
        assert np.ptp(line @ axis) < 2e-3
        assert (np.cross(line[:-1], line[1:]) @ axis > 0).all()


def test_streamlines_keep_apart_and_leave_no_large_gap():
    lines = streamlines.spaced_lines(lambda points: np.cross([0.3, 0.5, 0.8], points), 0.2)
    for index, line in enumerate(lines[1:], 1):
        assert (line @ np.concatenate(lines[:index]).T).max() < np.cos(0.1)
    assert (cap(2000) @ np.concatenate(lines).T).max(axis=1).min() > np.cos(0.3)


def test_a_zero_field_has_no_streamlines():
    assert streamlines.spaced_lines(np.zeros_like, 0.2) == []
    assert streamlines.short_lines(np.zeros_like, 50) == []


@pytest.mark.parametrize(("mode", "dense"), [("rho_1_0", [0.6, 0.05, 0.8]), ("rho_1_m1", [0.1, 0.99, 0.1])])
def test_the_map_is_dark_where_the_density_is_high(mode, dense):
    figure = figures.field_maps(steady(**{mode: EVEN / 2}), [0], streamlines=False, defects=False)
    assert colour_at(figure, dense).sum() + 200 < colour_at(figure, -np.array(dense)).sum()


def test_negative_density_has_its_own_colour_and_its_depth_is_stated():
    figure = figures.field_maps(steady(rho_1_0=EVEN), [0], streamlines=False, defects=False)
    assert colour_at(figure, [0.6, 0.1, -0.79]) == pytest.approx(255 * np.array(to_rgb(NEGATIVE)), abs=3)
    assert "negative to −0.73 (truncation)" in words(figure)  # 1 - sqrt(3)


def test_arrows_point_with_the_flow():
    northward = figures.field_maps(steady(j1_1_0=1.0), [0], defects=False)
    heads = np.array([path.vertices[:3] for path in northward.axes[0].collections[-1].get_paths()])
    assert len(heads) > 20
    assert (heads[:, 0, 1] > heads[:, 1:, 1].mean(axis=1)).all()


def test_no_streamline_jumps_across_the_map_at_its_edge():
    eastward = figures.field_maps(steady(j2_1_0=-1.0), [0], defects=False)
    steps = [np.diff(path.vertices, axis=0) for path in eastward.axes[0].collections[-2].get_paths()]
    assert np.nanmax(np.abs(np.concatenate(steps))) < 0.4


def test_defects_are_marked_by_sign_where_they_are():
    figure = figures.field_maps(steady(j2_2_2=1.0), [0], streamlines=False)
    marked = {line.get_marker(): line.get_xydata() for line in figure.axes[0].lines}
    assert (len(marked["o"]), len(marked["D"])) == (4, 2)
    for marker, point in (("o", [1, 0, 0]), ("o", [0, 1, 0]), ("D", [0, 0, 1]), ("D", [0, 0, -1])):
        assert np.linalg.norm(marked[marker] - on_map(figure, point), axis=1).min() < 0.02


def test_a_defect_in_an_empty_region_is_hollow():
    figure = figures.field_maps(steady(rho_1_0=EVEN / np.sqrt(3), j1_1_0=1.0), [0], streamlines=False)
    by_height = sorted(figure.axes[0].lines, key=lambda line: line.get_ydata()[0])
    assert [line.get_markerfacecolor() for line in by_height] == ["none", "white"]


@pytest.mark.parametrize("l_max", [2, 3, 4, 6])
@pytest.mark.parametrize("lowest", [0.95, 0.7, 0.3])
def test_ripples_opposite_a_cap_do_not_count_as_cells(l_max, lowest):
    directions, places = cap(2000, lowest), streamlines.even_points(2000)
    values = mm.cell_modes(directions, np.zeros_like(directions), np.zeros(2000, int), k=6, l_max=l_max)
    true = 4 * np.pi * kernel_profile(places @ directions.T, 6).mean(axis=1)
    among = analysis.field_values(values[0], places)[0] >= empty_below(mm.Modes([0], values))[0]
    assert not among[true < 1e-3].any()
    assert among[true > true.max() / 2].all()


def test_defects_of_evenly_spread_cells_are_all_among_cells():
    modes = steady(j2_2_2=1.0)
    assert mm.find_defects(modes)["among_cells"].to_list() == [True] * 18


@pytest.mark.parametrize(("amplitudes", "note"), [({}, "(no flux)"), ({"j1_2_0": 1.0}, "(degenerate flux)")])
def test_a_map_says_when_its_defects_cannot_be_counted(amplitudes, note):
    assert any(note in text for text in words(figures.field_maps(steady(**amplitudes), [1])))


def test_the_very_ends_of_a_fitted_series_are_marked_as_uncertain():
    fitted = steady(frames=80).replace(n_max=3)
    titles = [text.get_text() for text in figures.field_maps(fitted, [1, 2, 77, 78], defects=False).axes[0].texts]
    assert [title.endswith("flow uncertain") for title in titles] == [True, False, False, True]


def test_the_build_up_adds_one_degree_at_a_time():
    figure = figures.degree_build_up(steady(3, rho_3_0=0.1), streamlines=False, defects=False)
    spreads = [np.ptp(image.get_array()) for image in figure.axes[0].images]
    assert spreads[:2] == pytest.approx([0, 0], abs=1e-9)
    assert spreads[2] > 1
