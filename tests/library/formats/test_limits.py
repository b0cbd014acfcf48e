"""Limits, and that a file reaches nothing outside itself."""

import gzip
import json
import stat
import zipfile

import h5py
import numpy as np
import pytest
import xlsxwriter

import morphomodes as mm
from morphomodes.parameters.limits import Limits
from tests.support.track_files import WRITERS, embryo, written, zipped

TABLE = "id,t,x,y,z\n1,0,1,2,3\n1,1,1,2,3\n"


def test_the_defaults_are_above_real_use():
    limits = Limits()
    assert min(limits.max_file_bytes, limits.max_unpacked_bytes) >= 10 * 2**30
    assert limits.max_positions >= 10**8


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("limit", ["max_file_bytes", "max_positions", "max_frames"])
def test_every_format_is_held_to_the_limits(name, limit, tmp_path):
    small = embryo().filter(embryo()["frame"] < 5)
    with pytest.raises(mm.LimitError, match=f"more than 4 .*{limit}"):
        mm.read_tracks(written(name, tmp_path, small), limits=Limits(**{limit: 4}), **WRITERS[name].options)


def test_a_file_at_the_limits_is_read(read):
    assert read(TABLE, limits=Limits(max_file_bytes=len(TABLE), max_positions=2, max_frames=2)).table.height == 2


@pytest.mark.parametrize("name", ["plain_tsv_gz", "plain_xlsx", "trackmate_spots_and_edges", "btrack_h5", "geff"])
def test_the_unpacked_size_is_limited(name, tmp_path):
    with pytest.raises(mm.LimitError, match="max_unpacked_bytes"):
        mm.read_tracks(written(name, tmp_path), limits=Limits(max_unpacked_bytes=10_000))


def test_a_small_file_that_unpacks_without_end_is_refused_by_default(read):
    with pytest.raises(mm.LimitError, match="max_compression_ratio"):
        read(gzip.compress(bytes(10**7)) * 100)


def test_archives_within_archives_end(read):
    content = TABLE.encode()
    for _ in range(9):
        content = gzip.compress(content)
    with pytest.raises(mm.FormatError, match="deep in one another"):
        read(content)


def test_the_members_of_folders_and_zips_are_limited(tmp_path):
    folder = written("tgmm", tmp_path)
    for path in (folder, zipped(folder)):
        with pytest.raises(mm.LimitError, match="max_members"):
            mm.read_tracks(path, limits=Limits(max_members=10))


@pytest.mark.parametrize("rows_before", [0, 1000])
def test_a_line_is_limited(rows_before, read):
    with pytest.raises(mm.LimitError, match="max_line_bytes"):
        read(TABLE + "1,1,1,2,3\n" * rows_before + "9" * 2_000_000)


def test_xml_is_limited_in_depth_and_in_the_size_of_a_tag(read):
    with pytest.raises(mm.LimitError, match="max_xml_depth"):
        read("<TrackMate>" + "<a>" * 100)
    with pytest.raises(mm.LimitError, match="max_line_bytes"):
        read('<TrackMate><Spot name="' + "a" * 4_000_000)


def test_a_long_log_in_xml_is_no_long_line(read, tmp_path):
    text = written("trackmate_xml", tmp_path).read_text(encoding="utf-8").replace("a &amp; b", "a" * 4_000_000)
    assert read(text).table.height == embryo().height


def test_a_stray_cell_far_out_in_a_sheet_is_refused_before_it_is_loaded(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, "x")
        sheet.write(1_000_000, 16_000, "stray")
    with pytest.raises(mm.LimitError, match="cells in a sheet"):
        mm.read_tracks(tmp_path / "a.xlsx")


@pytest.mark.parametrize(
    "definition", ['[<!ENTITY a "1">]', '[<!ENTITY a SYSTEM "beside.txt">]', 'SYSTEM "beside.txt"']
)
def test_xml_entities_are_never_resolved(definition, read):
    with pytest.raises(mm.FormatError, match="DOCTYPE"):
        read(f'<?xml version="1.0"?><!DOCTYPE Tracks {definition}><Tracks><particle>&a;</particle></Tracks>')


@pytest.mark.parametrize(("member", "mode"), [("../a.csv", 0), ("b\\..\\..\\a.csv", 0), ("a.csv", stat.S_IFLNK)])
def test_a_zip_cannot_lead_out_of_itself(member, mode, tmp_path):
    entry = zipfile.ZipInfo(member)
    entry.external_attr = mode << 16
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr(entry, TABLE)
    with pytest.raises(mm.FormatError, match="leads out of it"):
        mm.read_tracks(tmp_path / "a.zip")


def test_a_folder_cannot_lead_out_of_itself(tmp_path):
    (tmp_path / "beside.csv").write_text(TABLE)
    (tmp_path / "folder").mkdir()
    (tmp_path / "folder/a.csv").symlink_to(tmp_path / "beside.csv")
    with pytest.raises(mm.FormatError, match="outside the folder"):
        mm.read_tracks(tmp_path / "folder")


@pytest.mark.parametrize("way", ["link", "external", "virtual"])
def test_hdf5_cannot_lead_to_another_file(way, tmp_path):
    path, name = written("btrack_h5", tmp_path), "objects/obj_type_1/coords"
    with h5py.File(path, "a") as file:
        coords = file.pop(name)[()]
        with h5py.File(tmp_path / "beside.h5", "w") as beside:
            beside["coords"] = coords
        if way == "link":
            file[name] = h5py.ExternalLink(tmp_path / "beside.h5", "coords")
        elif way == "external":
            file.create_dataset(name, data=coords, external=str(tmp_path / "beside.bin"))
        else:
            layout = h5py.VirtualLayout(coords.shape, coords.dtype)
            layout[:] = h5py.VirtualSource(str(tmp_path / "beside.h5"), "coords", coords.shape)
            file.create_virtual_dataset(name, layout)
    with pytest.raises(mm.FormatError, match="data elsewhere"):
        mm.read_tracks(path)


def test_hdf5_cannot_declare_more_than_it_holds(tmp_path):
    path = written("btrack_h5", tmp_path)
    with h5py.File(path, "a") as file:
        del file["objects/obj_type_1/coords"]
        file.create_dataset("objects/obj_type_1/coords", (10**8, 5), np.float32, chunks=True)
    with pytest.raises(mm.LimitError):
        mm.read_tracks(path)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"filters": [{"id": "pickle"}]}, mm.FormatError, "codec 'pickle'"),
        ({"shape": [10**8]}, mm.LimitError, "max_compression_ratio"),
        ({"chunks": [10**12]}, mm.LimitError, "max_unpacked_bytes"),
    ],
)
def test_zarr_metadata_cannot_ask_for_anything(change, error, message, tmp_path):
    folder = written("geff", tmp_path)
    metadata = folder / "nodes/props/x/values/.zarray"
    metadata.write_text(json.dumps(json.loads(metadata.read_text()) | change))
    with pytest.raises(error, match=message):
        mm.read_tracks(folder)
