import io

import numpy as np
import polars as pl
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

import morphomodes as mm
from morphomodes import analysis
from morphomodes.analysis.defects.correlation import correlate, effective_size
from tests.support.pictures import EVEN, steady
from tests.support.vector_fields import frames_of, gradient_of


@pytest.fixture(scope="module")
def passing_pairs():
    """A source and a saddle at each pole, at x = +-sqrt(e/3), while e > 0: for 4.5 < t < 15.5. Density rises with z."""
    times = np.arange(21.0)
    still, shift = gradient_of(lambda x, y, z: y**2 + x**3, 3).values, gradient_of(lambda x, y, z: -x, 3).values
    values = still + (0.05 * (1 - ((times - 10) / 5.5) ** 2))[:, None] * shift
    values[:, [0, 2]] = 1, 0.5
    return mm.Modes(times, values)


@pytest.fixture(scope="module")
def stored(passing_pairs):
    file = analysis.encode_table(mm.find_defects(passing_pairs), "parquet", mm.Units())
    return pl.read_parquet(io.BytesIO(file))


def test_pairs_are_created_and_annihilated_where_and_when_the_closed_form_says(stored):
    events = analysis.defect_events(stored).sort("t", "z")
    assert events.select("event", "t_low", "t_high", "frame").rows() == (
        [("creation", 4, 5, 5)] * 2 + [("annihilation", 15, 16, 16)] * 2
    )
    np.testing.assert_allclose(events.select("x", "y", "z"), [[0, 0, -1], [0, 0, 1]] * 2, atol=1e-8)
    assert events["tracks"][:2].equals(events["tracks"][2:])
    charges = dict(analysis.defect_tracks(stored).select("track", "charge").rows())
    assert all(sorted(charges[int(track)] for track in pair.split()) == [-1, 1] for pair in events["tracks"])


def test_tracks_know_their_lifetime_origin_and_fate(stored):
    tracks = analysis.defect_tracks(stored)
    assert tracks["track"].to_list() == list(range(10))
    assert tracks.select("lifetime", "origin", "fate").rows() == (
        [(20, "first frame", "last frame")] * 6 + [(10, "creation", "annihilation")] * 4
    )
    assert analysis.defect_tracks(stored, start=9, end=9, min_latitude=60)["lifetime"].to_list() == [10, 10]


def test_counts_cover_every_frame_even_where_nothing_passes(stored):
    assert analysis.defect_counts(stored)["count"].to_list() == [6] * 5 + [10] * 11 + [6] * 5
    polar = analysis.defect_counts(stored, near=(0, 0, 5), within=20, end=6)
    assert polar.select("count", "positive", "negative").rows() == [(0, 0, 0)] * 5 + [(2, 1, 1)] * 2


@pytest.mark.parametrize(
    ("options", "rule"),
    [
        ({"start": 3, "end": 7}, lambda row: 3 <= row["t"] <= 7),
        ({"charge": -1}, lambda row: row["charge"] == -1),
        ({"kind": "source,sink"}, lambda row: row["kind"] != "saddle"),
        ({"near": "0,3,0", "within": 60}, lambda row: row["y"] > 0.5),
        ({"max_latitude": -30}, lambda row: row["z"] < -0.5),
        ({"min_density": 0.4}, lambda row: row["density"] >= 0.4),
        ({"min_relative_density": 0.5}, lambda row: 1 + np.sqrt(3) / 2 * row["z"] >= 0.5),
        ({"min_lifetime": 10.5}, lambda row: abs(row["z"]) < 0.9),
        ({"track": 7, "start": 15}, lambda row: row["track"] == 7 and row["t"] == 15),
    ],
)
def test_each_filter_keeps_just_the_rows_that_it_describes(stored, options, rule):
    expected = [row for row in stored.to_dicts() if rule(row)]
    assert 0 < len(expected) < len(stored)
    assert analysis.query_defects(stored, **options).table.to_dicts() == expected


def test_defects_that_noise_could_move_far_can_be_left_out(passing_pairs):
    halves = passing_pairs.values + 1e-3 * np.random.default_rng(0).normal(size=(16, 21, 46))
    found = mm.find_defects(passing_pairs.replace(replicates=halves))
    # The passing pairs lie in a shallow valley, and the other six defects on steep slopes.
    counts = analysis.defect_counts(found, max_position_error=0.25)["count"]
    assert counts.to_list() == np.bincount(found["frame"], found["position_error"] <= 0.25).tolist()
    assert counts[[0, 5, 15]].to_list() == [6, 6, 6]


def test_events_can_be_filtered_too(stored):
    assert analysis.defect_events(stored, start=10, min_latitude=0)["event"].to_list() == ["annihilation"]
    assert analysis.defect_events(stored, min_lifetime=11).is_empty()


def test_pages_add_up_to_the_whole_answer(stored):
    pages = [analysis.query_defects(stored, charge=1, limit=50)]
    while pages[-1].next_offset is not None:
        pages.append(analysis.query_defects(stored, charge=1, limit=50, offset=pages[-1].next_offset))
    assert pl.concat(page.table for page in pages).equals(stored.filter(charge=1))
    assert [page.total for page in pages] == [106] * 3
    assert analysis.query_defects(stored, offset=10**6).table.is_empty()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"near": (0, 0, 1)}, "both `near` and `within`"),
        ({"near": (0, 0, 0), "within": 5}, "direction"),
        ({"start": 2, "end": 1}, "after `end`"),
        ({"kind": "whirl"}, "vortex"),
        ({"limit": 10**6}, "10000"),
        ({"max_position_error": 5}, "no sampling errors"),
    ],
)
def test_a_senseless_query_is_refused_with_the_remedy(stored, options, message):
    with pytest.raises(mm.ParameterError, match=message):
        analysis.query_defects(stored, **options)


def test_a_table_from_elsewhere_is_refused(stored):
    with pytest.raises(mm.DataError, match="lacks the columns lifetime"):
        analysis.query_defects(stored.drop("lifetime"))


def test_defects_are_filtered_by_whether_they_lie_among_cells():
    northern = steady(rho_1_0=EVEN / np.sqrt(3), j1_1_0=1.0)  # zeros at both poles, and no cells at the south pole
    found = mm.find_defects(northern)
    for among, z in ((True, 1), (False, -1)):
        assert analysis.query_defects(found, among_cells=among).table["z"].to_list() == pytest.approx([z] * 3)
        assert analysis.defect_counts(found, among_cells=among)["count"].to_list() == [1] * 3
        assert len(analysis.defect_tracks(found, among_cells=among)) == 1
    assert mm.find_defects(steady())["among_cells"].to_list() == [None] * 3


def test_a_table_of_the_first_release_answers_all_but_whether_defects_lie_among_cells(stored):
    old = stored.drop("among_cells")
    for query in (analysis.defect_counts, analysis.defect_tracks, analysis.defect_events):
        assert query(old, charge=1).equals(query(stored, charge=1))
    with pytest.raises(mm.ParameterError, match="Find them again, or drop `among_cells`"):
        analysis.query_defects(old, among_cells=True)


def test_defects_keep_their_identity_in_a_field_that_turns_fast():
    start = mm.Modes([0], np.random.default_rng(2).normal(size=(1, 46)))
    turns = Rotation.from_rotvec(np.outer(np.radians(8) * np.arange(30), [0.6, 0, 0.8])).as_matrix()
    found = mm.find_defects(mm.Modes(np.arange(30), [start.rotated(turn).values[0] for turn in turns]))
    carried_back = found.select("x", "y", "z").to_numpy().reshape(30, -1, 3) @ turns
    assert analysis.defect_events(found).is_empty()
    assert np.abs(carried_back - carried_back[0]).max() < 1e-8


def test_coarse_frames_keep_every_link_that_fine_frames_show():
    walk = gaussian_filter1d(np.random.default_rng(1).normal(size=(21, 46)), 1, axis=0)
    fine = np.array([np.interp(np.arange(20 * 64 + 1) / 64, np.arange(21), mode) for mode in walk.T]).T

    def links(values, every):
        found = mm.find_defects(mm.Modes(np.arange(len(values)), values)).filter(pl.col("frame") % every == 0)
        return set(
            found.select(a=pl.col("x").round(7), b=pl.col("x").round(7).shift().over("track")).drop_nulls().rows()
        )

    # Coarse frames also link a defect to its successor where a pair that no frame sees replaces the one by the other.
    coarse, true = links(walk, 1), links(fine, 64)
    assert true <= coarse
    assert 100 < len(coarse) < 1.1 * len(true)


def test_two_defects_merge_into_one_of_charge_two_and_part_again():
    found = mm.find_defects(frames_of(*[{"j1_1_1": 1, "j2_1_-1": s} for s in (0.98, 0.99, 1, 1.01)]))
    assert analysis.defect_events(found).select("event", "tracks").rows() == [("merger", "0 1 2"), ("split", "2 3 4")]


def test_a_frame_without_a_count_breaks_tracks_and_invents_no_event():
    modes = frames_of({"j1_1_0": 1}, {"j1_1_0": 1}, {}, {"j1_2_0": 1}, {"j1_1_0": 1})
    found = mm.find_defects(modes)
    assert analysis.defect_counts(found)["count"].to_list() == [2, 2, None, None, 2]
    assert analysis.defect_events(found).is_empty()
    assert analysis.defect_tracks(found).select("origin", "fate").rows() == (
        [("first frame", "unknown")] * 2 + [("unknown", "last frame")] * 2
    )
    assert analysis.query_defects(found, near=(0, 0, 1), within=180, start=2, end=2).total == 0
    assert analysis.curl_correlation(modes, found)["frames"] == 3


def test_the_correlation_is_pearsons_between_count_and_s_curl():
    values = gaussian_filter1d(np.random.default_rng(3).normal(size=(60, 46)), 2, axis=0)
    modes = mm.Modes(np.arange(60), values)
    found = mm.find_defects(modes)
    s_curl = (values[:, 31:] ** 2).sum(axis=1) / (values[:, 16:] ** 2).sum(axis=1)
    result = analysis.curl_correlation(modes, found)
    assert result["r"] == pytest.approx(np.corrcoef(s_curl, np.bincount(found["frame"]))[0, 1])
    assert result["low"] < result["r"] < result["high"]
    with pytest.raises(mm.DataError, match="other frames"):
        analysis.curl_correlation(mm.Modes(2 * modes.times, values), found)


def test_a_constant_series_has_no_correlation(passing_pairs, stored):
    result = analysis.curl_correlation(passing_pairs, stored)
    assert (result["r"], result["significant"]) == (None, False)
    assert "S_curl never changes" in result["description"]


@pytest.mark.parametrize("smoothing", [0.1, 10, 40])
def test_unrelated_smooth_series_are_rarely_called_correlated(smoothing):
    pairs = gaussian_filter1d(np.random.default_rng(0).normal(size=(500, 2, 800)), smoothing)[..., 200:600]
    assert np.mean([correlate(*pair)["significant"] for pair in pairs]) < 0.08


def test_a_true_correlation_is_still_seen():
    shared, own = gaussian_filter1d(np.random.default_rng(0).normal(size=(2, 400)), 5)
    assert correlate(shared, shared + own / 2)["significant"]
    assert effective_size(shared, own) == pytest.approx(400 / (5 * np.sqrt(2 * np.pi)), rel=0.35)
