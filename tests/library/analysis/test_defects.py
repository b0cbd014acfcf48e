import numpy as np
import polars as pl
import pytest
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import morphomodes as mm
from morphomodes.analysis import field_values
from morphomodes.analysis.defects.charts import fourier_series, to_sphere
from morphomodes.analysis.defects.search import rounding_error
from morphomodes.analysis.defects.taylor import expand
from morphomodes.data.layout import Layout
from tests.support.small_embryos import at_rest, cells_in_flow
from tests.support.vector_fields import dense_search, frames_of, gradient_of, polish

X, Y, Z = np.eye(3)
# The last ones carry the axes on to corners and edges of the search's cells, and on to the seams of its charts.
TURNS = [
    np.eye(3),
    *Rotation.random(2, rng=1).as_matrix(),
    *Rotation.from_euler("zyx", [[45, 0, 0], [0, 45, 0], [135, 0, 45], [22.5, 45, 0]], degrees=True).as_matrix(),
]


def positions(defects):
    return defects.select("x", "y", "z").to_numpy()


def assert_zeros(modes, expected):
    """Exactly these (point, charge, kind) are found, to 1e-8, however the sphere is turned."""
    points, charges, kinds = zip(*expected, strict=True)
    for turn in TURNS:
        found = mm.find_defects(modes.rotated(turn))
        distances, rows = KDTree(positions(found)).query(np.array(points) @ turn.T)
        assert found["status"].to_list() == ["ok"] * len(expected)
        assert distances.max() < 1e-8
        assert found["charge"][rows].to_list() == list(charges)
        assert found["kind"][rows].to_list() == list(kinds)


def merging_pair(s):
    return frames_of({"j1_1_1": 1, "j2_1_-1": s})


def test_the_papers_first_field_has_four_vortices_and_saddles_at_the_poles():
    vortices = [(point, 1, "vortex") for point in (X, -X, Y, -Y)]
    assert_zeros(frames_of({"j2_2_2": 1}), [*vortices, (Z, -1, "saddle"), (-Z, -1, "saddle")])


def test_the_papers_second_field_has_two_sources_two_sinks_and_two_saddles():
    # J = P grad(yz) + 0.1 r x grad((x^2 - y^2)/2), up to a factor. It vanishes at +-x, and four times more.
    modes = frames_of({"j1_2_-1": 1, "j2_2_2": 0.1})
    _, found = dense_search(modes.values)
    zeros = found[np.unique(found.round(6) + 0.0, axis=0, return_index=True)[1]]
    tops = [(p, 1, "sink" if p[1] * p[2] > 0 else "source") for p in zeros if abs(p[0]) < 0.5]
    assert len(tops) == 4
    assert_zeros(modes, [*tops, (X, -1, "saddle"), (-X, -1, "saddle")])


@pytest.mark.parametrize(
    ("amplitudes", "north", "south"),
    [
        ({"j1_1_0": 1}, "sink", "source"),
        ({"j2_1_0": 1}, "vortex", "vortex"),
        ({"j1_1_0": 1, "j2_1_0": 0.01}, "spiral", "spiral"),
    ],
)
def test_kinds_follow_the_jacobian(amplitudes, north, south):
    assert_zeros(frames_of(amplitudes, l_max=1), [(Z, 1, north), (-Z, 1, south)])


@pytest.mark.parametrize("degrees_apart", [120, 0.5, 0.01, 0.0005])
def test_a_close_pair_is_found_as_two(degrees_apart):
    x, s = np.sin(np.radians(degrees_apart) / 2), np.cos(np.radians(degrees_apart) / 2)
    assert_zeros(merging_pair(s), [((x, 0, s), 1, "sink"), ((-x, 0, s), 1, "source")])


@pytest.mark.parametrize("degrees_apart", [0.5, 0.001])
def test_a_close_pair_of_opposite_charges_does_not_cancel_unseen(degrees_apart):
    x = np.sin(np.radians(degrees_apart) / 2)
    modes = gradient_of(lambda a, b, c: b**2 + a**3 - 3 * x**2 * a, l_max=3)
    for turn in TURNS:
        found = mm.find_defects(modes.rotated(turn))
        distances, rows = KDTree(positions(found)).query(
            [[x, 0, np.sqrt(1 - x * x)], [-x, 0, np.sqrt(1 - x * x)]] @ turn.T
        )
        assert distances.max() < 1e-8
        assert found["kind"][rows].to_list() == ["source", "saddle"]


def test_the_merged_pair_is_one_zero_of_charge_two():
    assert_zeros(merging_pair(1), [(Z, 2, "higher-order")])


@pytest.mark.parametrize("l", [3, 4, 10])
def test_a_sectoral_harmonic_has_zeros_of_high_order_at_the_poles(l):
    around = [(np.cos(i * np.pi / l), np.sin(i * np.pi / l), 0) for i in range(2 * l)]
    poles = [(pole, 1 - l, "higher-order") for pole in (Z, -Z)]
    assert_zeros(frames_of({f"j2_{l}_{l}": 1}, l_max=l), [*poles, *[(point, 1, "vortex") for point in around]])


def test_three_zeros_in_the_act_of_meeting_are_one():
    assert_zeros(gradient_of(lambda x, y, z: z + x**2 / 2, l_max=2), [(Z, 1, "higher-order"), (-Z, 1, "source")])


def test_a_pair_in_the_act_of_meeting_is_a_zero_of_charge_zero():
    found = mm.find_defects(gradient_of(lambda x, y, z: y**2 + x**3, l_max=3)).filter(kind="higher-order").sort("z")
    assert found["charge"].to_list() == [0, 0]
    np.testing.assert_allclose(positions(found), [-Z, Z], atol=1e-8)


@pytest.mark.parametrize(
    "modes",
    [
        frames_of({"j1_2_0": 1}),
        frames_of({"j2_4_0": 1}),
        frames_of({"j1_2_0": 1, "j1_2_2": 1e-12}),
        gradient_of(lambda x, y, z: z**3),
        gradient_of(lambda x, y, z: (x * y) ** 2),
        gradient_of(lambda x, y, z: (z - 0.999) ** 2),
    ],
    ids=["equator", "three circles", "within rounding", "double line", "crossing lines", "small ring"],
)
def test_a_line_of_zeros_is_reported_as_degenerate(modes, caplog):
    for turn in TURNS[:3]:
        turned = modes.rotated(turn)
        found = mm.find_defects(turned)
        lines = found.filter(kind="degenerate")
        assert set(found["status"]) == {"degenerate"}
        assert lines["charge"].null_count() == len(lines) > 0
        assert np.abs(field_values(turned.values, positions(lines))[1]).max() < 1e-8
    assert "vanishes along a line" in caplog.text


def test_a_nearly_degenerate_field_is_still_resolved():
    on_equator = [(X, -1, "saddle"), (-X, -1, "saddle"), (Y, 1, "source"), (-Y, 1, "source")]
    assert_zeros(frames_of({"j1_2_0": 1, "j1_2_2": 1e-5}), [*on_equator, (Z, 1, "sink"), (-Z, 1, "sink")])


def test_zeros_that_rounding_error_blurs_do_not_pass_as_fine():
    found = mm.find_defects(frames_of({"j1_2_0": 1, "j1_2_2": 3e-9}).rotated(TURNS[1]))
    assert set(found["status"]) < {"unresolved", "degenerate"}
    assert found["track"].null_count() == len(found)


def test_a_zero_field_gets_one_row_that_says_so():
    found = mm.find_defects(frames_of({"j1_1_0": 1}, {}))
    assert found.filter(frame=1).select("kind", "status", "charge", "x").rows() == [("zero-field",) * 2 + (None,) * 2]
    assert found.filter(frame=0)["status"].to_list() == ["ok", "ok"]
    assert mm.find_defects(frames_of({})).schema == found.schema


def test_the_rounding_error_of_cells_at_rest_is_not_taken_for_a_flow():
    modes = mm.coarsen(cells_in_flow(at_rest, count=200, frames=10, jitter=0))
    assert modes.values[:, modes.layout.j1].any()
    assert mm.find_defects(modes)["status"].to_list() == ["zero-field"] * 10


@pytest.mark.parametrize(("amplitude", "radius"), [(1e-12, 300), (1e6, 1e-3), (1e-200, 1), (1e200, 1)])
def test_amplitude_and_radius_change_nothing(amplitude, radius):
    values = np.random.default_rng(3).normal(size=(1, 73))
    plain, scaled = mm.find_defects(mm.Modes([0], values)), mm.find_defects(mm.Modes([0], amplitude * values, radius))
    np.testing.assert_allclose(positions(scaled), positions(plain), atol=1e-12)
    assert scaled["kind"].equals(plain["kind"])


def test_density_divergence_and_curl_are_those_of_the_fields_at_the_defect():
    values = np.random.default_rng(4).normal(size=(3, 46)) + 9 * np.eye(46)[0]
    modes = mm.Modes([0, 1, 2], values, radius=7)
    found = mm.find_defects(modes).filter(frame=2)
    fields = mm.analysis.field_points(modes, t=2, points=positions(found))
    for column in ("density", "divergence", "curl", "latitude", "longitude"):
        np.testing.assert_allclose(found[column], fields[column], atol=1e-9)
    np.testing.assert_allclose(found["relative_density"], found["density"] * np.sqrt(4 * np.pi) / values[2, 0])


def test_the_position_error_is_the_scatter_of_the_defect_under_the_noise():
    rng, clean = np.random.default_rng(5), frames_of({"j1_1_0": 1, "j1_2_2": 0.15})
    noisy = clean.values + 1e-3 * rng.normal(size=(400, 1, 73))
    stated = mm.find_defects(clean.replace(replicates=noisy)).filter(pl.col("z") > 0.9)["position_error"].item()
    moved = mm.find_defects(mm.Modes(np.arange(400), noisy[:, 0])).filter(pl.col("z") > 0.9)
    assert stated == pytest.approx(np.sqrt(((90 - moved["latitude"]) ** 2).mean()), rel=0.1)


@pytest.mark.parametrize(("l_max", "count"), [pytest.param(4, 1000, marks=pytest.mark.slow), (2, 100), (7, 20)])
def test_no_zero_of_a_random_field_is_missed_doubled_or_misplaced(l_max, count):
    rng, layout = np.random.default_rng(l_max), Layout(l_max)
    slopes = rng.uniform(0, 3, (count, 1))
    values = rng.normal(size=(count, layout.size)) / np.maximum(layout.degrees, 1) ** slopes
    found = mm.find_defects(mm.Modes(np.arange(count), values))
    frame, points = found["frame"].to_numpy(), positions(found)
    assert set(found["status"]) == {"ok"}
    assert np.bincount(frame, found["charge"]).tolist() == [2] * count

    ours, theirs = KDTree(np.c_[points, 9 * frame]), dense_search(values)
    distances, rows = ours.query(np.c_[theirs[1], 9 * theirs[0]])
    assert distances.max() < 1e-8
    assert len(set(rows)) > 0.995 * len(found), "the dense search is too weak to prove anything"
    assert not ours.query_pairs(1e-6)
    polished, jacobians, _ = polish(values[frame], points, steps=1)
    assert np.abs(polished - points).max() < 1e-8
    eigenvalues = np.linalg.eigvals(jacobians)
    kinds = np.select(
        [np.linalg.det(jacobians) < 0, eigenvalues[:, 0].imag != 0, eigenvalues[:, 0].real > 0],
        ["saddle", "spiral", "source"],
        "sink",
    )
    assert found["kind"].to_list() == kinds.tolist()


def test_a_field_of_high_degree_is_resolved():
    values = np.random.default_rng(6).normal(size=(1, Layout(32).size))
    found = mm.find_defects(mm.Modes([0], values))
    assert set(found["status"]) == {"ok"}
    assert found["charge"].sum() == 2
    assert np.abs(field_values(values, positions(found))[1]).max() < 1e-10


@pytest.mark.parametrize("l_max", [1, 4, 20])
def test_the_bound_on_rounding_error_holds_on_both_charts(l_max):
    rng = np.random.default_rng(7)
    values = rng.normal(size=(1, Layout(l_max).size))
    series, angles = (
        fourier_series(values, Layout.of_size(values.shape[1]))[0],
        rng.uniform(-1, 1, (200, 2)) * [0.9, 2.5],
    )
    for chart in range(2):
        speeds = [np.hypot(*expand(series[chart], *at, 1.0, 0).ravel()) for at in angles]
        direct = np.linalg.norm(field_values(values[0], to_sphere(chart, *angles.T))[1], axis=1)
        assert np.abs(speeds - direct).max() < rounding_error(series)
