"""A recording in parts: pasted into one table, in several files, or in one file for each frame."""

import polars as pl
import pytest

import morphomodes as mm
from tests.support.track_files import WRITERS, codes, embryo, steps, workbook, written

FRAME = pl.col("frame")
IDS = pl.col("track_id", "parent_track_id")


def plain(table):
    return table.select("track_id", "t", "x", "y", "z", "parent_track_id")


def between(first, last, table=None):
    return (embryo() if table is None else table).filter(FRAME.is_between(first, last))


def restarted(table):
    return table.with_columns(pl.col(name) - pl.min(name) for name in ("frame", "t"))


def renumbered(table, start=1):
    """With the ids of a tracker that saw only these frames."""
    order = table.sort("frame", "y")["track_id"].unique(maintain_order=True)
    ids = {track: number for number, track in enumerate(order, start)}
    return table.with_columns(IDS.replace_strict(ids, default=-1)).sort("track_id", "frame")


def broken_at(*frames):
    """The embryo's steps if no link leads into these frames."""
    return [(*step[:4], -1, -1, -1, -1) if step[0] / 2 in frames else step for step in steps(embryo())]


def another_embryo():
    return embryo().with_columns(
        x=pl.col("y") - pl.mean("y") + pl.mean("x"), y=pl.col("x") - pl.mean("x") + pl.mean("y")
    )


@pytest.mark.parametrize("order", [("frame", "track_id"), ("track_id", "frame")])
@pytest.mark.parametrize("first_id", [1, 1000])
def test_pasted_parts_are_put_one_after_another_and_no_link_is_invented(order, first_id, read):
    parts = [renumbered(restarted(between(8 * part, 8 * part + 7)), first_id**part) for part in range(3)]
    text = plain(pl.concat(part.sort(order) for part in parts)).write_csv()
    tracks = read(text)
    assert steps(tracks.table) == broken_at(8, 16)
    [check] = tracks.provenance["checks"]
    assert (check["code"], check["frames"]) == ("time-restarts", [8, 16])
    assert read(text, parts="simultaneous").summary()["frames"] == 8


@pytest.mark.parametrize("shared", [0, 1])
def test_ids_that_go_on_keep_their_tracks_and_a_shared_frame_counts_once(shared, read):
    parts = (between(0, 11 + shared), restarted(between(12, 23)))
    assert read(plain(pl.concat(part.sort("frame") for part in parts)).write_csv()).table.equals(embryo())


def test_ids_that_go_on_join_parts_whose_cells_move_further_than_they_are_apart(read):
    table = embryo(400, 12)
    parts = (between(0, 5, table), restarted(between(6, 11, table)))
    assert read(plain(pl.concat(parts)).write_csv()).table.equals(table)


@pytest.mark.parametrize(("growth", "first_id"), [(1, 10**5), (2, 10**5), (2, 1000)])
def test_fast_cells_in_the_order_of_rising_ids_are_joined_too(growth, first_id, read):
    table = mm.simulate_gastrula(cells=300, frames=40, growth=growth).table
    parts = (between(0, 19, table), renumbered(restarted(between(20, 39, table)), first_id))
    tracks = read(plain(pl.concat(parts)).write_csv())
    assert (tracks.summary()["frames"], codes(tracks)) == (40, {"time-restarts"})


def test_blocks_whose_cells_do_not_go_on_are_named_and_the_advice_works(read):
    parts = (between(0, 11), renumbered(restarted(between(12, 23, another_embryo())), 1000))
    text = plain(pl.concat(part.sort("frame") for part in parts)).write_csv()
    assert "parts-overlaid" in codes(read(text))
    assert read(text, parts="consecutive").summary()["frames"] == 24
    assert "parts-overlaid" not in codes(read(text, parts="simultaneous"))


SIDE = pl.first("x").over("track_id") > pl.median("x")
NOT_PASTED = {
    "by time": lambda table: table.sort("frame"),
    "by track": lambda table: table,
    "backwards": lambda table: table.reverse(),
    "the halves in the wrong order": lambda table: table.sort(FRAME < 12, "frame"),
    "layer by layer": lambda table: table.with_columns(layer=pl.col("track_id") % 2).sort("layer", "frame"),
    "left and right": lambda table: table.sort(SIDE, "frame"),
    "a few tracks added": lambda table: table.sort(pl.col("track_id") <= 5, "frame"),
    "twice over": lambda table: pl.concat([table.sort("frame")] * 2),
}


@pytest.mark.parametrize("order", NOT_PASTED)
def test_other_orders_of_rows_are_not_taken_for_parts(order, read):
    table = embryo(200, 24)
    tracks = read(NOT_PASTED[order](table).drop("frame").write_csv())
    assert tracks.table.drop("layer", strict=False).equals(table)
    assert codes(tracks) <= {"repeated-rows"}


def in_files(name, folder, *parts):
    for number, part in enumerate(parts, 9):
        (folder / f"part{number}").mkdir()
        written(name, folder / f"part{number}", part)
        (folder / f"part{number}/{name}.zip").unlink(missing_ok=True)
    return folder


@pytest.mark.parametrize("name", ["plain_csv", "trackmate_xml", "trackmate_spots_and_edges", "motile", "btrack_h5"])
@pytest.mark.parametrize("clock", [restarted, lambda table: table])
def test_files_that_were_tracked_apart_are_joined(name, clock, tmp_path):
    folder = in_files(name, tmp_path, renumbered(between(0, 11)), renumbered(clock(between(12, 23))))
    tracks = mm.read_tracks(folder, **WRITERS[name].options)
    assert steps(tracks.table) == broken_at(12)
    assert "files-joined" in codes(tracks)
    assert ("time-restarts" in codes(tracks)) == (clock is restarted)


def test_frames_that_two_files_hold_count_once(tmp_path):
    assert mm.read_tracks(in_files("plain_csv", tmp_path, between(0, 14), between(12, 23))).table.equals(embryo())


@pytest.mark.parametrize("frames", [(0, 11), (12, 23)])
def test_two_embryos_are_joined_only_on_request(frames, tmp_path):
    parts = between(0, 11), between(*frames, another_embryo())
    folder = in_files("plain_csv", tmp_path, *parts)
    with pytest.raises(mm.FormatError, match=r"Choose one with `table`.*`parts`"):
        mm.read_tracks(folder)
    assert mm.read_tracks(folder, parts="consecutive").summary()["frames"] == 24
    together = mm.read_tracks(folder, parts="simultaneous").summary()
    assert (together["frames"], together["tracks"]) == (
        frames[1] + 1,
        sum(part["track_id"].n_unique() for part in parts),
    )


def test_files_in_different_units_are_not_joined(tmp_path):
    folder = written("in_two_files", tmp_path)
    (folder / "late.csv").write_text((folder / "late.csv").read_text().replace("µm", "nm"))
    with pytest.raises(mm.FormatError, match="differ in format, columns or units"):
        mm.read_tracks(folder, parts="consecutive")


@pytest.mark.parametrize("time", [pl.col("t") / 2, pl.lit(0)])
def test_sheets_of_one_frame_each_go_by_their_times_or_else_by_their_names(time, tmp_path):
    table = plain(embryo().with_columns(t=time)).with_columns(embryo()["frame"])
    sheets = {
        f"T{frame}": [table.columns[:-1], *rows.drop("frame").rows()] for (frame,), rows in table.group_by("frame")
    }
    assert mm.read_tracks(workbook(tmp_path / "a.xlsx", sheets), frame_interval=2).table.equals(embryo())


def test_a_frame_whose_file_is_damaged_is_named(tmp_path):
    folder = written("file_per_frame", tmp_path)
    (folder / "embryo2_t7.csv").write_text("track_id,X")
    [first, *_] = mm.read_tracks(folder).provenance["checks"]
    assert (first["code"], "'embryo2_t7.csv'" in first["message"]) == ("parts-missing", True)


def test_a_bad_row_is_named_with_its_file_and_counts_add_up(tmp_path):
    folder = written("file_per_frame", tmp_path)
    for frame in (3, 4):
        with (folder / f"embryo2_t{frame}.csv").open("a") as file:
            file.write("999,1,2,far,-1\n")
    with pytest.raises(mm.FormatError, match=r"Row \d+ of 'embryo2_t3.csv'"):
        mm.read_tracks(folder)
    assert "Left out 2 rows that cannot be read." in mm.read_tracks(folder, skip_bad_rows=True).warnings
