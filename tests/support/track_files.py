"""One simulated embryo, and a writer of it for every format, each in the manner of that tracker.

A writer takes the table of `Tracks`, with `t` in minutes and positions in µm, and an empty folder. It returns the path
to read. `WRITERS` says what each format cannot state, and has to be given as options.
"""

import gzip
import shutil
import warnings
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import polars as pl

import morphomodes as mm

INTERVAL = 2.0
UNITS = {"length_unit": "µm", "frame_interval": INTERVAL, "time_unit": "min"}
TIME = {"frame_interval": INTERVAL, "time_unit": "min"}
VOXEL = (0.5, 0.5, 2.0)
IN_VOXELS = {**UNITS, "scale": VOXEL}


@cache
def embryo(cells=40, frames=24):
    """A simulated gastrula with divisions and no gaps. Positions are multiples of 1/64, which float32 holds exactly."""
    table = mm.simulate_gastrula(cells=cells, frames=frames, growth=1.5, tracking_errors=0, seed=1).table
    return table.with_columns((pl.col("x", "y", "z") * 64).round() / 64, t=pl.col("frame") * INTERVAL)


def with_signals(table):
    """With a signal `gfp` that some cells lack, and a `tissue` of three kinds. Both follow from the position."""
    gfp = pl.when(pl.col("y") * 64 % 7 != 0).then(pl.col("x") / 2)
    return table.with_columns(gfp=gfp, tissue=(pl.col("z") * 64 % 3).cast(pl.Int64) + 1)


def _further(table):
    return [name for name in ("gfp", "tissue", "layer") if name in table.columns]


def _all():
    return pl.struct(pl.all()).alias("all")


def _attributes(cell):
    return " ".join(f'{name}="{cell[name]}"' for name in ("gfp", "tissue") if cell.get(name) is not None)


def as_graph(table):
    """The table with `spot`, `before` (the spot that each follows on, or -1), and `lineage` (the root track)."""
    table = table.with_columns(spot=pl.int_range(pl.len()))
    last = dict(table.group_by("track_id").agg(pl.col("spot").last()).iter_rows())
    mothers = dict(table.select("track_id", "parent_track_id").iter_rows())

    def root(track):
        return track if mothers[track] < 0 else root(mothers[track])

    from_mother = pl.col("parent_track_id").replace_strict(last, default=-1)
    return table.with_columns(
        before=pl.col("spot").shift().over("track_id").fill_null(from_mother),
        lineage=pl.col("track_id").replace_strict({track: root(track) for track in mothers}),
    ).sort("frame", "spot")


def steps(table):
    """Every link as (t, x, y, z) before and after. It is the same for the same tracks under other ids."""
    graph = as_graph(table).select("spot", "before", "t", "x", "y", "z")
    pairs = graph.join(graph, left_on="before", right_on="spot", how="left")
    return sorted(pairs.select(pl.col("^[txyz](_right)?$")).fill_null(-1.0).rows())


def zipped(folder):
    return folder.parent / shutil.make_archive(str(folder), "zip", folder.parent, folder.name)


def _text(path, *parts, encoding="utf-8"):
    path.write_text("".join(parts), encoding=encoding)
    return path


def _in_voxels(table):
    return table.with_columns(pl.col(axis) / size for axis, size in zip("xyz", VOXEL, strict=True))


def _plain(table):
    return table.select("track_id", "t", "x", "y", "z", "parent_track_id", *_further(table))


def _with_units(table):
    return _plain(table).rename({"t": "Time (min)", "x": "X [µm]", "y": "Y [µm]", "z": "Z [µm]"})


def plain_csv(table, folder):
    return _text(folder / "tracks.csv", _with_units(table).write_csv())


def plain_tsv_gz(table, folder):
    (folder / "tracks.tsv.gz").write_bytes(gzip.compress(_with_units(table).write_csv(separator="\t").encode()))
    return folder / "tracks.tsv.gz"


def plain_parquet(table, folder):
    _with_units(table).write_parquet(folder / "tracks.parquet")
    return folder / "tracks.parquet"


def workbook(path, sheets):
    import xlsxwriter

    with xlsxwriter.Workbook(path) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for place, row in enumerate(rows):
                sheet.write_row(place, 0, row)
    return path


def plain_xlsx(table, folder):
    table = _with_units(table)
    return workbook(
        folder / "tracks.xlsx", {"Notes": [["Simulated", "embryo"]], "Data": [table.columns, *table.rows()]}
    )


def shah(table, folder):
    table = table.with_columns(layer=pl.col("track_id") % 3 + 1)
    ids = pl.col("track_id").rank("dense").over("layer")
    return _text(folder / "layers.csv", table.select("x", "y", "z", t="frame", layer="layer", id=ids).write_csv())


def _trackmate_spots(table):
    return as_graph(table).select(
        LABEL=pl.format("ID{}", "spot"), ID="spot", TRACK_ID="lineage", QUALITY=1.0, POSITION_X="x", POSITION_Y="y",
        POSITION_Z="z", POSITION_T="t", FRAME="frame", VISIBILITY=1,
    )  # fmt: skip


def trackmate_spots(table, folder):
    spots = _trackmate_spots(table).sort("LABEL")
    names = "Label,Spot ID,Track ID,Quality,X,Y,Z,T,Frame,Visibility\n"
    units = ",,,(quality),(µm),(µm),(µm),(min),,\n"
    body = spots.write_csv(include_header=False)
    return _text(folder / "a_spots.csv", ",".join(spots.columns), "\n", names, names, units, body, encoding="cp1252")


def trackmate_spots_and_edges(table, folder):
    trackmate_spots(table, folder)
    edges = as_graph(table).filter(pl.col("before") >= 0).select("lineage", "before", "spot", "t", "x", "y")
    keys = "TRACK_ID,SPOT_SOURCE_ID,SPOT_TARGET_ID,EDGE_TIME,EDGE_X_LOCATION,EDGE_Y_LOCATION\n"
    names = "Track ID,Source spot ID,Target spot ID,Edge time,Edge X,Edge Y\n"
    _text(folder / "a_edges.csv", keys, names, names, ",,,(min),(µm),(µm)\n", edges.write_csv(include_header=False))
    _text(folder / "a_tracks.csv", "LABEL,TRACK_ID,TRACK_START,TRACK_X_LOCATION,TRACK_Y_LOCATION\nTrack_0,0,0,1,1\n")
    return zipped(folder)


def trackmate_old_table(table, folder):
    spots = _trackmate_spots(table).rename({"LABEL": "Label"}).with_row_index(" ", 1)
    return _text(folder / "Spots in tracks statistics.xls", spots.write_csv(separator="\t"))


def trackmate_xml(table, folder, time_unit="min", backward=False):
    graph = as_graph(table)
    parts = [
        '<?xml version="1.0" encoding="UTF-8"?>\n<TrackMate version="7.14.0">\n<Log>a &amp; b</Log>\n',
        f'<Model spatialunits="µm" timeunits="{time_unit}">\n<FeatureDeclarations><SpotFeatures>\n',
        *(f'<Feature feature="{name}" />' for name in _further(table)),
        "</SpotFeatures></FeatureDeclarations>\n<AllSpots>\n",
    ]
    for (frame,), spots in graph.group_by("frame", maintain_order=True):
        parts.append(f'<SpotsInFrame frame="{frame}">\n')
        parts += [
            f'<Spot ID="{spot}" POSITION_X="{x}" POSITION_Y="{y}" POSITION_Z="{z}" FRAME="{frame}" '
            f'POSITION_T="{t if time_unit == "min" else float(frame)}" VISIBILITY="1" SIDE="{track % 2}.0" '
            f"{_attributes(cell)} />\n"
            for spot, x, y, z, t, track, cell in spots.select("spot", *"xyzt", "track_id", _all()).rows()
        ]
        parts.append("</SpotsInFrame>\n")
    parts.append("</AllSpots>\n<AllTracks>\n")
    for (lineage,), edges in graph.filter(pl.col("before") >= 0).group_by("lineage", maintain_order=True):
        pairs = edges.select("spot", "before") if backward else edges.select("before", "spot")
        parts.append(f'<Track TRACK_ID="{lineage}">\n')
        parts += [f'<Edge SPOT_SOURCE_ID="{source}" SPOT_TARGET_ID="{target}" />\n' for source, target in pairs.rows()]
        parts.append("</Track>\n")
    kept = "".join(f'<TrackID TRACK_ID="{lineage}" />\n' for lineage in graph["lineage"].unique().sort())
    end = f"</AllTracks>\n<FilteredTracks>\n{kept}</FilteredTracks>\n</Model>\n</TrackMate>\n"
    return _text(folder / "model.xml", *parts, end)


def mamut_xml(table, folder):
    return trackmate_xml(table, folder, time_unit="frame", backward=True)


def trackmate_simple_xml(table, folder):
    parts = [f'<?xml version="1.0"?>\n<Tracks spaceUnits="micron" frameInterval="{INTERVAL}" timeUnits="min">\n']
    for _, track in table.group_by("track_id", maintain_order=True):
        rows = track.select("frame", "x", "y", "z").rows()
        detections = "".join(f'<detection t="{t}" x="{x}" y="{y}" z="{z}" />\n' for t, x, y, z in rows)
        parts.append(f'<particle nSpots="{len(rows)}">\n{detections}</particle>\n')
    return _text(folder / "model_Tracks.xml", *parts, "</Tracks>\n")


def _mastodon(path, header, body):
    rows = "".join(",".join(f'"{cell}"' for cell in row) + "\n" for row in header)
    return _text(path, rows, body.write_csv(include_header=False, quote_style="always"), encoding="cp1252")


def mastodon_spots(table, folder, track_ids=True):
    width = 7 if track_ids else 6
    header = [
        ["Label", "ID", "Spot frame", "Spot position", "Spot position", "Spot position", "Spot track ID"],
        ["", "", " ", "X", "Y", "Z", " "],
        ["", "", "", "(µm)", "(µm)", "(µm)", ""],
    ]
    body = as_graph(table).select(pl.col("spot").alias("label"), "spot", "frame", "x", "y", "z", "lineage")
    return _mastodon(folder / "Table-Spot.csv", [row[:width] for row in header], body[:, :width])


def mastodon_spots_and_links(table, folder):
    mastodon_spots(table, folder, track_ids=False)
    header = [
        ["Label", "ID", "Link target IDs", "Link target IDs"],
        ["", "", "Source spot id", "Target spot id"],
        [""] * 4,
    ]
    links = as_graph(table).filter(pl.col("before") >= 0).with_row_index()
    _mastodon(
        folder / "Table-Link.csv",
        header,
        links.select(pl.format("{} to {}", "before", "spot").alias("label"), "index", "before", "spot"),
    )
    return folder


def _imaris(table):
    columns = {f"Position {axis.upper()}": axis for axis in "xyz"}
    words = {"Unit": pl.lit("um"), "Category": pl.lit("Spot"), "Collection": pl.lit("Position")}
    return as_graph(table).select(
        **columns, **words, Time=pl.col("frame") + 1, TrackID=pl.col("lineage") + 10**9, ID="spot"
    )


def imaris_csv(table, folder):
    body = _imaris(table).write_csv(line_terminator=",\r\n")
    return _text(folder / "embryo_Position.csv", " \r\nPosition\r\n ==================== \r\n", body)


def imaris_xlsx(table, folder):
    table = _imaris(table).rename({"TrackID": "Parent"})
    speed = [["Speed"], ["Value", "Unit", "Category", "Time", "Parent", "ID"], [0.1, "um/s", "Spot", 1, 10**9, 0]]
    return workbook(folder / "embryo.xlsx", {"Speed": speed, "Position": [["Position"], table.columns, *table.rows()]})


def ultrack(table, folder):
    columns = {"id": "spot", "parent_track_id": "parent_track_id", "parent_id": "before"}
    body = as_graph(_in_voxels(table)).select("track_id", pl.col("frame").alias("t"), "z", "y", "x", **columns)
    return _text(folder / "tracks.csv", body.write_csv())


def intracktive(table, folder):
    body = _in_voxels(table).select("track_id", pl.col("frame").alias("t"), "z", "y", "x", "parent_track_id")
    body.cast({"x": pl.Float32, "y": pl.Float32, "z": pl.Float32, "t": pl.Int32}).write_parquet(folder / "t.parquet")
    return folder / "t.parquet"


def napari(table, folder):
    body = table.select("track_id", t="frame", axis_0="z", axis_1="y", axis_2="x").cast(pl.Float64)
    return _text(folder / "tracks.csv", body.write_csv())


def motile(table, folder):
    graph = as_graph(table)
    names = dict(graph.select("spot", pl.format("{}_{}", "frame", "track_id")).rows())
    ids = {
        "id": pl.col("spot").replace_strict(names),
        "parent_id": pl.col("before").replace_strict(names, default=None),
    }
    return _text(folder / "nodes.csv", graph.select(pl.col("frame").alias("t"), "z", "y", "x", **ids).write_csv())


def trackpy(table, folder):
    body = table.select("z", "y", "x", mass=9.5, frame="frame", particle=pl.col("track_id").cast(pl.Float64))
    return _text(folder / "linked.csv", body.with_row_index("index").write_csv().removeprefix("index"))


def geff(table, folder, zarr_format=2, scaled=False):
    from geff import GeffMetadata
    from geff.core_io import write_arrays

    graph = as_graph(_in_voxels(table) if scaled else table).with_columns(t="frame" if scaled else "t")
    axes = []
    for name, size in zip("tzyx", (INTERVAL, *VOXEL[::-1]), strict=True):
        kind, unit, raw = ("time", "minute", "frame") if name == "t" else ("space", "micrometer", "pixel")
        units = {"unit": raw, "scale": size, "scaled_unit": unit} if scaled else {"unit": unit}
        axes.append({"name": name, "type": kind, **units})
    properties = {name: {"values": graph[name].to_numpy(), "missing": None} for name in "tzyx"}
    for name in _further(table):
        properties[name] = {"values": graph[name].fill_null(0).to_numpy(), "missing": graph[name].is_null().to_numpy()}
    edges = graph.filter(pl.col("before") >= 0).select("before", "spot").to_numpy()
    with warnings.catch_warnings(action="ignore"):
        metadata = GeffMetadata(directed=True, axes=axes, node_props_metadata={}, edge_props_metadata={})
        nodes = graph["spot"].to_numpy()
        write_arrays(folder / "tracks.geff", nodes, properties, edges, {}, metadata, zarr_format=zarr_format)
    return folder / "tracks.geff"


def geff_3_scaled_zip(table, folder):
    geff(table, folder, zarr_format=3, scaled=True)
    return zipped(folder)


def btrack_h5(table, folder):
    import h5py

    objects = as_graph(table).with_row_index("object").sort("spot")
    tracks = objects.group_by("track_id", maintain_order=True).agg(
        pl.len(),
        first=pl.min("frame"),
        last=pl.max("frame"),
        parent=pl.first("parent_track_id"),
        root=pl.first("lineage"),
    )
    ends = tracks["len"].cum_sum().to_numpy()
    parent = pl.when(pl.col("parent") < 0).then("track_id").otherwise("parent").alias("parent")
    with h5py.File(folder / "tracks.h5", "w") as file:
        coords = objects.sort("object").select("frame", "x", "y", "z", kind=0).to_numpy().astype("f4")
        file["objects/obj_type_1/coords"] = coords
        for name in _further(table):
            file[f"objects/obj_type_1/properties/{name}"] = objects.sort("object")[name].to_numpy()
        file["tracks/obj_type_1/tracks"] = objects["object"].to_numpy().astype("i4")
        file["tracks/obj_type_1/map"] = np.column_stack([np.r_[0, ends[:-1]], ends]).astype("u4")
        file["tracks/obj_type_1/LBEPR"] = tracks.select(
            "track_id", "first", "last", parent, "root", generation=0
        ).to_numpy()
    return folder / "tracks.h5"


def btrack_csv(table, folder):
    parent = pl.when(pl.col("parent_track_id") < 0).then("track_id").otherwise("parent_track_id")
    columns = {"ID": "track_id", "t": "frame", "x": "x", "y": "y", "z": "z", "parent": parent, "root": "lineage"}
    body = as_graph(table).select(**columns, state=5, generation=0, dummy=pl.lit("False"))
    return _text(folder / "tracks.csv", body.write_csv(separator=" "))


def tgmm(table, folder):
    graph = as_graph(table).with_columns(id=pl.int_range(pl.len()).over("frame"))
    graph = graph.with_columns(parent=pl.col("before").replace_strict(graph["spot"], graph["id"], default=-1))
    for (frame,), cells in graph.group_by("frame"):
        elements = (
            f'<GaussianMixtureModel id="{cell}" lineage="0" parent="{parent}" dims="3" scale="1 1 4 "\n'
            f'm="{x} {y} {z / 4} " svIdx="0 " {_attributes(further)}>\n</GaussianMixtureModel>\n'
            for cell, parent, x, y, z, further in cells.select("id", "parent", "x", "y", "z", _all()).rows()
        )
        start = '<?xml version="1.0" encoding="utf-8"?>\n<document>\n'
        _text(folder / f"GMEMfinalResult_frame{frame:04}.xml", start, *elements, "</document>\n")
    return folder


@dataclass(frozen=True)
class Writer:
    write: object
    format: str
    """How the name of the format that is recognised begins."""
    options: dict = field(default_factory=dict)
    parents: bool = True
    """Whether the format keeps divisions, or lets them be found again."""
    exact: bool = True
    """False where an id names a whole lineage, so that the links within it are guessed."""


WRITERS = {
    writer.write.__name__: writer
    for writer in (
        Writer(plain_csv, "table (CSV)"),
        Writer(plain_tsv_gz, "table (TSV)"),
        Writer(plain_parquet, "table (Parquet)"),
        Writer(plain_xlsx, "table (workbook)"),
        Writer(shah, "Shah", UNITS, parents=False),
        Writer(trackmate_spots, "TrackMate table", exact=False),
        Writer(trackmate_spots_and_edges, "TrackMate table"),
        Writer(trackmate_old_table, "TrackMate table", {"length_unit": "µm", "time_unit": "min"}, exact=False),
        Writer(trackmate_xml, "TrackMate or MaMuT XML"),
        Writer(mamut_xml, "TrackMate or MaMuT XML", TIME),
        Writer(trackmate_simple_xml, "TrackMate simple XML", parents=False),
        Writer(mastodon_spots, "Mastodon", TIME, exact=False),
        Writer(mastodon_spots_and_links, "Mastodon", TIME),
        Writer(imaris_csv, "Imaris", TIME, exact=False),
        Writer(imaris_xlsx, "Imaris", TIME, exact=False),
        Writer(ultrack, "ultrack", IN_VOXELS),
        Writer(intracktive, "table (Parquet)", IN_VOXELS),
        Writer(napari, "napari", UNITS, parents=False),
        Writer(motile, "node table", UNITS),
        Writer(trackpy, "trackpy", UNITS, parents=False),
        Writer(geff, "GEFF"),
        Writer(geff_3_scaled_zip, "GEFF"),
        Writer(btrack_h5, "btrack HDF5", UNITS),
        Writer(btrack_csv, "btrack table", UNITS),
        Writer(tgmm, "TGMM", {**UNITS, "scale": (1, 1, 1)}),
    )
}


def written(name, folder, table=None):
    """The path of the embryo, or of another table, in the format of this name, in a new folder within `folder`."""
    (folder / name).mkdir()
    return WRITERS[name].write(embryo() if table is None else table, folder / name)
