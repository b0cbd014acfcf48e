"""Alignment undoes a known rotation, rescaling and shift, and says when it cannot."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import morphomodes as mm
from morphomodes.data.layout import Layout
from morphomodes.studies.alignment import best_rotation

TIMES = np.linspace(0, 100, 51)


def made_up(seed=0, times=TIMES, l_max=4, radius=1.0):
    """Smooth random modes with no symmetry at all, and no pole."""
    layout, rng = Layout(l_max), np.random.default_rng(seed)
    phases = times[:, None, None] * np.array([0.02, 0.05, 0.09]) + rng.uniform(0, 7, (layout.size, 3))
    values = np.sin(phases).sum(axis=2) / radius ** np.where(layout.fields == 0, 2, 1)
    return mm.Modes(times, values, radius)


@pytest.fixture(scope="module")
def gastrulae():
    return [mm.coarsen(mm.preprocess(mm.simulate_gastrula(cells=1500, frames=60, seed=seed))) for seed in (1, 2)]


@pytest.mark.parametrize(
    ("seed", "l_max"), [(0, 1), (1, 2), (2, 4), (3, 4), (4, 4), pytest.param(5, 10, marks=pytest.mark.slow)]
)
def test_any_rotation_is_found(seed, l_max):
    reference, turn = made_up(seed, l_max=l_max), Rotation.random(rng=seed).as_matrix()
    np.testing.assert_allclose(best_rotation(reference.rotated(turn), reference), turn.T, atol=1e-6)


@pytest.mark.parametrize("clock", [0.0, -13.7, 5000.0])
def test_rotation_radius_and_start_are_undone_at_another_frame_rate(clock):
    times, turn = np.linspace(21.3, 118, 130), Rotation.from_rotvec([2.5, 0.5, -1]).as_matrix()
    other = made_up(times=times, radius=250.0).rotated(turn).replace(times=times + clock)
    aligned = mm.align(other, made_up(radius=300.0))
    wanted, record = made_up(times=times, radius=300.0), aligned.provenance["align"]
    np.testing.assert_allclose(aligned.times, times, atol=1e-3)
    np.testing.assert_allclose(aligned.values, wanted.values, atol=1e-4 / 300)
    assert (aligned.radius, record["radius_before"], aligned.warnings) == (300, 250, ())
    assert record["time_shift"] == pytest.approx(-clock, abs=1e-3)
    assert record["distance"] < 1e-4 < 1 < record["distance_before"]
    json.dumps(record, allow_nan=False)


def test_two_gastrulae_come_to_differ_by_their_sampling_noise_and_keep_their_halves(gastrulae):
    first, second = gastrulae
    aligned = mm.align(second.rotated(Rotation.from_rotvec([1, 2, 0]).as_matrix()), first)
    rho = first.layout.rho
    noise = np.sqrt(np.sum(first.errors[:, rho] ** 2 + aligned.errors[:, rho] ** 2))
    assert np.linalg.norm((aligned.values - first.values)[:, rho]) < 1.5 * noise
    assert abs(aligned.provenance["align"]["time_shift"]) < 12
    assert aligned.summary()["sampling_error"] == pytest.approx(second.summary()["sampling_error"])
    assert aligned.j1_mismatch == pytest.approx(second.j1_mismatch)


def test_each_part_can_be_turned_off():
    other = made_up(times=TIMES + 10, radius=2.0).replace(times=TIMES)
    untouched = mm.align(other, made_up(), align_rotation=False, align_radius=False, align_time=False)
    np.testing.assert_array_equal(untouched.values, other.values)
    np.testing.assert_array_equal(untouched.times, other.times)
    np.testing.assert_allclose(mm.align(other, made_up(), align_rotation=False).times, TIMES + 10, atol=1e-3)


def test_unrelated_embryos_are_a_poor_match():
    assert "is poor" in mm.align(made_up(1), made_up(2)).warnings[0]


def test_an_embryo_with_an_axis_of_symmetry_is_ambiguous():
    modes = made_up()
    axial = modes.replace(values=modes.values * (modes.layout.orders == 0))
    aligned = mm.align(axial.rotated(Rotation.from_rotvec([1, 1, 0]).as_matrix()), axial)
    np.testing.assert_allclose(aligned.values, axial.values, atol=1e-5)
    assert "ambiguous" in aligned.warnings[0]


def test_a_shift_that_runs_into_its_limit_is_reported():
    later = made_up(times=TIMES + 15).replace(times=TIMES)
    assert "largest shift" in mm.align(later, made_up(), min_overlap=0.9).warnings[-1]


def test_an_embryo_without_structure_is_left_as_it_is():
    blank = mm.Modes(TIMES, np.tile(np.eye(73)[0], (51, 1)))
    record = mm.align(blank, blank).provenance["align"]
    assert (record["time_shift"], record["angle"]) == (0, 0)


@pytest.mark.parametrize(
    ("other", "options", "cause"),
    [
        (made_up().replace(units=mm.Units("µm", "min")), {}, "counts time in 'min'"),
        (made_up(times=TIMES[:1]), {}, "single frame"),
        (made_up(times=TIMES + 500), {"align_time": False}, "do not overlap"),
    ],
)
def test_embryos_that_cannot_be_compared_are_refused(other, options, cause):
    with pytest.raises(mm.DataError, match=cause):
        mm.align(other, made_up().replace(k=6.0), **options)
