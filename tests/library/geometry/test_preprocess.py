"""Pre-processing as a whole, on embryos whose motion is known."""

import io
import json

import numpy as np
import polars as pl
import pytest
from scipy.spatial.transform import Rotation

import morphomodes as mm
from tests.support.embryos import RADIUS, as_tracks, cap, from_table, observed, spin_rate, spinning

RATE, TIMES = 0.01, np.arange(40.0)


def turning(cells=400, lowest=-1.0, rate=RATE, times=TIMES, noise=0.3, thickness=3.0):
    return observed(spinning(cap(cells, lowest), times, rate), noise, thickness)


def prepared(positions, times=None, ids=None, parents=None, **options):
    return mm.preprocess(as_tracks(positions, times, ids, parents), orient=False, **options)


def velocity_error(cells):
    """Root mean square, over the true rate."""
    return np.sqrt(np.nanmean((cells.angular_velocities - RATE * np.cross([0, 0, 1], cells.directions)) ** 2)) / RATE


@pytest.fixture(scope="module")
def gastrula():
    return mm.simulate_gastrula(cells=300, frames=80, tracking_errors=0.02)


def test_noise_free_cells_are_recovered_far_from_the_origin_on_uneven_times():
    times = 100 + np.cumsum(np.random.default_rng(0).uniform(0.2, 2, 40))
    true = spinning(cap(200, 0.3), times, RATE)
    cells = prepared(observed(true) + 70_000 + times[:, None, None] * [0.3, 0, -0.2], times)
    np.testing.assert_allclose(cells.directions, true.reshape(-1, 3), atol=1e-5)
    assert velocity_error(cells) < 1e-3
    assert cells.radius == pytest.approx(RADIUS)
    np.testing.assert_array_equal(cells.times, times)
    assert not cells.quality.outliers.any()


@pytest.mark.parametrize("outliers", ["fence", "percentile"])
def test_motionless_cells_are_all_kept(outliers):
    cells = prepared(turning(rate=0, noise=0), outliers=outliers)
    assert cells.counts.tolist() == [400] * 40
    assert np.abs(cells.angular_velocities).max() < 1e-9
    assert cells.warnings == ()


@pytest.mark.parametrize(("slow", "noise"), [(0, 0), (0.002, 0.3)])
def test_a_fast_minority_keeps_its_flow(slow, noise):
    rates = np.where(np.arange(400) % 12 == 0, 0.06, slow)
    true = spinning(cap(400), TIMES, rates)
    weights = 1 - true[0, :, 2] ** 2
    cells = prepared(observed(true, noise))
    assert spin_rate(cells) == pytest.approx(np.average(rates, weights=weights), rel=0.01)
    assert "far faster" in cells.warnings[0]


def test_a_lone_racing_track_counts_for_density_but_not_for_flux():
    rates = np.full(400, RATE)
    rates[np.argmin(abs(cap(400)[:, 2]))] = 0.4
    cells = prepared(turning(rate=rates))
    assert cells.counts.tolist() == [400] * 40
    assert cells.quality.dropped["without_velocity"] == 40
    assert spin_rate(cells) == pytest.approx(RATE, rel=0.01)


def test_the_papers_percentile_drops_the_fastest_cells_and_with_them_real_flow():
    positions = turning(rate=np.random.default_rng(0).exponential(RATE, 400))
    cut, kept = prepared(positions, outliers="percentile"), prepared(positions)
    assert len(cut.frame) == 0.95 * len(kept.frame)
    assert spin_rate(cut) < 0.95 * spin_rate(kept)


def test_misplaced_cells_are_put_back_and_swapped_tracks_are_cut():
    clean = turning()
    faulty = clean.copy()
    faulty[10, :20] += [30, -20, 25]
    faulty[15, 20] = 1e4
    faulty[25:, 30:40] = clean[25:, 30:40][:, ::-1]
    cells, wanted = prepared(faulty), prepared(clean)
    assert cells.counts.tolist() == [400] * 40
    assert cells.quality.filled == 21
    assert cells.quality.outliers[25] == 10
    assert velocity_error(cells) < 1.1 * velocity_error(wanted)
    assert velocity_error(prepared(faulty, outliers="none")) > 10 * velocity_error(wanted)


def test_debris_is_dropped_and_a_second_layer_is_not():
    positions = turning()
    positions[:, :10] *= 3
    positions[:, 10:50] *= 0.85
    positions[:, 50] = 0
    cells = prepared(positions)
    assert cells.counts.tolist() == [389] * 40
    assert cells.quality.dropped["off_shell"] == 11 * 40


def test_a_cell_exactly_at_the_centre_is_dropped_even_without_the_fence():
    positions = turning()
    positions[:, 0] = 0
    cells = prepared(positions, centre=(0, 0, 0), outliers="none")
    assert cells.counts.tolist() == [399] * 40
    assert np.isfinite(cells.directions).all()


def test_short_gaps_are_filled_on_the_cells_path_and_long_ones_are_not():
    positions = turning(noise=0, thickness=0)
    whole = positions[11].copy()
    positions[10:13, :100] = positions[20:30, :50] = np.nan
    cells = prepared(positions)
    assert (cells.counts[11], cells.counts[25]) == (400, 350)
    np.testing.assert_allclose(np.sort(cells.directions[cells.frame == 11], 0), np.sort(whole / RADIUS, 0), atol=2e-4)
    assert velocity_error(cells) < 1e-2
    assert prepared(positions, fill_gaps=0).counts[11] == 300


def test_a_cell_that_was_seen_but_not_linked_is_not_counted_twice():
    ids = np.tile(np.arange(400), (40, 1))
    ids[12, :100] += 1000
    cells = prepared(turning(), ids=ids)
    assert cells.counts.tolist() == [400] * 40
    assert cells.quality.dropped["without_velocity"] == 100
    assert spin_rate(cells) == pytest.approx(RATE, rel=0.01)


def test_frames_with_a_handful_of_cells_borrow_their_centre():
    drift = TIMES[:, None] * [0.5, 0.2, -0.4]
    positions = turning(lowest=0.2) + drift[:, None]
    positions[0, 5:] = positions[10, 2:] = positions[20, 14:] = np.nan
    cells, fitted = (prepared(positions, fill_gaps=0, centring=centring) for centring in ("steady", "per-frame"))
    steps = np.linalg.norm(np.diff(cells.quality.centres - drift, axis=0), axis=1)
    assert steps[1:].max() < 0.1 < 1 < np.linalg.norm(np.diff(fitted.quality.centres - drift, axis=0), axis=1).max()
    assert "In 3 of 40 frames" in cells.warnings[0]


def test_a_jolt_of_the_stage_is_no_flow():
    positions = turning()
    calm = prepared(positions)
    positions[20:] += [40, 0, -25]
    jolted = prepared(positions)
    assert velocity_error(jolted) < 1.1 * velocity_error(calm)
    assert not jolted.quality.outliers.any()


def test_a_stage_that_shakes_by_less_than_the_fits_error_is_followed():
    shaking = np.random.default_rng(0).normal(0, 0.3, (40, 3))
    centres = prepared(turning(noise=0.1, thickness=8) + shaking[:, None]).quality.centres
    assert np.diff(centres - shaking, axis=0).std() < np.diff(shaking, axis=0).std() / 5


def test_a_fixed_centre_stays_where_it_is():
    positions = turning() + [5, 6, 7] + TIMES[:, None, None] * [0.1, 0, 0]
    np.testing.assert_allclose(prepared(positions, centring="fixed").quality.centres, [[6.95, 6, 7]] * 40, atol=0.6)
    np.testing.assert_array_equal(prepared(positions, centre="1,2,3").quality.centres, [[1, 2, 3]] * 40)


def test_each_kind_of_smoothing_lowers_the_error_and_can_be_turned_off():
    true = spinning(cap(400), TIMES, RATE)
    cells = {how: prepared(observed(true, noise=1), denoise=how) for how in ("wavelet", "tikhonov", "none")}
    errors = {how: (found.directions - true.reshape(-1, 3)).std() for how, found in cells.items()}
    assert max(errors["wavelet"], errors["tikhonov"]) < 0.7 * errors["none"]
    rough = prepared(observed(true, noise=1), denoise="none", smoothing=0)
    assert velocity_error(cells["none"]) < velocity_error(rough) / 3


def test_the_first_frames_centre_of_mass_or_a_given_axis_goes_to_z():
    tilt = Rotation.from_rotvec([2.0, -1.0, 0.3]).as_matrix()
    tracks = as_tracks(turning(lowest=0.2) @ tilt.T)
    cells = mm.preprocess(tracks)
    np.testing.assert_allclose(cells.directions[cells.frame == 0].mean(axis=0)[:2], 0, atol=1e-12)
    assert cells.quality.pole_strength == pytest.approx(0.6, abs=0.03)
    assert velocity_error(mm.preprocess(tracks, pole_axis=tuple(5 * tilt[:, 2]))) < 0.05


def test_an_ill_defined_pole_is_reported_until_an_axis_is_given():
    tracks = as_tracks(turning(rate=0))
    assert "pole is ill-defined" in mm.preprocess(tracks).warnings[0]
    assert mm.preprocess(tracks, pole_axis=(0, 0, -1)).warnings == ()


@pytest.mark.parametrize(("length", "time", "origin"), [(1e-6, 60.0, 0.0), (1e3, 1e-3, 0.0), (1.0, 1.0, 70_000.0)])
def test_units_and_origins_change_nothing_but_the_scale(gastrula, length, time, origin):
    table = gastrula.table.with_columns(pl.col("x", "y", "z") * length + origin, pl.col("t") * time + origin)
    usual, other = mm.preprocess(gastrula), mm.preprocess(from_table(table))
    np.testing.assert_allclose(other.directions, usual.directions, atol=1e-9)
    np.testing.assert_allclose(other.angular_velocities * time, usual.angular_velocities, atol=1e-10)
    np.testing.assert_array_equal(other.lineage, usual.lineage)
    assert other.radius == pytest.approx(usual.radius * length)
    assert other.quality.noise == pytest.approx(usual.quality.noise * length)


def test_ids_and_the_order_of_rows_change_neither_modes_nor_error_bars(gastrula):
    new = np.append(np.random.default_rng(0).permutation(gastrula.table["track_id"].max() + 1) * 7, -1)
    table = gastrula.table.with_columns(**{name: new[gastrula.table[name]] for name in ("track_id", "parent_track_id")})
    usual, other = (
        mm.coarsen(mm.preprocess(t)) for t in (gastrula, mm.Tracks(table.sample(fraction=1, shuffle=True, seed=0)))
    )
    np.testing.assert_allclose(other.replicates, usual.replicates, atol=1e-9 * abs(usual.values).max())


def test_turning_the_microscope_only_turns_the_cells(gastrula):
    turn = Rotation.from_rotvec([0.4, 2.0, -1.0]).as_matrix()
    turned = gastrula.table.select("x", "y", "z").to_numpy() @ turn.T
    table = gastrula.table.with_columns(**dict(zip("xyz", turned.T, strict=True)))
    usual, other = (mm.preprocess(tracks, orient=False) for tracks in (gastrula, from_table(table)))
    np.testing.assert_allclose(other.directions, usual.directions @ turn.T, atol=1e-9)
    np.testing.assert_allclose(other.angular_velocities, usual.angular_velocities @ turn.T, atol=1e-10)


def test_daughters_and_broken_tracks_stay_in_their_lineage():
    positions = turning(cells=150)
    ids = np.arange(150) + 1000 * ((TIMES[:, None].astype(int) + np.arange(150)) // 13)
    positions[(np.diff(ids, axis=0, prepend=ids[:1]) > 0) & (np.arange(150) % 2 == 0)] = np.nan
    far_daughter = np.where(TIMES[:, None] >= 20, -positions[:, 1], np.nan)[:, None]
    ids, parents = np.column_stack([ids, [99_999] * 40]), np.append([-1] * 150, 1)
    arguments = np.concatenate([positions, far_daughter], axis=1), None, ids, parents
    cells = prepared(*arguments)
    assert cells.summary()["lineages"] == 150
    for lineage in np.random.default_rng(0).permutation(150)[:50]:
        assert np.abs(cells.directions[cells.lineage == lineage, 2]).std() < 0.02
    assert prepared(*arguments, lineage_reach=0).summary()["lineages"] > 550


def test_parents_that_are_absent_or_circular_do_no_harm():
    parents = np.r_[1, 0, 2, 12345, [-1] * 396]
    assert prepared(turning(), parents=parents).summary()["lineages"] == 399


def test_the_quality_report_measures_the_embryo(gastrula):
    quality = mm.preprocess(gastrula).quality
    np.testing.assert_allclose(quality.radii, 320, rtol=0.01)
    np.testing.assert_allclose(quality.spread, 0.02, rtol=0.3)
    np.testing.assert_allclose(quality.growth_rate[8:-8], np.log(2) / 711, rtol=0.2)
    assert quality.cover[0] < 0.45 < 0.8 < quality.cover.max()
    assert prepared(turning(noise=0.5)).quality.noise == pytest.approx(0.5, rel=0.03)


def test_noise_is_not_stated_for_tracks_too_short_to_show_it():
    cells = prepared(turning(), ids=np.arange(400) + 1000 * (TIMES[:, None].astype(int) // 3))
    assert cells.quality.noise is None
    assert spin_rate(cells) == pytest.approx(RATE, rel=0.01)


@pytest.mark.parametrize("has_quality", [True, False])
def test_cells_survive_saving(gastrula, has_quality):
    cells = mm.preprocess(gastrula) if has_quality else mm.simulate_particles(particles=50, frames=5)
    file = io.BytesIO()
    cells.save(file)
    file.seek(0)
    loaded = mm.Cells.load(file)
    assert json.dumps(loaded.summary(), allow_nan=False) == json.dumps(cells.summary())
    assert (loaded.provenance, loaded.warnings, loaded.units) == (cells.provenance, cells.warnings, cells.units)
    np.testing.assert_array_equal(mm.coarsen(loaded).replicates, mm.coarsen(cells).replicates)
    assert "Simulated cells" in loaded._repr_html_()


def test_the_tracks_are_left_untouched_and_threads_change_nothing(monkeypatch):
    tracks = as_tracks(turning(cells=4000))
    before = tracks.table.to_numpy().copy()
    results = []
    for threads in "13":
        monkeypatch.setenv("MORPHOMODES_THREADS", threads)
        results.append(mm.preprocess(tracks).angular_velocities)
    np.testing.assert_array_equal(*results)
    np.testing.assert_array_equal(tracks.table.to_numpy(), before)


@pytest.mark.parametrize("fault", ["new ids", "turn"])
def test_a_frame_in_which_all_tracks_jump_is_cut_and_named(fault):
    positions = turning()
    if fault == "new ids":
        positions[25:] = np.roll(positions[25:], 7, axis=1)
    else:
        centre = positions[0].mean(axis=0)
        positions[25:] = (positions[25:] - centre) @ Rotation.from_rotvec([0, 0, 0.4]).as_matrix().T + centre
    cells = prepared(positions)
    assert velocity_error(cells) < 2 * velocity_error(prepared(turning()))
    named = {check["code"]: check["frames"] for check in cells.provenance["checks"] if check["frames"]}
    assert named == {"tracks-jump" if fault == "new ids" else "sudden-turn": [25]}


def test_noise_over_one_short_interval_is_no_jump():
    times = np.sort(np.r_[TIMES, 20.01])
    assert not any("jump" in warning for warning in prepared(turning(times=times), times).warnings)


def test_a_small_group_that_migrates_among_resting_cells_keeps_its_flow():
    start = cap(1000)
    rates = np.zeros(1000)
    rates[np.argsort(start[:, 0])[-6:]] = 0.04
    cells = prepared(observed(spinning(start, TIMES, rates), 0.1))
    assert cells.quality.dropped["too_fast"] == 0
    assert spin_rate(cells) == pytest.approx(np.average(rates, weights=1 - start[:, 2] ** 2), rel=0.02)
