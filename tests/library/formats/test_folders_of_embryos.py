"""Which embryos a folder holds, for `--batch` and `watch`."""

import gzip
import os
import shutil
from pathlib import Path

import polars as pl
import pytest

import morphomodes as mm
from morphomodes.core.folder import arriving, write_summary
from morphomodes.parameters.reading import ReadParameters
from morphomodes.pipeline.batch import is_export_name, survey
from morphomodes.pipeline.payload import payload
from morphomodes.reading.sample_sheet import is_sample_sheet, read_sample_sheet
from tests.support import track_files
from tests.support.outside import outside
from tests.support.track_files import WRITERS, embryo, written


def embryos_in(folder, parameters=None):
    return survey(folder, parameters).embryos


def tables(folder, *names):
    for name in names:
        embryo().drop("frame").write_csv(folder / name)
    return [folder / name for name in names]


@pytest.mark.parametrize("name", WRITERS)
def test_an_export_is_one_embryo_and_two_copies_are_two(name, tmp_path):
    export, chosen = written(name, tmp_path), ReadParameters.resolve(options=WRITERS[name].options)
    if export.is_dir():
        assert embryos_in(export, chosen) == [export]
    (both := tmp_path / "both").mkdir()
    copies = [both / f"embryo{number}{export.suffix}" for number in (1, 2)]
    for copy in copies:
        (shutil.copytree if export.is_dir() else shutil.copy)(export, copy)
    assert survey(both, chosen)[:2] == (copies, 2)


def test_every_real_export_in_a_folder_is_an_embryo():
    folder = outside("data/exports/expected.json").parent
    found = survey(folder)
    assert [path.name for path in found.passed_over] == ["expected.json"]
    assert len(found.embryos) == len(list(folder.iterdir())) - 1


def test_broken_files_are_embryos_and_litter_is_not(tmp_path):
    good = tables(tmp_path, "e2.csv", "e3.csv")
    whole = good[0].read_bytes()
    broken = {
        "e1.csv": whole[: whole.index(b"\n") + 1],
        "e4.csv": b"",
        "e5.csv": whole[:150],
        "e6.csv": whole[:160],
        "e7.csv.gz": gzip.compress(whole)[:200],
        "e8.xlsx": b"PK\x03\x04 cut",
        "e9.parquet": b"PAR1 cut",
        "f.h5": b"\x89HDF\r\n\x1a\n",
        "g.xml": b"<?xml version='1.0'?><Track",
        "h.csv": bytes(range(256)),
    }
    for name, content in broken.items():
        (tmp_path / name).write_bytes(content)
    (tmp_path / "link.csv").symlink_to("nowhere")
    os.mkfifo(tmp_path / "pipe.csv")
    tables(tmp_path, ".hidden.csv", "~$book.xlsx", "e10.csv.part", "e11.csv.crdownload", "README.txt", "plot.png")
    (tmp_path / "samples.csv").write_text("file,group\ne2.csv,control\n")
    for name in ("pictures/t0.tif", "results/e2/report.html", "results/e2/modes.csv"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("x")
    write_summary(tmp_path / "results/e2", {"format": "morphomodes.summary"})
    found = survey(tmp_path)
    assert found.embryos == sorted([*good, *(tmp_path / name for name in (*broken, "link.csv", "pipe.csv"))])
    assert {path.name for path in found.passed_over} == {"README.txt", "plot.png", "samples.csv", "pictures", "results"}


@pytest.mark.parametrize("name", ["notes-of-may.csv", "readmeasure.csv", "part.csv", "tracks.txt", "e.zarr", "tracks"])
def test_an_export_may_be_named_somewhat_like_a_note(name):
    assert is_export_name(Path(".cache", name))


@pytest.mark.parametrize("out", [".", "results"])
def test_results_and_litter_beside_the_tracks_change_nothing_of_an_embryo(tmp_path, out):
    (folder := tmp_path / "e1").mkdir()
    tables(folder, "tracks.csv")
    with payload(folder) as file:
        before = file.sha256()
    with arriving(folder / out) as results:
        tables(results, "defects.csv")  # which has times and positions too
        write_summary(results, {"format": "morphomodes.summary"})
    for name in (".DS_Store", "~$tracks.xlsx", "Thumbs.db"):
        (folder / name).write_text("x")
    with payload(folder) as file:
        assert file.sha256() == before
    assert (embryos_in(tmp_path), embryos_in(folder)) == ([folder], [folder / "tracks.csv"])
    assert len(mm.read_tracks(folder).table) == len(embryo())
    (folder / out / "summary.json").write_text('{"sha256": {"defects.csv": ""}}')  # somebody else's
    with pytest.raises(mm.FormatError, match="tracks in each of"):
        mm.read_tracks(folder)


def test_trackmates_table_of_tracks_is_no_embryo(tmp_path):
    both = tables(tmp_path, "a_spots.csv", "b_spots.csv")
    (tmp_path / "a_tracks.csv").write_text(
        "TRACK_INDEX,TRACK_ID,NUMBER_SPOTS,TRACK_X_LOCATION,TRACK_Y_LOCATION\n1,1,9,2,3\n"
    )
    assert embryos_in(tmp_path) == both


def test_a_file_that_changes_is_looked_at_again(tmp_path):
    first, second = tables(tmp_path, "1.csv", "2.csv")
    assert embryos_in(tmp_path) == [first, second]
    second.write_text("source,target\n1,2\n")
    assert embryos_in(tmp_path) == [tmp_path]


def test_imaris_statistics_go_with_their_positions(tmp_path):
    positions = track_files.imaris_csv(embryo(), tmp_path)
    for name, header in (("Area", "Area,Unit,Category,Time,TrackID,ID"), ("Overall", "Variable,Value,Unit,Time,ID")):
        (tmp_path / f"e_{name}.csv").write_text(f" \n{name}\n ==================== \n{header},\n1,2,3,4,5,\n")
    assert embryos_in(tmp_path) == [tmp_path]
    other = Path(shutil.copy(positions, tmp_path / "z_Position.csv"))
    assert {positions, other} <= set(embryos_in(tmp_path))
    assert "statistics" in survey(tmp_path).passed_over[tmp_path / "e_Area.csv"]


def test_a_folder_of_the_cell_tracking_challenge_is_one(tmp_path):
    (tmp_path / "res_track.txt").write_text("1 0 5 0\n")
    (tmp_path / "mask000.tif").write_bytes(b"II*\0")
    assert embryos_in(tmp_path) == [tmp_path]


def test_embryos_that_start_at_different_times_stay_apart(tmp_path):
    for number in (1, 2):
        own = embryo(40 + number).drop("frame").with_columns(pl.col("t") + number)
        own.write_csv(tmp_path / f"{number}.csv")
    assert embryos_in(tmp_path) == [tmp_path / "1.csv", tmp_path / "2.csv"]
    assert embryos_in(tmp_path, ReadParameters(parts="simultaneous")) == [tmp_path]
    assert embryos_in(tmp_path, ReadParameters(table="2.csv")) == [tmp_path]


def test_a_sheet_is_told_from_tracks_that_name_a_file_and_a_group(tmp_path):
    embryo().head(20).with_columns(file=pl.lit("a.tif"), group=pl.lit("wild")).write_csv(tmp_path / "tracks.csv")
    (tmp_path / "sheet.csv").write_text("Path;x_column;y_column;time_column;stage [h];My notes\na.csv;p;q;r;5,5;a=b\n")
    assert [is_sample_sheet(path, ReadParameters()) for path in sorted(tmp_path.iterdir())] == [True, False]
    assert embryos_in(tmp_path) == [tmp_path / "tracks.csv"]
    [sample] = read_sample_sheet(tmp_path / "sheet.csv", grouped=False).samples
    assert sample.metadata == {"stage": "5.5", "stage_unit": "h", "My notes": "a=b"}
