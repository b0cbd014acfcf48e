"""Damaged and cut-off files end in sound tracks or in a clear error."""

import json

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import morphomodes as mm
from tests.support.track_files import BY_NUMBER, WRITERS, embryo, written

SCRAPS = [b"", b"\n", b",", b'"', b"\0", b"\xff", b"-", b"e999", b"NaN", b"<", b";", b" ", b"9" * 30, b"\r", b"."]
PLACES = st.floats(0, 1, exclude_max=True) | st.integers(0, 999).map(lambda place: place / 1000)
DAMAGE = st.lists(
    st.tuples(PLACES, st.integers(0, 40), st.sampled_from(SCRAPS) | st.binary(max_size=8)), min_size=1, max_size=3
)


@pytest.fixture(scope="module", params=WRITERS)
def export(request, tmp_path_factory):
    """The path to read, and its files with their sound content."""
    path = written(request.param, tmp_path_factory.mktemp("damage"), embryo(20, 6))
    files = sorted(file for file in path.rglob("*") if file.is_file()) or [path]
    return path, {file: file.read_bytes() for file in files}


def outcome(path, **options):
    """The tracks, checked for all that `Tracks` promises, or None after a clear error."""
    try:
        tracks = mm.read_tracks(path, **options)
    except mm.MorphomodesError as error:
        message = str(error)
    else:
        table = tracks.table.drop("layer", strict=False)
        assert table.schema == embryo().schema
        assert table.select(pl.all_horizontal(pl.all().is_finite().fill_null(False)).all()).item()
        assert table.equals(table.unique(["track_id", "frame"]).sort("track_id", "frame"))
        assert table["frame"].equals(table["t"].rank("dense").cast(pl.Int64) - 1)
        assert set(table["parent_track_id"]) <= {-1, *table["track_id"]}
        json.dumps(tracks.summary(), allow_nan=False)
        return tracks
    assert message.startswith(f"{path.name}: ")
    assert message.endswith(".")
    assert message.isprintable()
    return None


def outcome_with(export, which, change):
    path, files = export
    file = list(files)[int(which * len(files))]
    file.write_bytes(change(files[file]))
    try:
        return outcome(path, **(BY_NUMBER if path.parent.name == "without_header" else {}))
    finally:
        file.write_bytes(files[file])


@settings(max_examples=25)
@given(which=PLACES, damage=DAMAGE, same_length=st.booleans())
def test_a_damaged_file_gives_sound_tracks_or_a_clear_error(export, which, damage, same_length):
    def change(content):
        for place, length, scrap in damage:
            start = int(place * len(content))
            content = content[:start] + scrap + content[start + (len(scrap) if same_length else length) :]
        return content

    outcome_with(export, which, change)


@settings(max_examples=15)
@given(which=PLACES, place=PLACES)
def test_a_cut_off_file_is_refused_or_warned_of(export, which, place):
    def cut(content):
        # Text that is cut exactly at a line's end is a sound, shorter file.
        return content[: int(place * len(content))].rstrip(b"\r\n")

    tracks = outcome_with(export, which, cut)
    if tracks is not None and tracks.table.height < embryo(20, 6).height:
        assert any("cut off" in warning or "Left out" in warning for warning in tracks.warnings)


CELLS = st.sampled_from(["", "0", "1", "2", "3", "-1", "1.5", "1,5", "NaN", "a", "1e308", "-0", "9" * 20, "00:01:00"])
EXTRA = st.lists(
    st.sampled_from(["track", "id", "parent", "cell", "layer", "frame", "z", "unit", "label"]), unique=True
)


@settings(max_examples=150)
@given(extra=EXTRA, data=st.data())
def test_any_small_table_gives_sound_tracks_or_a_clear_error(extra, data, tmp_path_factory):
    names = ["t", "x", "y", *extra]
    numbers = st.sampled_from(["0", "1", "2", "3"])
    row = st.tuples(*(st.one_of(*[numbers] * 9) if name in "txyz" else numbers | CELLS for name in names))
    rows = data.draw(st.lists(row | st.tuples(*[CELLS] * len(names)), max_size=8))
    path = tmp_path_factory.getbasetemp() / "any.tsv"
    path.write_text("".join("\t".join(cells) + "\n" for cells in [names, *rows]))
    outcome(path)
