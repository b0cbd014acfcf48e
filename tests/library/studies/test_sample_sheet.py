"""Sample sheets as people save them."""

import pytest

from morphomodes.core.errors import MorphomodesError
from morphomodes.reading.sample_sheet import read_sample_sheet
from tests.support.track_files import workbook

PLAIN = "file,group,stage\nday/a.csv,wild,1.5\nday/b.csv,mütant,2\n"
SAVED = {
    "plain": PLAIN.encode(),
    "with a byte order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "semicolons and decimal commas": PLAIN.replace(",", ";").replace("1.5", "1,5").encode(),
    "Windows": PLAIN.replace("/", "\\").replace("\n", "\r\n").encode("cp1252"),
    "blank rows and a comment": ("# March, room 2\n" + PLAIN.replace("\n", "\n,,\n\n")).encode(),
    "other words": PLAIN.replace("file,group", "File name, Genotype").encode(),
    "numbered rows": "#,file,group,stage\n#1,day/a.csv,wild,1.5\n#2,day/b.csv,mütant,2\n".encode(),
}


def assert_plain(path):
    found = [(each.file, each.label.group, each.label.stage) for each in read_sample_sheet(path).samples]
    assert found == [(path.parent / "day/a.csv", "wild", 1.5), (path.parent / "day/b.csv", "mütant", 2)]


@pytest.mark.parametrize("how", SAVED)
def test_a_sheet_says_the_same_however_it_was_saved(how, tmp_path):
    (tmp_path / "samples.csv").write_bytes(SAVED[how])
    assert_plain(tmp_path / "samples.csv")


def test_a_workbook_says_the_same(tmp_path):
    rows = [["file", "group", "stage"], ["day/a.csv", "wild", 1.5], [], ["day/b.csv", "mütant", 2]]
    assert_plain(workbook(tmp_path / "samples.xlsx", {"Embryos": rows}))


def test_a_guessed_encoding_is_said_and_a_whole_number_is_one_batch(tmp_path):
    (tmp_path / "samples.csv").write_bytes("file,group,batch\na,wild,1\nb,mütant,1.0\n".encode("cp1252"))
    samples, _, [warning] = read_sample_sheet(tmp_path / "samples.csv")
    assert [each.label.batch for each in samples] == ["1", "1"]
    assert "Windows-1252" in warning


def test_a_unit_in_a_heading_or_after_a_number_counts(tmp_path):
    text = "file;group;Stage [hpf];Frame interval (min)\na;wild;5,5;2\nb;wild;300 min;90 s\nc;wild;;\n"
    (tmp_path / "samples.csv").write_text(text)
    samples = read_sample_sheet(tmp_path / "samples.csv").samples
    assert [each.label.stage_in("min") for each in samples] == [330, 300, None]
    assert [each.options.get("time_unit") for each in samples] == ["min", "s", None]
    assert samples[0].label.stage_in("frame") is None


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "is no sample sheet"),
        ("file,group\n", "lists 0 embryos"),
        ("file,group,group\na,b,c\n", "two columns"),
        ("file,group\na,wild\n,wild\n", "Row 3 .* names no file"),
        ("file,group\na,\n", "Row 2 .*group"),
        ("file,group,stage\na,wild,shield\n", "Row 2 .*stage"),
        ("file,group,dorsal\na,wild,1,0,0\n", "Row 2 .*quotation marks"),
    ],
)
def test_a_bad_sheet_is_refused_with_its_cause(text, said, tmp_path):
    (tmp_path / "samples.csv").write_text(text)
    with pytest.raises(MorphomodesError, match=said):
        read_sample_sheet(tmp_path / "samples.csv")
