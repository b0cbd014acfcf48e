"""The map from the unit sphere to the embryo, against the geometry of spheres and spheroids."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from morphomodes.sphere.surface import Surface
from tests.support.embryos import cap
from tests.support.grid_reference import quadrature

TILT, CENTRE = Rotation.from_rotvec([0.5, -0.3, 0.2]).as_matrix(), np.array([500.0, -40.0, 7.0])
DIRECTIONS = cap(50)


def ellipsoid(*radii):
    return Surface(np.zeros(1), CENTRE[None], (TILT * radii)[None])


def test_a_sphere_has_its_radius_everywhere_and_at_every_time():
    sphere = Surface.sphere(300)
    np.testing.assert_allclose(sphere.positions(DIRECTIONS, 17.0), 300 * DIRECTIONS)
    assert sphere.areas(DIRECTIONS) == pytest.approx(np.full(50, 300**2))
    assert sphere.radius(-5.0) == pytest.approx(300)


@pytest.mark.parametrize("radii", [(200, 200, 200), (100, 150, 270)])
def test_positions_lie_on_the_ellipsoid_and_every_point_of_a_ray_gives_its_direction_back(radii):
    surface = ellipsoid(*radii)
    offsets = surface.positions(DIRECTIONS, 0.0) - CENTRE
    assert np.sum((offsets @ TILT / radii) ** 2, axis=1) == pytest.approx(1)
    for share in (0.5, 1, 1.2):
        np.testing.assert_allclose(surface.directions(CENTRE + share * offsets, 0.0), DIRECTIONS, atol=1e-13)
    assert surface.radius() ** 3 == pytest.approx(np.prod(radii))


@pytest.mark.parametrize(("equator", "pole"), [(100, 130), (100, 270), (200, 120)])
def test_the_areas_add_up_to_that_of_the_spheroid(equator, pole):
    eccentricity = np.sqrt(1 - (min(equator, pole) / max(equator, pole)) ** 2)
    if pole > equator:
        known = 2 * np.pi * (equator**2 + equator * pole * np.arcsin(eccentricity) / eccentricity)
    else:
        known = 2 * np.pi * (equator**2 + pole**2 * np.arctanh(eccentricity) / eccentricity)
    points, weights = quadrature(64)
    assert ellipsoid(equator, equator, pole).areas(points) @ weights == pytest.approx(known, rel=1e-10)


def test_vectors_are_the_derivative_of_positions_and_span_the_local_area():
    surface, east = ellipsoid(100, 150, 270), np.cross([0, 0, 1], DIRECTIONS)
    ahead, behind = (
        surface.positions(Rotation.from_rotvec([0, 0, turn]).apply(DIRECTIONS), 0.0) for turn in (1e-4, -1e-4)
    )
    along, across = (surface.vectors(DIRECTIONS, step, 0.0) for step in (east, np.cross(DIRECTIONS, east)))
    np.testing.assert_allclose(along, (ahead - behind) / 2e-4, atol=1e-5)
    spanned = np.linalg.norm(np.cross(along, across), axis=1) / np.sum(east**2, axis=1)
    np.testing.assert_allclose(surface.areas(DIRECTIONS), spanned)


def test_a_growing_drifting_surface_is_interpolated_between_its_times_and_held_beyond_them():
    surface = Surface(np.array([10.0, 20.0]), np.array([0 * CENTRE, CENTRE]), np.array([100 * TILT, 200 * TILT]))
    t = np.linspace(0, 30, 50)
    gone = np.clip(t / 10 - 1, 0, 1)
    positions = gone[:, None] * CENTRE + 100 * (1 + gone[:, None]) * DIRECTIONS @ TILT.T
    np.testing.assert_allclose(surface.positions(DIRECTIONS, t), positions)
    np.testing.assert_allclose(surface.directions(positions, t), DIRECTIONS, atol=1e-13)
    np.testing.assert_allclose([surface.radius(t), np.sqrt(surface.areas(DIRECTIONS, t))], [100 * (1 + gone)] * 2)


def test_a_depth_is_a_true_length_on_the_way_to_the_centre():
    surface, depths = ellipsoid(100, 150, 270), np.linspace(-20, 60, 50)
    on, under = surface.positions(DIRECTIONS, 0.0), surface.positions(DIRECTIONS, 0.0, depths)
    inward = (CENTRE - on) / np.linalg.norm(CENTRE - on, axis=1, keepdims=True)
    np.testing.assert_allclose(under, on + depths[:, None] * inward)
    np.testing.assert_allclose(surface.depths(under, 0.0), depths)
