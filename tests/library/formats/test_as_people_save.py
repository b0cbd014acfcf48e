"""Tables as Windows, spreadsheets and people save them."""

import codecs
import datetime
import gzip
import lzma
import re

import polars as pl
import pytest

import morphomodes as mm
from morphomodes.reading.tables import delimited
from tests.support.track_files import embryo, workbook, written

HEADER = "track_id,t,x [µm],y [µm],z [µm],parent_track_id"


@pytest.fixture(scope="module")
def table():
    return embryo().with_columns(pl.col("x") + 2000)


@pytest.fixture(scope="module")
def clean(table):
    return (
        HEADER + "\n" + table.select("track_id", "t", "x", "y", "z", "parent_track_id").write_csv(include_header=False)
    )


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def with_header(header):
    return lambda text: text.replace(HEADER, header)


def with_rows(change):
    return lambda text: "\n".join([HEADER, *change(text.splitlines()[1:]), ""])


def german(text):
    return text.replace(",", ";").replace(".", ",")


def quote_all(line, separator=","):
    return ",".join(f'"{cell}"' for cell in line.split(separator))


SAME = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "a code page": lambda text: text.encode("cp1252"),
    "utf-32": lambda text: text.encode("utf-32"),
    "excel's unicode text": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "windows line ends": lambda text: text.replace("\n", "\r\n"),
    "old mac line ends": lambda text: text.replace("\n", "\r"),
    "doubled returns": lambda text: text.replace("\n", "\r\r\n"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": german,
    "decimal commas and tabs": lambda text: german(text).replace(";", "\t"),
    "decimal commas in quotes": lambda text: each_line(lambda line: quote_all(line, ";"))(german(text)),
    "points for thousands": lambda text: re.sub(r"(\d)(\d{3},)", r"\1.\2", german(text)),
    "commas for thousands": lambda text: re.sub(r"(\d)(\d{3}\.\d+)", r'"\1,\2"', text),
    "spaces": lambda text: text.replace(",", " "),
    "aligned": each_line(lambda line: "".join(cell.rjust(18) for cell in line.split(","))),
    "bars": lambda text: text.replace(",", "|"),
    "spaces around cells": lambda text: text.replace(",", " , "),
    "all quoted": each_line(quote_all),
    "trailing separators": each_line(lambda line: line + ",,"),
    "trailing separators in the rows alone": with_rows(lambda rows: [row + "," for row in rows]),
    "an empty first column": each_line(lambda line: "," + line),
    "title rows": lambda text: "sep=,\nEmbryo 3,,,,,\nExported 2024-05-01, 12:30\nx,2\n\n" + text,
    "a header as a comment": lambda text: "# made with numpy\n# " + text,
    "empty rows": with_rows(lambda rows: ["", *rows[:9], ",,,,,", "  ", *rows[9:], "", ",,"]),
    "unsorted rows": with_rows(lambda rows: sorted(rows, key=lambda row: row[::-1])),
    "ids as floats": with_rows(lambda rows: [row.replace(",", ".0,", 1) + ".0" for row in rows]),
    "numpy's exponents": with_rows(lambda rows: [",".join(f"{float(c):.18e}" for c in row.split(",")) for row in rows]),
    "row names from R": lambda text: "\n".join(
        [quote_all(HEADER), *(f'"{n}",{row}' for n, row in enumerate(text.splitlines()[1:])), ""]
    ),
    "a stray quote in a note": lambda text: text.replace("\n", ",note\n", 1).replace(",-1\n", ',-1,5" dish\n', 1),
    "upper case": with_header("TRACK_ID,T,X [UM],Y [UM],Z [UM],PARENT_TRACK_ID"),
    "words": with_header("Track Number,Time,Position X (microns),Position Y (microns),Position Z (microns),Mother"),
    "words and tabs": lambda text: with_header("Cell ID,t,x_um,y_um,z_um,parent")(text).replace(",", "\t"),
    "camel case": with_header("objectLabel,time,xPos / μm,yPos / μm,zPos / μm,parentId"),
    "a row of units": with_header("trajectory,t,x,y,z,parent\n,,µm,µm,µm,"),
    "two rows of names": with_header("id,t,Centroid,Centroid,Centroid,parent\n,,X,Y,Z,\n,,[um],[um],[um],"),
}


@pytest.mark.parametrize("form", SAME)
def test_another_form_gives_the_same_tracks_and_no_warning(form, read, clean, table):
    tracks = read(SAME[form](clean))
    assert tracks.table.equals(table)
    assert (tracks.units.length, tracks.warnings) == ("µm", ())


@pytest.mark.parametrize(
    "form", ["utf-16", "windows line ends", "decimal commas", "all quoted", "empty rows", "aligned"]
)
def test_the_edges_of_blocks_change_nothing(form, read, clean, table, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK_BYTES", 4099)
    assert read(SAME[form](clean)).table.equals(table)


COUNTED = {
    "Windows-1252": lambda text: ("Größe\n" + text).encode("cp1252"),
    "Left out 3 repeated rows": with_rows(lambda rows: rows + rows[:3]),
    "Left out 1 row of text": with_rows(lambda rows: [*rows[:400], HEADER, *rows[400:]]),
    "Left out 1 row of totals": lambda text: text + "Total,9047,204594.4,209267.4,166872.0,\n",
    "Left out 1 position without a time": lambda text: text + "1,,1,2,3,-1\n",
    "Left out 5 positions without coordinates": lambda text: (
        text + "".join(f"1,4,{cell},2,3,-1\n" for cell in ("NaN", "", "n/a", "#DIV/0!", "-inf"))
    ),
    "The last line has no line end": str.rstrip,
    "The last line is incomplete": lambda text: text + "1,4,2",
    "Took 1 line for the rest of a quoted cell": lambda text: text.replace("\n", ",note\n", 1).replace(
        ",-1\n", ',-1,"two\nlines"\n', 1
    ),
}


@pytest.mark.parametrize("warning", COUNTED)
def test_what_is_left_out_or_assumed_is_told(warning, read, clean, table):
    tracks = read(COUNTED[warning](clean))
    assert tracks.table.equals(table)
    assert len(tracks.warnings) == 1
    assert warning in tracks.warnings[0]


@pytest.mark.parametrize(
    ("row", "message"),
    [("1,4,about 3,2,3,-1", r"Row 502: 'x \[µm\]' is 'about 3'"), ("1,4,3,5,2,3,-1", "Row 502 has more cells")],
)
def test_a_bad_row_is_named_or_on_request_left_out(row, message, read, clean, table):
    text = with_rows(lambda rows: [*rows[:500], row, *rows[500:]])(clean)
    with pytest.raises(mm.FormatError, match=message + ".*`skip_bad_rows`"):
        read(text)
    tracks = read(text, skip_bad_rows=True)
    assert tracks.table.equals(table)
    assert tracks.warnings == ("Left out 1 row that cannot be read.",)


def test_decimal_commas_between_commas_are_not_misread(read, clean):
    with pytest.raises(mm.FormatError, match="more cells than the header"):
        read(clean.replace(".", ","))


def test_a_mark_that_could_part_thousands_needs_the_option(read):
    text = "id\tt\tx\ty\tz\n1\t0\t1,204\t30\t40\n1\t1\t998\t31\t41\n"
    with pytest.raises(mm.FormatError, match=r"'1,204'.*`decimal_mark`"):
        read(text)
    assert read(text, decimal_mark="point").table["x"][0] == 1204
    assert read(text, decimal_mark="comma").table["x"][0] == 1.204


def test_three_decimals_after_a_comma_are_no_thousands(read):
    assert read("id;t;x;y;z\n1;0;390,428;1,000;2,500\n1;1;391,428;1,000;2,500\n").table["x"][0] == 390.428


def test_whole_coordinates_leave_the_decimal_mark_to_the_times(read):
    assert read("id;t;x;y;z\n1;0.500;1;2;3\n1;1.500;1;2;3\n").table["t"].to_list() == [0.5, 1.5]


def test_a_single_frame_is_refused_for_being_one(read):
    with pytest.raises(mm.DataError, match="frame"):
        mm.preprocess(read("id,t,x,y,z\n1,0,1,2,3\n2,0,4,5,6\n"))


def test_a_code_page_can_be_named(read):
    text = "клетка,t,x,y,z\n1,0,1,2,3\n1,1,1,2,3\n".encode("cp1251")
    assert read(text, encoding="cp1251", track_column="Клетка").warnings == ()


@pytest.mark.parametrize("times", [("10:59:00", "11:01:00"), ("2024-05-01 23:59:00", "2024-05-02T00:01:00")])
def test_clock_times_become_seconds(times, read):
    tracks = read("id,time,x,y,z\n" + "".join(f"1,{time},1,2,3\n" for time in times))
    assert (tracks.table["t"].to_list(), tracks.units.time) == ([0, 120], "s")


def test_parquet_may_hold_durations_categories_and_lists(tmp_path):
    times = [datetime.timedelta(minutes=minutes) for minutes in (0, 2)]
    table = pl.DataFrame({"box": [[1], [2]], "cell": ["a", "a"], "time": times, "x": [1, 2], "y": 2, "z": 3.5})
    table.cast({"cell": pl.Categorical}).write_parquet(tmp_path / "a")
    assert mm.read_tracks(tmp_path / "a").table.rows() == [(1, -1, 0, 0, 1, 2, 3.5), (1, -1, 1, 120, 2, 2, 3.5)]


def test_a_sheet_may_hold_numbers_as_text_and_keeps_every_digit(tmp_path):
    rows = [
        [],
        ["", "Embryo"],
        ["", "id", "t", "x", "y", "z"],
        ["", 1, 0, 1.23456789012e-7, " 2.5", 3],
        [],
        ["", "1", 1, 1, 2, 3],
    ]
    table = mm.read_tracks(workbook(tmp_path / "a.xlsx", {"Sheet": rows})).table
    assert table.select("track_id", "x", "y").rows() == [(1, 1.23456789012e-7, 2.5), (1, 1, 2)]


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("cp1252"),
        lambda text: text.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
        lambda text: ("\n" + text).encode("utf-8-sig"),
        lambda text: gzip.compress(text.replace("\n", "").encode()),
    ],
)
def test_xml_reads_in_any_encoding(encode, read, tmp_path):
    path = written("trackmate_xml", tmp_path)
    tracks = read(encode(path.read_text(encoding="utf-8")))
    assert tracks.table.equals(mm.read_tracks(path).table)
    assert tracks.units.length == "µm"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (" \n\n", "empty"),
        ("track_id,t,x,y,z", "empty"),
        ("track_id,t,x,y,z\n1,0,NaN,NaN,NaN\n", "empty"),
        ("1,0,1.5,2.5,3.5\n1,1,1.5,2.5,3.5\n", "header row"),
        ("Track Id t x y z\n1 0 1.5 2.5 3.5\n1 1 1.5 2.5 3.5\n", "one name"),
        ("1 0 30 0\n2 31 91 1\n", "lineage table without positions"),
        ("t,x,y,z\n0,1,2,3\n1,1,2,3\n", "no track ids"),
        ("track,t,x,y,z\n1,0,1,2,3\n2,1,1,2,3\n", "no track ids"),
        ("SPOT_SOURCE_ID,SPOT_TARGET_ID\n1,2\n", "links, and no positions"),
        ("<?xml version='1.0'?><SpimData/>", "'SpimData'"),
        (b"II*\0\x08\0\0\0", "an image"),
        (bytes(range(256)), "no format"),
    ],
)
def test_what_holds_no_tracks_is_refused_with_the_cause(content, cause, read):
    with pytest.raises(mm.FormatError, match=f"^my file: .*({cause})"):
        read(content, name="my file")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(mm.FormatError, match=r"absent\.csv: There is no such file"):
        mm.read_tracks(tmp_path / "absent.csv")
