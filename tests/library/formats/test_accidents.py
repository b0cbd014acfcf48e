"""Rows that are not cells, ids that are no tracks, and refusals that name their cause."""

import json
import re

import h5py
import numpy as np
import polars as pl
import pytest
import zarr

import morphomodes as mm
from morphomodes.parameters.limits import Limits
from morphomodes.reading.codes import SEVERITIES
from morphomodes.reading.refusals import recalling
from tests.support.outside import PROJECT
from tests.support.track_files import BY_NUMBER, as_graph, bd5, codes, embryo, steps, written

PLACE = ("t", "x", "y", "z")


def with_strays(table):
    """With a copy of each tenth cell that lies beside it."""
    strays = table.gather_every(10).with_columns(pl.col("x") + 9, stray=True)
    return pl.concat([table.with_columns(stray=False), strays])


def test_the_manual_explains_every_code_with_its_severity():
    section = (PROJECT / "docs/checks.md").read_text().partition("## Reading the file")[2].partition("\n## ")[0]
    assert dict(re.findall(r"(?m)^\| `([a-z-]+)` \| (\w+) \|", section)) == SEVERITIES


def test_checks_come_with_evidence_the_serious_first_and_survive_saving(read, tmp_path):
    tracks = read("track,t,x [µm],y [µm],z\n1,0,1,2,3\n1,1,1,2,3\n1,2,,,\n1,3,,,\n")
    found = [(check["code"], check["severity"], check["evidence"]) for check in tracks.provenance["checks"]]
    assert found == [("axis-without-unit", "serious", {}), ("rows-incomplete", "note", {"count": 2})]
    tracks.save(tmp_path / "saved")
    assert mm.read_tracks(tmp_path / "saved").provenance["checks"] == tracks.provenance["checks"]


@pytest.mark.parametrize(("header", "unit"), [("x [µm],y [µm],z", "µm"), ("x,y,z (slice)", "length unit")])
def test_an_axis_without_the_unit_of_the_others_asks_for_a_scale(header, unit, read):
    text = f"track,t,{header}\n1,0,1,2,3\n1,1,1,2,3\n"
    assert "`scale`" in read(text).warnings[0]
    assert (read(text, scale="1,1,1").warnings, read(text).units.length) == ((), unit)


@pytest.mark.parametrize("marked", ["nodes", "edges", "both"])
def test_candidates_that_the_tracker_rejected_are_left_out_of_a_geff(marked, tmp_path):
    graph = as_graph(embryo())
    false = graph.filter(pl.col("before") >= 0).gather_every(10)
    nodes, edges = graph.select("spot", *PLACE, solution=True), graph.filter(pl.col("before") >= 0)
    if marked == "edges":
        false = false.with_columns(pl.col("spot").reverse())
    else:
        false = false.with_columns(pl.col("spot") + 10**4, pl.col("x") + 9)
        nodes = pl.concat([nodes, false.select("spot", *PLACE, solution=False)])
    from geff import GeffMetadata
    from geff.core_io import write_arrays

    properties = {name: {"values": nodes[name].to_numpy(), "missing": None} for name in nodes.columns[1:]}
    chosen = {"solution": {"values": np.arange(edges.height + false.height) < edges.height, "missing": None}}
    pairs = pl.concat([edges, false]).select("before", "spot").to_numpy()
    metadata = GeffMetadata(directed=True, node_props_metadata={}, edge_props_metadata={})
    write_arrays(
        tmp_path / "a.geff", nodes["spot"].to_numpy(), properties, pairs, {} if marked == "nodes" else chosen, metadata
    )
    tracks = mm.read_tracks(tmp_path / "a.geff")
    assert steps(tracks.table) == steps(embryo())
    assert tracks.summary()["tracks"] == embryo()["track_id"].n_unique()
    assert codes(tracks) == {"marked-links"} | ({"marked-rows"} if marked != "edges" else set())


TRACK, STRAY = pl.col("track_id"), pl.col("stray")
MARKED = {
    "solution": {"track_id": TRACK + 1000 * STRAY, "solution": ~STRAY},
    "ilastik": {"labelimageId": 1, "trackId": pl.when(STRAY).then(-1).otherwise(TRACK)},
    "TrackMate": {"TRACK_ID": pl.when(STRAY).then(pl.lit("ø")).otherwise(TRACK), "TRACK_VISIBLE": 1 - STRAY},
}


@pytest.mark.parametrize("tracker", MARKED)
def test_rows_that_a_table_marks_are_left_out(tracker, read):
    table = with_strays(embryo())
    tracks = read(
        table.select(pl.col(PLACE).name.prefix("POSITION_" * (tracker == "TrackMate")), **MARKED[tracker]).write_csv()
    )
    assert tracks.table.equals(embryo().with_columns(parent_track_id=pl.lit(-1, pl.Int64)))
    [check] = tracks.provenance["checks"]
    assert (check["code"], check["evidence"]) == ("marked-rows", {"count": table["stray"].sum()})


def test_selecting_by_a_mark_overrules_it(read):
    text = with_strays(embryo()).select(*PLACE, **MARKED["solution"]).write_csv()
    assert read(text, select_column="solution", select_values="true,false").table.height > embryo().height


@pytest.mark.parametrize("linked", [False, True])
def test_untracked_rows_are_left_out_as_their_warning_advises(linked, read):
    table = with_strays(as_graph(embryo()))
    ids = {"track": pl.when(~STRAY).then(TRACK), "parent_track": pl.when(~STRAY).then("parent_track_id")}
    links = {"id": pl.col("spot") + 10**4 * STRAY, "parent_id": pl.when(~STRAY).then("before")}
    text = table.select(*PLACE, **(links if linked else ids)).write_csv()
    assert "`drop_untracked`" in read(text).warnings[0]
    assert steps(read(text, drop_untracked=True).table) == steps(embryo())


@pytest.mark.parametrize("named", ["3, 10-12", [3, "10-12"], np.array([3, 10, 11, 12])])
def test_tracks_are_dropped_by_id_and_range(named, tmp_path):
    tracks = mm.read_tracks(written("plain_csv", tmp_path), drop_tracks=named)
    assert tracks.table["x"].equals(embryo().filter(~TRACK.is_in([3, 10, 11, 12]))["x"])
    assert set(tracks.table["parent_track_id"]) <= {-1, *tracks.table["track_id"]}
    assert codes(tracks) == {"rows-not-chosen"}


def test_tracks_from_links_are_dropped_by_the_ids_of_the_result(tmp_path):
    path = written("trackmate_xml", tmp_path)
    tracks = mm.read_tracks(path, drop_tracks=7, first_frame=2)
    assert tracks.table["x"].equals(mm.read_tracks(path, first_frame=2).table.filter(TRACK != 7)["x"])
    assert "ids-renumbered" in codes(tracks)


@pytest.mark.parametrize(
    ("named", "message"),
    [("9-3", "lower to a higher"), ("a", "whole numbers"), ("5", "run from 1 to 1"), ("0-9", "No track is left")],
)
def test_tracks_that_cannot_be_dropped_are_refused(named, message, read):
    with pytest.raises(mm.ParameterError, match=message):
        read("track,t,x,y,z\n1,0,1,2,3\n1,1,1,2,3\n", drop_tracks=named)


@pytest.mark.parametrize(("column", "ids"), [("ReferenceFrame", "track"), ("View", "track"), ("Embryo", "links")])
def test_an_embryo_that_is_listed_twice_is_refused_until_one_is_selected(column, ids, read):
    chosen = {"TrackID": "track_id", "parent_track": "parent_track_id"} if ids == "track" else {"parent_id": "before"}
    once = as_graph(embryo()).select(*PLACE, ID="spot", **chosen, **{column: pl.lit("A")})
    text = pl.concat([once, once.with_columns(x="y", y="x", **{column: pl.lit("B")})]).write_csv()
    with pytest.raises(mm.FormatError, match=f"(?=.*'{column}').*`select_column`"):
        read(text)
    assert steps(read(text, select_column=column, select_values="A").table) == steps(embryo())


def labelled(table):
    """With the labels of a segmentation, which number each frame's cells by their z."""
    return table.with_columns(label=pl.col("z").rank("ordinal").over("frame").cast(pl.Int64))


def swapped(table, share):
    random = np.random.default_rng(0)
    table = table.with_columns(chosen=random.random(table.height) < share, order=random.random(table.height))
    return table.with_columns(pl.when("chosen").then(TRACK.sort_by("order").over("frame", "chosen")).otherwise(TRACK))


@pytest.mark.parametrize(
    "ids",
    [
        lambda table: labelled(table).select(*PLACE, "label"),
        lambda table: labelled(table).select(*PLACE, track_id="label"),
        lambda table: swapped(table, 0.3).select(*PLACE, "track_id"),
        lambda table: table.select(*PLACE, label=TRACK % 5),
        lambda table: table.select(*PLACE, track=pl.lit(1)),
    ],
)
def test_ids_that_are_no_tracks_are_refused_unless_the_user_vouches_for_them(ids, read):
    table = ids(embryo(200, 24))
    with pytest.raises(mm.FormatError, match=f"has no track ids: '{table.columns[-1]}'"):
        read(table.write_csv())
    assert "ids-not-tracks" in codes(read(table.write_csv(), track_column=table.columns[-1]))


def test_a_few_swapped_ids_are_pointed_out(read):
    assert codes(read(swapped(embryo(200, 24), 0.08).select(*PLACE, "track_id").write_csv())) == {"ids-swapped"}


@pytest.mark.parametrize("degrees", [5, 20])
def test_cells_that_all_move_further_than_they_are_apart_keep_their_tracks(degrees, read):
    angle, x, y = pl.col("frame") * np.radians(degrees), pl.col("x") - pl.mean("x"), pl.col("y") - pl.mean("y")
    table = embryo(200, 24).with_columns(x=x * angle.cos() - y * angle.sin(), y=x * angle.sin() + y * angle.cos())
    assert read(table.drop("frame").write_csv()).warnings == ()


@pytest.mark.parametrize("none", [0, -1, None])
def test_labels_that_name_their_label_in_the_frame_before_are_links(none, read):
    graph = labelled(as_graph(embryo()))
    parent = pl.col("before").replace_strict(graph["spot"], graph["label"], default=none)
    tracks = read(graph.select(*PLACE, "label", parent_label=parent).write_csv())
    assert (steps(tracks.table), tracks.warnings) == (steps(embryo()), ())


def test_links_to_no_spot_are_the_cause_of_the_refusal(read, tmp_path):
    text = written("trackmate_xml", tmp_path).read_text().replace('SOURCE_ID="', 'SOURCE_ID="99999')
    with pytest.raises(mm.FormatError, match=f"all {text.count('<Edge '):,} links name spots that are not in the file"):
        read(text)


def test_what_hid_every_row_is_told_with_the_refusal(read):
    with pytest.raises(mm.FormatError, match=r"no visible position.*Left out 2 positions that the tracker rejected"):
        read("track,t,x,y,z,solution\n1,0,1,2,3,0\n1,1,1,2,3,0\n")


def test_time_that_was_stored_as_z_is_told_with_a_later_refusal(tmp_path):
    path = written("trackmate_xml", tmp_path, embryo().with_columns(z=pl.col("t"), t=0.0, frame=0))
    cause = r"too few frames.*stored as z, which has 24 values.*Image > Properties"
    tracks = mm.read_tracks(path)
    with pytest.raises(mm.DataError, match=cause) as refusal, recalling(tracks), recalling(tracks):
        mm.preprocess(tracks)
    assert str(refusal.value).count("stored as z") == 1
    assert re.search(cause, " ".join(mm.inspect(path)["suitability"]["problems"]))
    with pytest.raises(mm.DataError, match=cause):
        mm.run(path)


def test_a_shifted_header_is_the_cause_and_columns_by_number_get_round_it(read):
    body = embryo().select("track_id", *PLACE, "parent_track_id").write_csv(include_header=False)
    text = "track,t,[x, y, z]0,[x, y, z]1,[x, y, z]2,mother\n" + body
    with pytest.raises(mm.FormatError, match=r"by its number.*The header has 12 names, and the rows only 6 cells"):
        read(text)
    assert read(text, **BY_NUMBER).table.equals(embryo())


@pytest.mark.parametrize("start", ["", "0,1,2,3,4,5\n", "Embryo 3\n\n"])
def test_a_table_without_a_header_is_read_as_its_refusal_advises(start, read):
    text = start + embryo().select("track_id", *PLACE, "parent_track_id").write_csv(include_header=False)
    with pytest.raises(mm.FormatError, match=r"numbers, counted from 1, in `track_column`"):
        read(text)
    assert read(text, **BY_NUMBER).table.equals(embryo())
    assert read(text.replace(",", " ").replace("Embryo 3", "My embryo"), **BY_NUMBER).table.equals(embryo())
    assert read(text.replace(",", ";").replace(".", ","), **BY_NUMBER).table.equals(embryo())


@pytest.mark.parametrize("columns", [("track_id", *PLACE), ("track_id", "x", "y", "z", "t")])
def test_a_last_column_without_a_name_is_not_taken_for_row_names(columns, read):
    table = embryo(400, 5).sort("frame").select(*columns, more=7)
    with pytest.raises(mm.FormatError, match=r"Every row has more cells.*row names"):
        read(table.write_csv().replace(",more", ""), skip_bad_rows=True)


def changed_geff(folder, change):
    attributes = json.loads((folder / ".zattrs").read_text())
    change(attributes["geff"])
    (folder / ".zattrs").write_text(json.dumps(attributes))
    return folder


@pytest.mark.parametrize("axes", [True, False])
def test_geff_units_may_stand_with_the_properties(axes, tmp_path):
    def move_units(geff):
        for axis in geff["axes"]:
            geff["node_props_metadata"][axis["name"]]["unit"] = axis.pop("unit")
        geff["axes"] = geff["axes"] if axes else None

    assert mm.read_tracks(changed_geff(written("geff", tmp_path), move_units)).units == mm.Units("µm", "min")


def test_positions_in_one_vector_are_read_as_the_refusal_advises(tmp_path):
    def one_vector(geff):
        geff["axes"] = None
        geff["node_props_metadata"]["pos"] = {"identifier": "pos", "dtype": "float64"}

    folder = changed_geff(written("geff", tmp_path), one_vector)
    properties = zarr.open_group(folder / "nodes/props")
    properties.create_group("pos")["values"] = np.column_stack([properties[f"{axis}/values"][...] for axis in "zyx"])
    for axis in "xyz":
        del properties[axis]
    with pytest.raises(mm.FormatError, match=r"'pos' is a vector whose axes are not stated.*'pos\[0\]'"):
        mm.read_tracks(folder)
    tracks = mm.read_tracks(folder, z_column="pos[0]", y_column="pos[1]", x_column="pos[2]", length_unit="µm")
    assert (steps(tracks.table), tracks.warnings) == (steps(embryo()), ())


@pytest.mark.parametrize("name", ["btrack_h5", "bd5"])
@pytest.mark.parametrize("mode", ["r", "a"])
def test_a_file_that_the_caller_has_open_is_read_and_stays_open(name, mode, tmp_path):
    path = written(name, tmp_path)
    with h5py.File(path, mode) as file:
        assert mm.read_tracks(path).table.height == embryo().height
        assert list(file)
    h5py.File(path, "w").close()


def test_outlines_in_bd5_are_put_at_their_centres(tmp_path):
    tracks = mm.read_tracks(bd5(embryo(), tmp_path, corners=[(2, 0, 0), (-1, 1, 0), (-1, -1, 0)]))
    assert (steps(tracks.table), codes(tracks)) == (steps(embryo()), {"outlines-centred"})


@pytest.mark.parametrize(
    "name", ["mastodon_project", "bd5", "organoid_tracker", "icy_csv", "in_two_files", "file_per_frame"]
)
@pytest.mark.parametrize("limit", [{"max_positions": 1000}, {"max_frames": 15}])
def test_the_limits_hold_for_projects_and_parts(name, limit, tmp_path):
    with pytest.raises(mm.LimitError, match=next(iter(limit))):
        mm.read_tracks(written(name, tmp_path), limits=Limits(**limit))
