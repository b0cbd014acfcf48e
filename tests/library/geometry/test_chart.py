"""The chart of equal areas, and lengths, fields and wandering on it, against the geometry of spheroids."""

import io
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.spatial.transform import Rotation

import morphomodes as mm
from morphomodes import analysis
from morphomodes.data.splines import Splines
from morphomodes.flow.drift import Drift
from morphomodes.flow.metric import Metric
from morphomodes.flow.paths import arrive, follow
from morphomodes.flow.wandering import Wandering
from morphomodes.sphere.harmonics import quadrature
from morphomodes.sphere.relief import even_relief
from morphomodes.sphere.surface import Surface
from tests.support.embryos import cap

EQUATOR, POLE = 100.0, 270.0
ECCENTRICITY = np.sqrt(1 - (EQUATOR / POLE) ** 2)
AREA = 2 * np.pi * (EQUATOR**2 + EQUATOR * POLE * np.arcsin(ECCENTRICITY) / ECCENTRICITY)
POINTS, TURN = cap(300), Rotation.from_rotvec([0.5, -0.9, 0.2]).as_matrix()


def shape(pear=0.0, growth=1.0):
    heights, axes = np.zeros((2, 16)), np.diag([EQUATOR, EQUATOR, POLE]) * np.array([1, growth])[:, None, None]
    heights[:, 12] = pear
    relief, areas = even_relief(axes, heights)
    return Surface(np.array([0.0, 1.0]), np.zeros((2, 3)), axes, relief, np.sqrt(areas / (4 * np.pi)))


EGG = shape()


def modes_on(surface, **modes):
    radius, bare = float(surface.radius(0.0)), mm.Modes([0, 1], np.zeros((2, 73)))
    values = np.zeros((2, 73))
    values[:, 0] = 1 / np.sqrt(4 * np.pi) / radius**2
    for label, value in modes.items():
        values[:, bare.labels.index(label)] = value
    return mm.Modes(bare.times, values, radius, shape=surface)


@pytest.mark.parametrize("pear", [0.0, 0.25])
def test_every_part_of_the_chart_has_the_same_true_area_and_leads_back_to_itself(pear):
    surface = shape(pear)
    np.testing.assert_allclose(surface.areas(POINTS, 0.0), surface.radius(0.0) ** 2, rtol=0.02)
    depths = np.linspace(-10, 40, len(POINTS))
    under = surface.positions(POINTS, 0.5, depths)
    np.testing.assert_allclose(surface.directions(under, 0.5), POINTS, atol=1e-12)
    np.testing.assert_allclose(surface.depths(under, 0.5), depths, atol=1e-9)


def test_a_zone_of_the_chart_holds_its_share_of_the_spheroid():
    [[_, _, z]] = EGG.positions(np.array([[0.8, 0, 0.6]]), 0.0)
    zone = quad(lambda h: 2 * np.pi * EQUATOR * np.sqrt(1 - (ECCENTRICITY * h / POLE) ** 2), z, POLE)[0]
    assert zone / AREA == pytest.approx(0.2, abs=1e-4)


def test_area_volume_and_axes_are_the_spheroids_as_it_grows():
    table = analysis.shape_measures(modes_on(shape(growth=1.5)))
    np.testing.assert_allclose(table["surface_area"], AREA * np.array([1, 1.5**2]), rtol=1e-6)
    np.testing.assert_allclose(table["enclosed_volume"], 4 / 3 * np.pi * EQUATOR**2 * POLE * np.array([1, 1.5**3]))
    assert table.select("long_axis", "short_axis").row(0) == pytest.approx((2 * POLE, 2 * EQUATOR))
    assert analysis.shape_measures(mm.Modes([0], np.ones((1, 10)), 3))["sphericity"][0] == pytest.approx(1)


def test_the_shapes_own_modes_are_those_of_its_radius():
    table = analysis.shape_modes(modes_on(EGG), end=0).filter(order=0)
    for degree, found in table.select("degree", "radius_mode").rows():
        legendre = np.polynomial.Legendre.basis(degree) * np.sqrt((2 * degree + 1) * np.pi)
        known = quad(lambda z, p=legendre: p(z) / np.sqrt((1 - z * z) / EQUATOR**2 + z * z / POLE**2), -1, 1)[0]
        assert found == pytest.approx(known, abs=0.05)


def test_fields_are_per_true_area_and_a_spin_has_its_true_speed_and_curl():
    surface, rate = shape(growth=1.5), 0.01
    spin = -rate * np.sqrt(4 * np.pi / 3) / (4 * np.pi * float(surface.radius(0.0)))
    table = analysis.field_points(modes_on(surface, j2_1_0=spin), points=POINTS.tolist(), t=1)
    places, flux = (table.select(f"{name}_{axis}" for axis in "xyz").to_numpy() for name in ("surface", "flux"))
    density, normals = 1 / (1.5**2 * AREA), places / np.array([EQUATOR, EQUATOR, POLE]) ** 2
    np.testing.assert_allclose(table["density"], density, rtol=1e-6)
    np.testing.assert_allclose(flux / density, rate * np.cross([0, 0, 1], places), atol=1e-4)
    np.testing.assert_allclose(table["flux_east"], np.linalg.norm(flux, axis=1))
    upright = normals[:, 2] / np.linalg.norm(normals, axis=1)
    np.testing.assert_allclose(table["curl"] / density, 2 * rate * upright, atol=1e-4)


def test_the_shape_turns_grows_shifts_and_is_stored_with_its_modes():
    modes, file = modes_on(shape(0.25, 1.5)), io.BytesIO()
    modes.rotated(TURN).resized(2 * modes.radius).shifted(7).save(file)
    file.seek(0)
    moved = mm.Modes.load(file).surface.positions(POINTS @ TURN.T, 7.5)
    np.testing.assert_allclose(moved, 2 * modes.surface.positions(POINTS, 0.5) @ TURN.T, atol=1e-8)


def test_distances_are_those_along_the_spheroid():
    metric, east, pole = Metric(EGG), np.array([[1.0, 0, 0], [0, 1, 0]]), np.array([0.0, 0, 1])
    meridian = quad(lambda a: np.hypot(EQUATOR * np.cos(a), POLE * np.sin(a)), 0, np.pi / 2)[0]
    found = metric.distances(east[0], np.array([east[1], pole])) * EGG.radius(0.0)
    assert found == pytest.approx([EQUATOR * np.pi / 2, meridian], rel=0.02)


def test_the_coupling_of_harmonics_is_the_integral_of_their_true_gradients():
    nodes, weights = quadrature(60)
    normals = EGG.normals(nodes, 0.0)
    gradients = np.linalg.inv(EGG.jacobians(nodes, 0.0))[:, 2] * np.sqrt(
        3 / (4 * np.pi)
    )  # of Y_1_0, continued linearly
    along = np.sum(gradients**2, axis=1) - np.sum(gradients * normals, axis=1) ** 2 / np.sum(normals**2, axis=1)
    assert Metric(EGG).coupling(2, 2)[2, 2] == pytest.approx(along @ weights * EGG.radius(0.0) ** 2, rel=1e-3)


def test_walkers_spread_alike_in_true_lengths_and_an_even_cover_stays_even():
    still = Drift(Splines(0.0, 1.0, 40), np.zeros((1, 40, 3, 4)))
    wandering = Wandering(np.array([1e-3]), np.array([1e-9]), *np.ones((4, 1)), Metric(EGG))
    rng, start = np.random.default_rng(0), np.tile([1.0, 0, 0], (4000, 1))
    ends = EGG.positions(arrive(follow(still, start, 0, 1, wandering, rng)).directions[0], 0.0)
    assert ends[:, 1:].var(axis=0) == pytest.approx([2e-3 * EGG.radius(0.0) ** 2] * 2, rel=0.07)
    lively = replace(wandering, dispersals=np.array([0.2]))
    heights = arrive(follow(still, cap(8000), 0, 1, lively, rng)).directions[0, :, 2]
    assert np.mean(heights**2) == pytest.approx(1 / 3, abs=0.012)
