import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import morphomodes as mm
from morphomodes.coarsening import halves
from morphomodes.data import chebyshev
from morphomodes.data.layout import Layout


def orbiting_cells(times, count=400, seed=0, radius=250.0):
    """Cells that start on a cap, and each circle an axis of their own at an even pace."""
    rng = np.random.default_rng(seed)
    start = rng.normal(size=(count, 3)) + np.array([0, 0, 1.5])
    start /= np.linalg.norm(start, axis=1, keepdims=True)
    spin = 0.01 * (rng.normal(size=(count, 3)) + np.array([1, 0, 0]))
    r = np.concatenate([Rotation.from_rotvec(spin * t).apply(start) for t in times])
    v = np.cross(np.tile(spin, (len(times), 1)), r)
    frame, lineage = np.divmod(np.arange(len(r)), count)
    return mm.Cells(np.asarray(times, float), frame, r, v, lineage, radius)


@pytest.fixture(scope="module")
def cells():
    return orbiting_cells(np.arange(100.0))


def test_modes_are_the_unit_sphere_sums_in_physical_units(cells):
    modes = mm.coarsen(cells)
    bare = mm.cell_modes(cells.directions, cells.angular_velocities, cells.frame)
    np.testing.assert_allclose(modes.raw, bare / np.where(np.arange(73) < 25, 250**2, 250), atol=1e-18)
    assert modes.values[:, 0] == pytest.approx(1 / (np.sqrt(4 * np.pi) * 250**2), abs=1e-18)
    assert modes.compression_ratio == pytest.approx(3 * 400 * 100 / (73 * 16))


@pytest.mark.parametrize("times", [np.arange(100.0), np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 100))])
def test_j1_by_continuity_equals_the_measured_j1_when_no_cell_is_lost(times):
    cells = orbiting_cells(times)
    implied, measured = mm.coarsen(cells), mm.coarsen(cells, j1="measured")
    assert implied.j1_mismatch < 1e-3
    assert not np.array_equal(implied.values, measured.values)
    np.testing.assert_allclose(implied.values, measured.values, atol=5e-3 * np.abs(measured.values[:, 25:49]).max())


def test_tracks_whose_velocities_contradict_their_positions_are_warned_of(cells):
    backward = mm.Cells(cells.times, cells.frame, cells.directions, -cells.angular_velocities, cells.lineage)
    assert any("differs by 200%" in warning for warning in mm.coarsen(backward).warnings)
    assert mm.coarsen(cells).warnings == ()


def test_a_rigid_spin_is_not_blamed_on_lost_tracks():
    rng, times = np.random.default_rng(0), np.arange(30.0)
    start = rng.normal(size=(3000, 3))
    r = np.concatenate([Rotation.from_rotvec([0, 0, 0.05 * t]).apply(start) for t in times])
    r /= np.linalg.norm(r, axis=1, keepdims=True)
    frame, lineage = np.divmod(np.arange(len(r)), 3000)
    modes = mm.coarsen(mm.Cells(times, frame, r + 0.1 * rng.normal(size=r.shape), np.cross([0, 0, 0.05], r), lineage))
    assert (modes.j1_mismatch > 0.5, modes.warnings) == (True, ())


@pytest.mark.parametrize("regional", [False, True])
def test_untracked_cells_are_warned_of_where_they_would_bend_the_flux(cells, regional):
    untracked = cells.directions[:, 0] > 0.3 if regional else cells.lineage % 4 == 0
    velocities = np.where(untracked[:, None], np.nan, cells.angular_velocities)
    modes = mm.coarsen(mm.Cells(cells.times, cells.frame, cells.directions, velocities, cells.lineage))
    assert any("have no velocity" in warning for warning in modes.warnings) == regional


def test_the_spectral_derivative_is_that_of_a_closed_form():
    times = np.linspace(3, 11, 400)
    series = chebyshev.fit(times, np.sin(times)[:, None], 25)
    slope = chebyshev.design_matrix(times, 25) @ chebyshev.derivative(times, series)
    np.testing.assert_allclose(slope[:, 0], np.cos(times), atol=1e-10)


@pytest.mark.parametrize(("frames", "degree"), [(3, 2), (31, 8), (90, 14), (420, 30), (5000, 30)])
def test_the_default_degree_follows_the_number_of_frames(frames, degree):
    assert chebyshev.choose_degree(np.arange(float(frames))) == (degree, [])


def test_a_degree_that_the_frames_cannot_determine_is_refused_or_warned_of():
    for asked in (30, 31):
        with pytest.raises(mm.ParameterError, match="choose 8 or less"):
            chebyshev.choose_degree(np.arange(31.0), asked)
    assert "magnifies noise" in chebyshev.choose_degree(np.arange(90.0), 38)[1][0]
    degree, [warning] = chebyshev.choose_degree(np.r_[0:200, 600:800].astype(float))
    assert degree < 15
    assert "unevenly spaced" in warning


def test_the_halves_are_balanced_and_uncorrelated():
    signs = 2 * halves.membership() - 1
    np.testing.assert_array_equal(signs.sum(axis=1), 0)
    np.testing.assert_array_equal(signs @ signs.T, 32 * np.eye(16))


def test_a_half_has_the_modes_of_its_own_cells(cells):
    half = halves.membership()[5][halves.deal(cells.lineage, seed=3)] == 1
    expected = mm.cell_modes(cells.directions[half], cells.angular_velocities[half], cells.frame[half])
    np.testing.assert_allclose(mm.coarsen(cells, seed=3, radius=1).raw_replicates[5], expected, atol=1e-14)


def test_error_bars_match_the_scatter_between_independent_embryos():
    embryos = [mm.coarsen(orbiting_cells(np.arange(0, 100.0, 5), seed=seed)) for seed in range(30)]
    scatter = np.var([modes.values for modes in embryos], axis=0, ddof=1)
    claimed = np.mean([modes.errors**2 for modes in embryos], axis=0)
    for field in ("rho", "j1", "j2"):
        part = Layout(4).varying(field)
        assert np.sqrt(claimed[:, part].sum() / scatter[:, part].sum()) == pytest.approx(1, abs=0.1)


def test_one_lineage_gives_no_error_bars_and_says_so(cells):
    modes = mm.coarsen(
        mm.Cells(cells.times, cells.frame, cells.directions, cells.angular_velocities, 0 * cells.lineage)
    )
    assert modes.errors is None
    assert "no error bars" in modes.warnings[0]


def test_a_frame_without_velocities_does_not_pull_the_flux_to_zero(cells):
    velocities = np.where((cells.frame == 50)[:, None], np.nan, cells.angular_velocities)
    gapped = mm.coarsen(mm.Cells(cells.times, cells.frame, cells.directions, velocities, cells.lineage, 250.0))
    whole = mm.coarsen(cells)
    np.testing.assert_allclose(gapped.raw[50], whole.raw[50], atol=1e-3 * np.abs(whole.raw[50, 25:]).max())


def test_a_nearly_empty_first_frame_does_not_ring_through_the_series(cells):
    kept = (cells.frame > 0) | (cells.lineage < 4)
    columns = cells.frame, cells.directions, cells.angular_velocities, cells.lineage
    sparse, whole = mm.coarsen(mm.Cells(cells.times, *(column[kept] for column in columns), 250.0)), mm.coarsen(cells)
    unweighted = chebyshev.compress(sparse.times, sparse.raw, sparse.layout, sparse.n_max, 250.0)
    errors = [np.linalg.norm((values - whole.values)[:, 25:49]) for values in (sparse.values, unweighted)]
    assert errors[0] < errors[1] / 3
    assert errors[0] < np.linalg.norm(sparse.errors[:, 25:49]), "what error is left must show in the error bars"


def test_degrees_that_the_kernel_removes_are_warned_of(cells):
    assert "from 7 up" in mm.coarsen(cells, l_max=9).warnings[0]
    assert mm.coarsen(cells, l_max=32, k=100).values.shape == (100, 3265)


def test_modes_between_frames_come_from_the_series(cells):
    between = mm.coarsen(orbiting_cells([49.5, 50.0, 50.5])).raw[0]
    modes = mm.coarsen(cells)
    np.testing.assert_allclose(modes.at(49.5).values[0], between, atol=1e-3 * np.abs(between[1:]).max())
    with pytest.raises(mm.ParameterError, match="0 to 99"):
        modes.at(100)


def test_saved_modes_load_whole(cells, tmp_path):
    modes = mm.coarsen(cells).replace(name="<b>", warnings=("Careful.",), units=mm.Units("µm", "min"))
    modes.save(tmp_path / "any.name")
    loaded = mm.Modes.load(tmp_path / "any.name")
    assert (loaded.summary(), loaded.provenance, loaded.warnings) == (modes.summary(), modes.provenance, ("Careful.",))
    np.testing.assert_array_equal(loaded.raw_replicates, modes.raw_replicates)
    assert "&lt;b&gt;" in loaded._repr_html_()


def test_a_damaged_foreign_or_newer_file_is_refused_with_the_cause(cells, tmp_path):
    from morphomodes.core import archive

    (tmp_path / "damaged").write_bytes(b"PK\x03\x04 and no more")
    archive.write(tmp_path / "foreign", "model", 1, {}, {})
    archive.write(tmp_path / "newer", "modes", 99, {}, {})
    for name, cause in [("damaged", "damaged"), ("foreign", "holds morphomodes.model"), ("newer", "Upgrade")]:
        with pytest.raises(mm.FormatError, match=cause):
            mm.Modes.load(tmp_path / name)


@pytest.mark.parametrize(
    ("times", "values", "cause"),
    [
        ([0, 1], np.zeros((2, 72)), "entries"),
        ([0, 1], np.zeros((3, 73)), "frames, modes"),
        ([1, 0], np.zeros((2, 73)), "backward"),
        ([0, 1], np.full((2, 73), np.nan), "NaN"),
    ],
)
def test_modes_refuse_arrays_that_do_not_fit(times, values, cause):
    with pytest.raises(mm.DataError, match=cause):
        mm.Modes(times, values)
