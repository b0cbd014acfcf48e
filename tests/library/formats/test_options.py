"""Time, units, columns, and the rows to keep."""

import polars as pl
import pytest

import morphomodes as mm
from tests.support.track_files import embryo, workbook, written


def one_track(header, *times):
    return f"id,x,y,z,{header}\n" + "".join(f"1,1,2,3,{time}\n" for time in times)


EVERY_2_MIN = {"frame_interval": 2, "time_unit": "min"}


@pytest.mark.parametrize(
    ("text", "options", "times", "unit", "warning"),
    [
        (one_track("t", 3, 4, 6), {}, [3, 4, 6], "time unit", None),
        (one_track("t", 3, 4, 6), {"time_unit": "h"}, [3, 4, 6], "h", None),
        (one_track("t", 3, 4, 6), EVERY_2_MIN, [6, 8, 12], "min", None),
        (one_track("t", 0, 5, 10), EVERY_2_MIN, [0, 10, 20], "min", "steps by 5"),
        (one_track("t", 0, 5, 10), {**EVERY_2_MIN, "frame_column": "t"}, [0, 10, 20], "min", None),
        (one_track("t", 0, 5, 10), {**EVERY_2_MIN, "time_column": "t"}, [0, 2, 4], "min", "5 apart"),
        (one_track("t", 0, 0.5, 1.5), EVERY_2_MIN, [0, 2, 6], "min", "0.5 apart"),
        (one_track("t [s]", 0, 120, 240), {}, [0, 120, 240], "s", None),
        (one_track("t [s]", 0, 120, 240), EVERY_2_MIN, [0, 2, 4], "min", "120 s apart"),
        (one_track("t [s]", 0, 120, 240), {"frame_interval": 2}, [0, 2, 4], "time unit", "120 s apart"),
        (one_track("t [s]", 0, 120, 240), {"time_unit": "min"}, [0, 120, 240], "min", "not converted"),
        (one_track("time_min", 0, 2, 4), {"frame_interval": 2}, [0, 2, 4], "min", None),
        (one_track("frame", 1, 2, 4), {}, [1, 2, 4], "frame", None),
        (one_track("frame", 1, 2, 4), {"time_unit": "min"}, [1, 2, 4], "frame", "`frame_interval`"),
        (one_track("t (frames)", 0, 5, 10), EVERY_2_MIN, [0, 10, 20], "min", None),
        (one_track("frame,time (s)", "0,0", "1,31", "2,59"), {}, [0, 31, 59], "s", None),
        (one_track("frame,time (s)", "0,0", "1,31", "2,59"), EVERY_2_MIN, [0, 2, 4], "min", "s apart"),
        (one_track("frame,time (s)", "0,0", "1,0", "2,0"), {}, [0, 1, 2], "frame", "do not grow"),
        (one_track("t,time (s)", "0,0", "1,30", "2,60"), {}, [0, 30, 60], "s", None),
        (one_track("t", 0, 1, 2, 2000), {}, [0, 1, 2, 2000], "time unit", "leaps from 2 to 2000"),
    ],
)
def test_time_and_its_unit_say_the_truth(text, options, times, unit, warning, read):
    tracks = read(text, **options)
    assert tracks.table["t"].to_list() == pytest.approx(times)
    assert tracks.table["frame"].to_list() == list(range(len(times)))
    assert tracks.units.time == unit
    assert [warning in text for text in tracks.warnings] == ([True] if warning else [])


def test_times_that_differ_by_rounding_are_one_frame(read):
    text = f"id,t,x,y,z\n1,0,1,1,1\n1,{0.1 + 0.2},1,1,1\n2,0.3,2,2,2\n"
    assert read(text).table["frame"].to_list() == [0, 1, 1]


def test_cells_with_their_own_time_stamps_share_their_frames_time(read):
    tracks = read("id,frame,time,x,y,z\n1,0,0,1,1,1\n2,0,2,2,2,2\n1,1,60,1,1,1\n2,1,62,2,2,2\n")
    assert tracks.table["t"].to_list() == [1, 61, 1, 61]
    assert "In 2 of the frames" in tracks.warnings[0]


@pytest.mark.parametrize(
    ("stated", "options", "position", "unit", "warning"),
    [
        ("px", {}, (1, 2, 3), "pixel", "`scale`"),
        ("px", {"scale": "0.5,0.5,2", "length_unit": "µm"}, (0.5, 1, 6), "µm", None),
        ("px", {"scale": (0.5, 0.5, 2)}, (0.5, 1, 6), "length unit", None),
        ("micron", {"scale": (1, 1, 4)}, (1, 2, 12), "µm", None),
        ("micron", {"length_unit": "mm"}, (1, 2, 3), "mm", "not converted"),
        ("micron", {"length_unit": "um"}, (1, 2, 3), "um", None),
    ],
)
def test_lengths_and_their_unit_say_the_truth(stated, options, position, unit, warning, read):
    tracks = read(f"id,t,x ({stated}),y ({stated}),z ({stated})\n1,0,1,2,3\n1,1,2,3,4\n", **options)
    assert (tracks.table.select("x", "y", "z").row(0), tracks.units.length) == (position, unit)
    assert [warning in text for text in tracks.warnings] == ([True] if warning else [])


def test_axes_in_different_units_need_a_scale(read):
    text = "id,t,x [µm],y [µm],z [nm]\n1,0,1,2,3000\n1,1,1,2,3000\n"
    with pytest.raises(mm.FormatError, match=r"different units.*`scale`"):
        read(text)
    assert read(text, scale=(1, 1, 0.001), length_unit="µm").table["z"].to_list() == [3, 3]


def test_unknown_columns_are_listed_and_can_be_mapped(read):
    text = "Embryo 3\nZelle,Bild,Breite,Höhe,Tiefe\n7,0,1,2,3\n7,1,1,2,3\n"
    with pytest.raises(mm.FormatError, match=r"`x_column`.*'Zelle', 'Bild', 'Breite'") as refusal:
        read(text)
    assert refusal.value.columns == ("Zelle", "Bild", "Breite", "Höhe", "Tiefe")
    columns = {"track_column": "zelle", "frame_column": "Bild", "x_column": "Breite", "y_column": "Höhe"}
    assert "`z_column`" in read(text, **columns).warnings[0]
    assert read(text, **columns, z_column="Tiefe").table.row(1) == (7, -1, 1, 1, 1, 2, 3)
    with pytest.raises(mm.FormatError, match="'Depth', and no column has that name"):
        read(text, **columns, z_column="Depth")


def test_two_columns_for_one_role_need_a_choice(read):
    text = "id,t,x [px],x [µm],x_min,y,z\n1,0,10,1,0,2,3\n1,1,10,1,0,2,3\n"
    with pytest.raises(mm.FormatError, match=r"Any of 'x \[px\]', 'x \[µm\]' could be x.*`x_column`"):
        read(text)
    assert read(text, x_column="x [µm]").table["x"].to_list() == [1, 1]


def test_axes_can_be_swapped(read):
    assert read(one_track("t", 0, 1), x_column="z", z_column="x").table.select("x", "z").row(0) == (3, 1)


def test_a_column_option_is_refused_where_it_would_do_nothing(tmp_path):
    with pytest.raises(mm.ParameterError, match=r"`x_column` does not apply to TrackMate"):
        mm.read_tracks(written("trackmate_xml", tmp_path), x_column="RADIUS")


def test_a_frame_range_counts_from_the_earliest_frame(tmp_path):
    tracks = mm.read_tracks(
        written("plain_csv", tmp_path, embryo().with_columns(pl.col("t") + 100)), first_frame=10, last_frame=19
    )
    kept = embryo().filter(pl.col("frame").is_between(10, 19))
    assert tracks.table["x"].equals(kept["x"])
    assert tracks.table.select("frame", "t").unique().sort("t").rows() == [(n, 120 + 2 * n) for n in range(10)]
    assert set(tracks.table["parent_track_id"]) <= {-1, *tracks.table["track_id"]}
    assert tracks.warnings == (f"Left out {embryo().height - kept.height:,} positions outside frames 10 to 19.",)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"first_frame": 2}, "frames run from 0 to 1"),
        ({"first_frame": 1, "last_frame": 0}, "before `first_frame`"),
        ({"frame_interval": 0}, "frame_interval"),
        ({"scale": (1, 0, 1)}, "scale"),
        ({"scale": (1, 1)}, "scale"),
        ({"encoding": "rot13"}, "such text encoding"),
        ({"select_values": "a"}, "`select_column`"),
        ({"select_column": "id"}, "`select_values`.* '1'"),
        ({"select_column": "id", "select_values": "1,7"}, "No row has '7' in 'id'"),
    ],
)
def test_an_option_that_does_not_fit_is_refused(options, message, read):
    with pytest.raises(mm.ParameterError, match=message):
        read(one_track("t", 0, 1), **options)


def test_one_germ_layer_can_be_selected(tmp_path):
    tracks = mm.read_tracks(written("shah", tmp_path), select_column="Layer", select_values="2.0")
    wanted = embryo().filter(pl.col("track_id") % 3 == 1)
    assert tracks.table["x"].equals(wanted["x"])
    assert tracks.warnings[0].startswith(f"Left out {embryo().height - wanted.height:,} positions whose 'Layer'")


def test_spots_in_xml_can_be_selected_by_a_feature(tmp_path):
    tracks = mm.read_tracks(written("trackmate_xml", tmp_path), select_column="SIDE", select_values="1")
    assert sorted(tracks.table["x"]) == sorted(embryo().filter(pl.col("track_id") % 2 == 1)["x"])


def test_several_embryos_in_one_table_are_not_mixed(read):
    text = "embryo,id,t,x,y,z\n" + "".join(f"{name},1,{t},{x},0,0\n" for x, name in enumerate("AB") for t in (0, 1))
    with pytest.raises(mm.FormatError, match=r"'A', 'B'.*`select_column`"):
        read(text)
    assert read(text, select_column="embryo", select_values="b").table["x"].to_list() == [1, 1]
    assert read(text, group_column="embryo").table["track_id"].to_list() == [1, 1, 2, 2]


def test_of_several_sheets_or_files_one_must_be_chosen(tmp_path):
    sheets = {name: [[*"xyzt", "id"], [x, 0, 0, 0, 1], [x, 0, 0, 1, 1]] for x, name in enumerate(("A", "B"))}
    path = workbook(tmp_path / "book.xlsx", sheets)
    with pytest.raises(mm.FormatError, match=r"each of 'A', 'B'.*`table`"):
        mm.read_tracks(path)
    (tmp_path / "c.csv").write_text(one_track("t", 0, 1, 2))
    assert mm.read_tracks(path, table="B").table["x"].to_list() == [1, 1]
    assert mm.read_tracks(tmp_path, table="book.xlsx/A").table["x"].to_list() == [0, 0]
    assert mm.read_tracks(tmp_path, table="c.csv").table.height == 3
