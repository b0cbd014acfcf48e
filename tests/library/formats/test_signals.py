"""Signals and layers stay with their cells, from every format that holds them."""

import polars as pl
import pytest

import morphomodes as mm
from morphomodes.data.tracks import COLUMNS
from tests.support.track_files import WRITERS, as_graph, embryo, with_signals, workbook, written

HOLDERS = ["plain_csv", "plain_xlsx", "plain_parquet", "trackmate_xml", "geff", "btrack_h5", "tgmm"]
HOLDERS += ["bd5", "organoid_tracker", "organoid_tracker_1", "in_two_files", "file_per_frame"]


def cells(header, *rows, separator=","):
    lines = [f"track,t,x,y,z,{header}".replace(",", separator)]
    lines += [separator.join(map(str, (track, t, track, t, 3, row))) for track, row in enumerate(rows) for t in (0, 1)]
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("name", HOLDERS)
def test_named_columns_stay_with_their_cells_and_no_others_do(name, tmp_path):
    path, options = written(name, tmp_path, with_signals(embryo())), WRITERS[name].options
    assert tuple(mm.read_tracks(path, **options).table.columns) == COLUMNS
    table = mm.read_tracks(path, **options, signals="GFP", layer_column="tissue").table
    assert table.columns == [*COLUMNS, "GFP", "layer"]
    true = with_signals(table.select(COLUMNS))
    assert table["GFP"].has_nulls()
    assert table["GFP"].equals(true["gfp"], check_dtypes=True)
    assert table["layer"].equals(true["tissue"].cast(pl.String), check_dtypes=True)
    with pytest.raises(mm.FormatError, match=r"`signals` names 'rfp', and no column.*'gfp'") as refusal:
        mm.read_tracks(path, signals="rfp")
    assert "tissue" in refusal.value.columns


@pytest.mark.parametrize("container", ["workbook", "folder"])
def test_imaris_gives_its_statistics_from_their_own_tables(container, tmp_path):
    cells = with_signals(as_graph(embryo())).select("gfp", "x", "y", "z", "frame", "track_id", "spot").rows()
    ids = ["Unit", "Category", "Time", "TrackID", "ID"]
    positions = [[x, y, z, "µm", "Spot", *rest] for _, x, y, z, *rest in cells]
    sheets = {"Position": [["Position X", "Position Y", "Position Z", *ids], *positions]}
    for channel in (1, 2):
        values = [[channel * row[0], "", "Spot", *row[4:]] for row in reversed(cells) if row[0] is not None]
        sheets[f"Intensity Mean Ch={channel} Img=1"] = [["Intensity Mean", *ids], *values]
    if container == "workbook":
        workbook(tmp_path / "embryo.xlsx", sheets)
    for name, rows in sheets.items() if container == "folder" else ():
        lines = "".join(",".join(map(str, row)) + ",\n" for row in rows)
        (tmp_path / f"embryo_{name.replace(' ', '_')}.csv").write_text(f" \n{name}\n ==== \n{lines}")
    table = mm.read_tracks(tmp_path, signals="Intensity Mean Ch=2").table
    assert table["Intensity Mean Ch=2"].equals(2 * with_signals(table.select(COLUMNS))["gfp"])
    with pytest.raises(mm.FormatError, match=r"any of .*Ch=1.*Ch=2.* could be meant"):
        mm.read_tracks(tmp_path, signals="Intensity Mean")


def test_a_mastodon_project_gives_its_intensities_and_tags(tmp_path):
    path, name = written("mastodon_project", tmp_path, with_signals(embryo())), "Spot quick mean ch2"
    table = mm.read_tracks(path, signals=name, layer_column="tissue").table
    true = with_signals(table.select(COLUMNS))
    assert table[name].equals(true["gfp"])
    assert table["layer"].equals(true["tissue"].cast(pl.String))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"signals": "fate"}, "holds 'skin' and not numbers.*`layer_column`.*'rho'"),
        ({"signals": "fate", "skip_bad_rows": True}, "holds 'skin' and not numbers"),
        ({"signals": "rho"}, "uses itself.*'fate'"),
        ({"signals": "X"}, "uses itself"),
        ({"signals": "empty"}, "holds no numbers.*'fate'"),
        ({"layer_column": "empty"}, "is empty"),
        ({"layer_column": "track"}, "has 9 values.*`select_column`"),
        ({"layer_column": "kind"}, "no column has that name.*'fate'"),
    ],
)
def test_a_column_that_cannot_be_carried_is_refused_with_those_that_are_there(options, message, read):
    with pytest.raises(mm.FormatError, match=message):
        read(cells("fate,rho,empty", *["skin,1,"] * 9), **options)


@pytest.mark.parametrize("signals", ["a,A", "a,b,c,d,e,f,g,h,i"])
def test_signals_are_few_and_distinct(signals, read):
    with pytest.raises(mm.ParameterError, match="`signals`"):
        read(cells("a", 1), signals=signals)


def test_a_signal_is_read_as_people_write_numbers(read):
    table = read(cells("Volume [µm³]", "1,5", "n/a", "inf", "2", separator=";"), signals="volume").table
    assert table["volume"].to_list()[::2] == [1.5, None, None, 2]


@pytest.mark.parametrize(("values", "taken"), [(1, False), (2, True), (8, True), (9, False)])
def test_a_column_called_layer_is_taken_if_it_has_two_to_eight_values(values, taken, read):
    assert ("layer" in read(cells("Germ layer", *range(values))).table.columns) == taken


def test_layers_are_counted_after_rows_are_selected(read):
    options = {"select_column": "fate", "select_values": "1,2", "layer_column": "fate"}
    assert read(cells("fate", *range(20)), **options).table["layer"].to_list() == ["1", "1", "2", "2"]


def test_layers_whose_ids_start_anew_are_kept_too(tmp_path):
    assert sorted(set(mm.read_tracks(written("shah", tmp_path)).table["layer"])) == ["1", "2", "3"]


@pytest.mark.parametrize("export", ["to_csv", "to_parquet"])
def test_exported_signals_and_layers_read_back_and_are_no_formulas(export, read, tmp_path):
    tracks = read(cells("=gfp,layer", "0.1,=1+1", ",mes", "-3,"), signals="=gfp")
    assert tracks.table["layer"].to_list()[::2] == ["=1+1", "mes", None]
    getattr(tracks, export)(tmp_path / "out")
    assert mm.read_tracks(tmp_path / "out", signals="=gfp").table.equals(tracks.table)
    assert mm.read_tracks(tmp_path / "out").table.equals(tracks.table.drop("=gfp"))
    assert export == "to_parquet" or ",=" not in (tmp_path / "out").read_text()
