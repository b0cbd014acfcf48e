"""What is peculiar to one tracker."""

import json
import shutil

import h5py
import numpy as np
import polars as pl
import pytest
import zarr

import morphomodes as mm
from tests.support.track_files import embryo, mastodon_spots, steps, written


def test_trackmate_keeps_what_it_shows(read):
    spots = "".join(
        f'<Spot ID="{n}" POSITION_X="{n}" POSITION_Y="0" POSITION_Z="0" FRAME="{frame}" VISIBILITY="{int(n != 6)}"/>'
        for n, frame in enumerate([0, 3, 0, 1, 1, 0, 0])
    )
    tracks = read(
        f"<TrackMate><Model><AllSpots>{spots}</AllSpots><AllTracks>"
        '<Track TRACK_ID="0"><Edge SPOT_SOURCE_ID="1" SPOT_TARGET_ID="0"/><Edge/></Track>'
        '<Track TRACK_ID="1"><Edge SPOT_SOURCE_ID="2" SPOT_TARGET_ID="3"/></Track>'
        '</AllTracks><FilteredTracks><TrackID TRACK_ID="0"/></FilteredTracks></Model></TrackMate>'
    )
    assert tracks.table.group_by("track_id", maintain_order=True).agg("x")["x"].to_list() == [[0, 1], [4], [5]]
    for count in ("1 spot that a filter hides", "2 spots in 1 track", "1 link to or from", "2 untracked"):
        assert count in " ".join(tracks.warnings)


def test_mastodon_without_track_ids_asks_for_the_links(tmp_path):
    with pytest.raises(mm.FormatError, match=r"no track ids.*table of links"):
        mm.read_tracks(mastodon_spots(embryo(), tmp_path, track_ids=False))


def test_each_table_of_spots_gets_its_own_links(tmp_path):
    folder = written("trackmate_spots_and_edges", tmp_path).with_suffix("")
    shutil.copy(folder / "a_spots.csv", folder / "b_spots.csv")
    (folder / "b_edges.csv").write_text("SPOT_SOURCE_ID,SPOT_TARGET_ID\n0,1\n")
    assert steps(mm.read_tracks(folder, table="a_spots.csv").table) == steps(embryo())
    assert mm.read_tracks(folder, table="b_spots.csv").summary()["tracks"] == embryo().height - 1


def test_imaris_may_give_seconds_in_place_of_an_index(read):
    header = "Position X,Position Y,Position Z,Unit,Category,Collection,Birth [s],Death [s],TrackID,ID,\n"
    tracks = read(
        header + "".join(f"69422.703125,2,3,µm,Spot,Position,{t},{t + 90},1000000000,{t},\n" for t in (0, 90))
    )
    assert tracks.table.select("t", "x").rows() == [(0, 69422.703125), (90, 69422.703125)]
    assert tracks.units == mm.Units("µm", "s")


def test_voxels_from_ultrack_prompt_for_a_scale(tmp_path):
    assert "`scale`" in mm.read_tracks(written("ultrack", tmp_path)).warnings[0]


def test_trackpy_may_write_its_frame_twice(read):
    assert read("frame,x,y,z,mass,frame,particle\n0,1,2,3,9,0,0\n1,1,2,3,9,1,0\n").table["t"].to_list() == [0, 1]


def test_btrack_tables_lose_the_positions_filled_in(read):
    lines = "".join(f"1 {t} {t} 0 0 1 1 5 0 {t == 1}\n" for t in range(3))
    tracks = read("ID t x y z parent root state generation dummy\n" + lines)
    assert tracks.table["t"].to_list() == [0, 2]
    assert tracks.warnings == ("Left out 1 position that btrack filled in.",)


def test_btrack_indices_count_only_the_objects_that_passed_its_filter(tmp_path):
    path = written("btrack_h5", tmp_path)
    expected = mm.read_tracks(path).table
    with h5py.File(path, "a") as file:
        coords = file.pop("objects/obj_type_1/coords")[()]
        file["objects/obj_type_1/coords"] = np.vstack([np.zeros((3, 5)), coords])
        file["objects/obj_type_1/properties/area"] = np.r_[np.zeros(3), np.full(len(coords), 200)]
        file["tracks/obj_type_1"].attrs["f_expr"] = "area>=100"
    tracks = mm.read_tracks(path)
    assert tracks.table.equals(expected)
    assert "Left out 3 objects" in tracks.warnings[0]


def test_of_btracks_object_types_one_must_be_chosen(tmp_path):
    path = written("btrack_h5", tmp_path)
    with h5py.File(path, "a") as file:
        for group in ("objects", "tracks"):
            file.copy(f"{group}/obj_type_1", f"{group}/obj_type_2")
    with pytest.raises(mm.FormatError, match=r"'obj_type_1', 'obj_type_2'.*`table`"):
        mm.read_tracks(path)
    assert mm.read_tracks(path, table="obj_type_2").table.height == embryo().height


def test_tgmm_leaves_out_dead_cells_and_needs_its_folder(tmp_path):
    folder = written("tgmm", tmp_path)
    frame = folder / "GMEMfinalResult_frame0003.xml"
    cells = '<GaussianMixtureModel id="998" parent="0" m="-1e+32 -1e+32 -1e+32 "/>'
    cells += '<GaussianMixtureModel id="999" parent="-1" m="1.#QNAN -1.#IND 1 "/>'
    frame.write_text(frame.read_text().replace("<document>", "<document>" + cells))
    tracks = mm.read_tracks(folder, frame_interval=2)
    assert steps(tracks.table) == steps(embryo())
    assert tracks.warnings == ("Left out 1 cell that TGMM marks as dead.", "Left out 1 position without coordinates.")
    with pytest.raises(mm.FormatError, match="one frame of TGMM"):
        mm.read_tracks(frame)


def test_geff_needs_no_axes_and_may_be_big_endian_and_gzipped(tmp_path):
    import numcodecs

    folder = written("geff", tmp_path)
    for name in ("nodes/ids", "edges/ids", "nodes/props/x/values"):
        values = zarr.open_array(folder / name)[...]
        swapped = values.astype(values.dtype.newbyteorder(">"))
        zarr.create_array(folder / name, data=swapped, zarr_format=2, compressors=numcodecs.GZip(), overwrite=True)
    attributes = json.loads((folder / ".zattrs").read_text())
    attributes["geff"]["axes"] = None
    (folder / ".zattrs").write_text(json.dumps(attributes))
    tracks = mm.read_tracks(folder)
    assert (steps(tracks.table), tracks.units) == (steps(embryo()), mm.Units())


def test_geff_tells_of_missing_values_and_lost_chunks(tmp_path):
    folder = written("geff", tmp_path)
    zarr.create_array(folder / "nodes/props/x/missing", data=np.arange(embryo().height) == 5, zarr_format=2)
    assert mm.read_tracks(folder).warnings == ("Left out 1 position without coordinates.",)
    (folder / "nodes/props/y/values/0").unlink()
    assert "were read as zeros" in mm.read_tracks(folder).warnings[0]


def test_a_geff_scale_without_a_unit_is_applied_and_pointed_out(tmp_path):
    folder = written("geff", tmp_path)
    attributes = json.loads((folder / ".zattrs").read_text())
    attributes["geff"]["axes"][1]["scale"] = 4
    (folder / ".zattrs").write_text(json.dumps(attributes))
    tracks = mm.read_tracks(folder)
    assert steps(tracks.table) == steps(embryo().with_columns(pl.col("z") * 4))
    assert "Multiplied 'z' by its stated scale of 4" in tracks.warnings[0]
