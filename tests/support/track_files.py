"""One simulated embryo, and a writer of it for every format, each in the manner of that tracker.

A writer takes the table of `Tracks`, with `t` in minutes and positions in µm, and an empty folder. It returns the path
to read. `WRITERS` says what each format cannot state, and has to be given as options.
"""

import gzip
import json
import shutil
import struct
import warnings
import zipfile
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
BY_NUMBER = {f"{role}_column": number for number, role in enumerate(("track", "time", "x", "y", "z", "parent"), 1)}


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


def codes(tracks):
    return {check["code"] for check in tracks.provenance["checks"]}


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


def _java(*parts):
    """Bytes as Java's ObjectOutputStream writes them. An int takes four, and a text its length first."""
    kinds = {
        int: lambda number: struct.pack(">i", number),
        str: lambda text: struct.pack(">H", len(text)) + text.encode(),
    }
    content = b"".join(kinds.get(type(part), bytes)(part) for part in parts)
    blocks = (content[start : start + 1024] for start in range(0, len(content), 1024))
    heads = {True: b"\x77", False: b"\x7a\0\0"}
    return b"\xac\xed\0\5" + b"".join(
        heads[len(block) < 256] + len(block).to_bytes(1 + (len(block) > 255)) + block for block in blocks
    )


def mastodon_project(table, folder):
    graph = as_graph(table).sort("spot")
    spots = (struct.pack("<3di7d", *row, *[1.0] * 7) for row in graph.select("x", "y", "z", "frame").rows())
    links = [
        struct.pack(">4i", *row, 0, 0) for row in graph.filter(pl.col("before") >= 0).select("before", "spot").rows()
    ]
    files = {
        "model.raw": _java(graph.height, *spots, len(links), *links) + b"ur\0\x13[Ljava.lang.String;",
        "project.xml": "<MamutProject><SpaceUnits>µm</SpaceUnits><TimeUnits>frame</TimeUnits></MamutProject>".encode(),
    }
    if _further(table):
        tags = [part for tissue in (1, 2, 3) for part in (tissue + 10, str(tissue), -1)]
        tagged = (struct.pack(">2i", *row) for row in graph.select("spot", "tissue").rows())
        files["tags.raw"] = _java(1, 0, "tissue", 3, *tags, 4, 0, 1, 11, 1, 12, 1, 13, graph.height, *tagged, 0, 0)
        values = [struct.pack(">id", *row) for row in graph.select("spot", "gfp").drop_nulls().rows()]
        files["features/Spot quick mean.raw"] = _java(2, 0, len(values), *values)
    with zipfile.ZipFile(folder / "embryo.mastodon", "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return folder / "embryo.mastodon"


def bd5(table, folder, corners=((0, 0, 0),)):
    import h5py

    def records(rows, **fields):
        return np.array([tuple(row) for row in rows], list(fields.items()))

    graph, text = (
        as_graph(_in_voxels(table)).with_columns(pl.format("i{}", name).alias(name) for name in ("spot", "before")),
        "S16",
    )
    entity = "sphere" if len(corners) == 1 else "face"
    with h5py.File(folder / "embryo.bd5.h5", "w") as file:
        scales = dict.fromkeys(("xScale", "yScale", "zScale"), "f8")
        row = ("3D+T", *VOXEL, "micrometer", INTERVAL, "minute")
        file["data/scaleUnit"] = records([row], dimension=text, **scales, sUnit=text, tScale="f8", tUnit=text)
        file["data/objectDef"] = records([(0, "nucleus")], oID="i4", name=text)
        file["data/trackInfo"] = records(
            graph.filter(pl.col("before") != "i-1").select("before", "spot").rows(), **{"from": text, "to": text}
        )
        if _further(table):
            file["data/featureDef"] = records(
                [(*row, "a.u.") for row in enumerate(_further(table))], fID="i4", name=text, fUnit=text
            )
        for (frame,), cells in graph.group_by("frame"):
            rows = [
                (spot, frame, entity, *np.add(place, corner))
                for spot, *place in cells.select("spot", *"xyz").rows()
                for corner in corners
            ]
            file[f"data/{frame}/object/0"] = records(rows, ID=text, t="f4", entity=text, x="f4", y="f4", z="f4")
            if values := [
                (spot, number, value)
                for number, name in enumerate(_further(table))
                for spot, value in cells.select("spot", name).drop_nulls().rows()
            ]:
                file[f"data/{frame}/feature/0"] = records(values, ID=text, fID="i4", value="f4")
    return folder / "embryo.bd5.h5"


def _aut(folder, version, **content):
    resolution = dict(zip(("x_um", "y_um", "z_um", "t_m"), (*VOXEL, INTERVAL), strict=True))
    return _text(folder / "embryo.aut", json.dumps({"version": version, **content, "image_resolution": resolution}))


def organoid_tracker(table, folder):
    table = _in_voxels(table)
    positions = [
        {
            "time_point": frame,
            "coords_xyz_px": cells.select(*"xyz").rows(),
            "position_meta": {name: cells[name].to_list() for name in _further(table)},
        }
        for (frame,), cells in table.group_by("frame", maintain_order=True)
    ]
    by_id, tracks = table.partition_by("track_id", as_dict=True), []
    for cells in by_id.values():
        tracks.append({"time_point_start": cells["frame"][0], "coords_xyz_px": cells.select(*"xyz").rows()})
        if (mother := by_id.get((cells["parent_track_id"][0],))) is not None:
            tracks[-1]["coords_xyz_px_before"] = [mother.select(*"xyz").row(-1)]
    return _aut(folder, "v2", positions=positions, tracks=tracks)


def organoid_tracker_1(table, folder):
    graph = as_graph(_in_voxels(table)).sort("spot")
    ids = graph.select(*"xyz", _time_point_number="frame").to_dicts()
    nodes = [
        {"id": place} | {name: cell[name] for name in _further(table) if cell[name] is not None}
        for place, cell in zip(ids, graph.to_dicts(), strict=True)
    ]
    links = [{"source": ids[before], "target": ids[spot]} for spot, before in enumerate(graph["before"]) if before >= 0]
    positions = {frame: cells.select(*"xyz").rows() for (frame,), cells in graph.group_by("frame", maintain_order=True)}
    return _aut(folder, "v1", positions=positions, links={"directed": False, "nodes": nodes, "links": links})


def mtrackj(table, folder):
    measures = {"x [micron]": "x", "y [micron]": "y", "z [micron]": "z", "t [min]": "t", "D2P [micron]": pl.lit("NA")}
    body = table.select(TID="track_id", PID=pl.int_range(1, pl.len() + 1).over("track_id"), **measures)
    return _text(folder / "points.csv", body.with_row_index("Nr", 1).write_csv())


def _icy_rows(table):
    for number, cells in enumerate(table.partition_by("track_id")):
        yield from (["track #", number, "", "", "", ""], ["", "", *"txyz"])
        yield from (["", "", *row] for row in cells.select("frame", *"xyz").rows())
        yield []


def icy_csv(table, folder):
    return _text(folder / "tracks.csv", *(",".join(map(str, row)) + "\n" for row in _icy_rows(table)))


def icy_xlsx(table, folder):
    return workbook(folder / "tracks.xlsx", {"Tracks": _icy_rows(table)})


def deecelltracker(table, folder):
    axes = {"x(row)": "x", "y(column)": "y", "z(interpolated)": "z"}
    return _text(folder / "tracked.csv", table.select(cell="track_id", t="frame", **axes).write_csv())


def r_row_names(table, folder):
    return _text(
        folder / "tracks.txt", _plain(table).with_row_index("r", 1).write_csv(separator="\t").removeprefix("r\t")
    )


def without_header(table, folder):
    return _text(folder / "tracks.txt", _plain(table).write_csv(separator=" ", include_header=False))


def btrack_csv_with_properties(table, folder):
    header, *rows = btrack_csv(table, folder).read_text().replace("False", "0.0").splitlines()
    return _text(folder / "tracks.csv", header, "\n", *(f"{row} {len(row)}.0 0.5\n" for row in rows))


def motile_geff(table, folder):
    path = geff(table.with_columns(t=pl.col("frame")), folder)
    attributes = json.loads((path / ".zattrs").read_text())
    for axis, scale in zip(attributes["geff"]["axes"], (1, *VOXEL[::-1]), strict=True):
        axis |= {"unit": None, "scale": scale}
    attributes["geff"]["extra"] = {"funtracks": {}}
    (path / ".zattrs").write_text(json.dumps(attributes))
    return path


def in_two_files(table, folder):
    for name, rows in (("late", pl.col("frame") >= pl.mean("frame")), ("start", pl.col("frame") < pl.mean("frame"))):
        _with_units(table.filter(rows)).write_csv(folder / f"{name}.csv")
    return folder


def file_per_frame(table, folder):
    for (frame,), cells in table.group_by("frame"):
        _with_units(cells).drop("Time (min)").write_csv(folder / f"embryo2_t{frame}.csv")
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
        Writer(mastodon_project, "Mastodon project", TIME),
        Writer(bd5, "BD5"),
        Writer(organoid_tracker, "OrganoidTracker"),
        Writer(organoid_tracker_1, "OrganoidTracker"),
        Writer(mtrackj, "MTrackJ", parents=False),
        Writer(icy_csv, "Icy", UNITS, parents=False),
        Writer(icy_xlsx, "Icy", UNITS, parents=False),
        Writer(deecelltracker, "table (CSV)", UNITS, parents=False),
        Writer(r_row_names, "table (TSV)", {"length_unit": "µm", "time_unit": "min"}),
        Writer(without_header, "table (text", {"length_unit": "µm", "time_unit": "min", **BY_NUMBER}),
        Writer(btrack_csv_with_properties, "btrack table", UNITS),
        Writer(motile_geff, "GEFF", UNITS),
        Writer(in_two_files, "table (CSV)"),
        Writer(file_per_frame, "table (CSV)", TIME),
    )
}


def written(name, folder, table=None):
    """The path of the embryo, or of another table, in the format of this name, in a new folder within `folder`."""
    (folder / name).mkdir()
    return WRITERS[name].write(embryo() if table is None else table, folder / name)
