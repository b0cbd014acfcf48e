"""From ids and links to tracks."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import morphomodes as mm
from morphomodes.reading.building.links import chains
from tests.support.track_files import as_graph, embryo


def rows(header, *lines):
    """A table whose y and z are 0."""
    return f"{header},y,z\n" + "".join(f"{line},0,0\n" for line in lines)


def lineage(tracks):
    """For each track, by its x values, those of its parent."""
    by_id = {track: tuple(x) for track, x in tracks.table.group_by("track_id").agg("x").rows()}
    return {
        by_id[track]: by_id.get(parent) for track, parent in tracks.table.select("track_id", "parent_track_id").rows()
    }


DIVISION = {(1, 2): None, (3, 4): (1, 2), (5,): (1, 2)}


@pytest.mark.parametrize("none", ["-1", "0", "", "NaN", "None", "7"])
def test_every_mark_of_a_root_is_understood(none, read):
    tracks = read(rows("track,parent,t,x", f"7,{none},0,1", f"7,{none},1,2", "8,7,2,3", "8,7,3,4", "9,7,2,5"))
    assert (lineage(tracks), tracks.warnings) == (DIVISION, ())
    assert tracks.table["track_id"].to_list() == [7, 7, 8, 8, 9]


def test_track_0_can_be_a_parent_where_roots_are_marked_otherwise(read):
    assert lineage(read(rows("track,parent,t,x", "0,-1,0,1", "0,-1,1,2", "1,0,2,3", "1,0,3,4", "2,0,2,5"))) == DIVISION
    tracks = read(rows("track,parent,t,x", "0,0,0,1", "0,0,1,2", "1,0,2,3"))
    assert lineage(tracks) == {(1, 2): None, (3,): None}
    assert "parent 0 was read as no parent" in tracks.warnings[0]


def test_a_parent_may_be_given_in_one_row_only(read):
    assert lineage(read(rows("track,parent,t,x", "a,,0,1", "a,,1,2", "b,a,2,3", "b,,3,4", "c,a,2,5"))) == DIVISION


def test_parents_that_are_absent_or_form_a_loop_are_counted(read):
    tracks = read(rows("track,parent_track,t,x", "1,2,0,1", "1,2,1,2", "2,1,2,3", "3,99,0,5"))
    assert lineage(tracks) == {(1, 2): None, (3,): (1, 2), (5,): None}
    assert [warning[:21] for warning in tracks.warnings] == ["Left out 1 parent id "] * 2


@pytest.mark.parametrize(
    "ids",
    [
        ("0_1", "1"),
        ("1", "01"),
        ("1.1", "1.10"),
        ("9007199254740992", "9007199254740993"),
        ("-5", "1" + "0" * 25),
        ("a", "A"),
    ],
)
def test_ids_that_look_alike_stay_apart(ids, read):
    tracks = read(rows("track,t,x", *(f"{track},{t},{x}" for x, track in enumerate(ids) for t in (0, 1))))
    assert (lineage(tracks), tracks.warnings) == ({(0, 0): None, (1, 1): None}, ())


def test_large_ids_are_kept_and_sorted(read):
    tracks = read(rows("track,t,x", f"{2**61},1,4", "3,1,2", f"{2**61},0,3", "3,0,1"))
    assert tracks.table.select("track_id", "x").rows() == [(3, 1), (3, 2), (2**61, 3), (2**61, 4)]


def test_untracked_detections_are_one_point_tracks(read):
    tracks = read(rows("track,t,x", "1,0,1", "1,1,2", "None,0,3", ",0,4", "-1,1,5"))
    assert set(lineage(tracks)) == {(1, 2), (3,), (4,), (5,)}
    assert "3 untracked positions" in tracks.warnings[0]


def test_a_cell_that_changes_its_layer_keeps_its_track(read):
    assert set(lineage(read(rows("track,layer,t,x", "1,a,0,1", "1,b,1,2")))) == {(1, 2)}


@pytest.mark.parametrize(
    "header", ["id,parent_id,other,t,x", "id,parent_id,track_id,t,x", "cell_id,parent_id,track_id,t,x"]
)
def test_parents_of_single_detections_are_followed_as_links(header, read):
    assert lineage(read(rows(header, "0,-1,1,0,1", "1,0,1,1,2", "2,1,1,2,3", "3,2,1,3,4", "4,1,1,2,5"))) == DIVISION


def test_cells_numbered_within_a_lineage_are_the_tracks(read):
    lines = ("1,1,,0,1", "1,1,,1,2", "1,2,1,2,3", "1,2,1,3,4", "1,3,1,2,5")
    tracks = read(rows("track_id,cell_id,mother_id,t,x", *lines))
    assert (lineage(tracks), tracks.warnings) == (DIVISION, ())


def test_a_linked_detection_without_coordinates_is_a_gap(read):
    tracks = read(rows("id,parent_id,t,x", "1,,0,1", "2,1,1,NaN", "3,2,2,3"))
    assert set(lineage(tracks)) == {(1, 3)}


def test_one_repeated_spot_id_does_not_turn_spots_into_tracks(read):
    lines = [f"{n + 1},{n},{n},{n}" for n in range(30)]
    with pytest.raises(mm.FormatError, match="spot id '5' stands for different detections"):
        read(rows("id,parent_id,t,x", *lines, "5,30,30,30"))


def test_where_tracks_merge_the_nearest_goes_on(read):
    tracks = read(rows("id,parent_id,t,x", "1,,0,1", "2,,0,8", "3,1,1,7", "3,2,1,7", "4,99,1,0", "5,4,1,2"))
    assert set(lineage(tracks)) == {(1,), (8, 7), (0,), (2,)}
    for count in ("1 link where tracks merge", "1 link within one frame", "1 link to or from a spot that is not"):
        assert count in " ".join(tracks.warnings)


def test_sisters_that_move_further_than_they_are_apart_are_not_swapped(read):
    lines = (f"1,{t},{3 * t + side}" for t in range(4) for side in (0, 1))
    tracks = read(rows("track,t,x", *lines))
    assert set(lineage(tracks)) == {(0, 3, 6, 9), (1, 4, 7, 10)}
    assert "Split 1 track id" in tracks.warnings[0]


def test_a_lost_cell_is_not_continued_by_a_distant_daughter(read):
    lost = [f"1,{t},{100 + t}" for t in range(10)]
    dividing = [f"1,{t},{t}" for t in range(10)] + [f"1,{t},{t + side}" for t in (10, 11) for side in (-0.5, 0.5)]
    found = lineage(read(rows("track,t,x", *lost, *dividing)))
    mother = tuple(range(10))
    assert found == {tuple(range(100, 110)): None, mother: None, (9.5, 10.5): mother, (10.5, 11.5): mother}


def test_splitting_does_not_depend_on_the_order_of_rows(read):
    table = as_graph(embryo()).select("t", "x", "y", "z", track="lineage")
    first, second = (read(table.sample(fraction=1, shuffle=True, seed=seed).write_csv()).table for seed in (1, 2))
    assert first.equals(second)


def test_a_mother_repeated_in_each_daughter_is_pointed_out(read):
    tracks = read(rows("track,t,x", "1,0,1", "1,1,2", "2,0,1", "2,1,3"))
    assert "Kept 1 position at the very place" in tracks.warnings[0]


@given(st.lists(st.integers(0, 1000), min_size=1, max_size=40))
def test_chains_agree_with_walking_the_links(choices):
    predecessor = np.array([choice % (row + 1) - 1 for row, choice in enumerate(choices)])
    track, parent = chains(predecessor)
    started = 0
    for row, before in enumerate(predecessor):
        if before >= 0 and (predecessor == before).sum() == 1:
            assert (track[row], parent[row]) == (track[before], parent[before])
        else:
            assert (track[row], parent[row]) == (started, track[before] if before >= 0 else -1)
            started += 1


@pytest.mark.parametrize("delay", [1e-9, 0.01, 0.08])
def test_cells_stamped_one_after_another_are_gathered_into_their_frames(delay, read):
    lines = (f"{cell},{2 * frame + delay * cell},{cell}" for cell in range(20) for frame in range(4))
    tracks = read(rows("track,t,x", *lines))
    assert tracks.table["frame"].to_list() == [0, 1, 2, 3] * 20
    np.testing.assert_allclose(tracks.table["t"][:4], 2 * np.arange(4) + 9.5 * delay)
    assert "80 times were gathered into 4 frames" in tracks.warnings[0]


def test_two_frames_in_quick_succession_stay_two(read):
    times = [0, 2, 2.01, 4, 6, 8]
    tracks = read(rows("track,t,x", *(f"{cell},{t},{cell}" for cell in range(3) for t in times)))
    assert (tracks.table["t"].to_list(), tracks.warnings) == (times * 3, ())


@pytest.mark.parametrize("mark", [0, -999])
def test_a_position_that_pads_absent_cells_is_left_out(mark, read):
    def table(absent):
        places = {True: f"{mark},{mark},{mark}", False: "{},1,2"}
        lines = (f"{cell},{t},{places[t == 2 and cell < absent].format(cell)}\n" for cell in range(5) for t in range(3))
        return "track,t,x,y,z\n" + "".join(lines)

    padded = read(table(3))
    assert padded.table["y"].to_list() == [1] * 12
    assert f"Left out 3 positions at {mark}, {mark}, {mark}" in padded.warnings[0]
    assert read(table(1)).table.height == 15
