"""The layers for napari, as its own readers open them."""

import csv
import zipfile
from dataclasses import replace
from itertools import count

import numpy as np
import polars as pl
import pytest
from napari.components import ViewerModel
from scipy.spatial import KDTree

import morphomodes as mm
from tests.support.napari_viewer import dropped, scripted
from tests.support.outside import outside

VOXEL, INTERVAL, CUT = np.array([0.5, 0.4, 2.0]), 30, 3


@pytest.fixture
def export(tmp_path):
    numbers = count()

    def unpacked(**given):
        folder = tmp_path / str(next(numbers))
        about = mm.analysis.write_napari(tmp_path / "napari.zip", **given)
        zipfile.ZipFile(tmp_path / "napari.zip").extractall(folder)
        assert sorted(about["files"]) == sorted(path.name for path in folder.iterdir())
        return folder, about

    return unpacked


@pytest.fixture(scope="module")
def tracked(tmp_path_factory):
    """A long embryo of two layers as its tracker saw it, in voxels and frames, and the tracks of the later frames."""
    made = mm.simulate_gastrula(cells=450, frames=23, elongation=1.6, layers=2, cover="even").table
    table = made.drop("t").with_columns(pl.col(axis) / side for axis, side in zip("xyz", VOXEL, strict=True))
    table.write_csv(path := tmp_path_factory.mktemp("tracked") / "embryo.csv")
    options = {"scale": tuple(VOXEL), "frame_interval": INTERVAL, "first_frame": CUT, "length_unit": "µm"}
    return table.filter(pl.col("frame") >= CUT), mm.read_tracks(path, **options)


@pytest.fixture(scope="module")
def flow(tracked):
    return mm.learn_flow(mm.preprocess(tracked[1]))


def positions(data):
    return data[..., :-4:-1] * VOXEL


def test_tracks_open_in_the_voxels_and_frames_of_the_trackers_file(tracked, export):
    table, tracks = tracked
    folder, about = export(tracks=tracks)
    layer = dropped(folder / "tracks.csv")
    np.testing.assert_allclose(layer.data, table.select("frame", *"zyx"), rtol=1e-9)
    assert layer.features["track_id"].tolist() == table["track_id"].to_list()
    assert layer.features["layer"].tolist() == table["layer"].to_list()
    assert (about["warnings"], about["frames"]) == ([], [CUT, 22])
    unscaled = dropped(export(tracks=tracks, voxel_size=(1, 1, 1), image_frame=0)[0] / "tracks.csv")
    np.testing.assert_allclose(unscaled.data, tracks.table.select("frame", *"zyx"), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "start", "end"), [(None, 90, 660), ("inner", 600, 150)])
def test_fates_and_velocities_are_those_of_the_flow(tracked, flow, export, name, start, end):
    tracks, own = tracked[1], flow.of_layer(name)
    marks = tracks.table.filter(t=start, layer="inner").select(*"xyz").rows()[:3]
    folder, about = export(tracks=tracks, flow=flow, positions=marks, start=start, end=end, layer=name)
    frames = np.arange(min(start, end), max(start, end) + 1, INTERVAL) // INTERVAL
    assert set(dropped(folder / "tracks.csv").features["layer"]) == ({name} if name else {"inner", "outer"})

    fates = dropped(folder / "fates.csv").data.reshape(3, -1, 4)
    expected = np.stack([own.fates(marks, start, frame * INTERVAL) for frame in frames], axis=1)
    assert (fates[..., 0] == frames).all()
    np.testing.assert_allclose(positions(fates), expected, atol=1e-5)
    np.testing.assert_allclose(positions(np.array(dropped(folder / "fate-paths.csv").data)), expected, atol=1e-3)
    cloud = mm.analysis.flow_fate_cells(own, positions=marks, start=start, end=end)
    cells = dropped(folder / "fate-cells.csv")
    np.testing.assert_allclose(positions(cells.data), cloud.select(*"xyz"), atol=1e-5)
    assert (set(cells.data[:, 0]), cells.features["in_90"].sum()) == ({end // INTERVAL}, cloud["in_90"].sum())

    vectors, arrows = scripted(folder)["velocity"].data, np.array(dropped(folder / "velocity-arrows.csv").data)
    np.testing.assert_allclose(vectors[:, 0], dropped(folder / "velocity.csv").data)
    assert (set(vectors[:, 0, 0]), vectors[:, 1, 0].any()) == (set(frames), False)
    for frame in frames[::6]:
        tails, steps = positions(vectors[vectors[:, 0, 0] == frame]).swapaxes(0, 1)
        np.testing.assert_allclose(steps, own.velocity(tails, frame * INTERVAL) * INTERVAL, atol=1e-5)
    np.testing.assert_allclose(arrows[:, 1], vectors[:, 0] + about["arrow_frames"] * vectors[:, 1], atol=1e-3)


@pytest.mark.slow
def test_a_real_embryo_keeps_its_lineage_and_lies_on_its_image_whatever_the_scale(export):
    tracks = mm.read_tracks(outside("data/ascidian/Pm03.csv"), scale=(0.3, 0.3, 0.6), last_frame=30)
    folder, _ = export(tracks=tracks, flow=mm.learn_flow(mm.preprocess(tracks)))
    viewer = ViewerModel()
    viewer.add_image(np.zeros((2, 2, 2, 2)), scale=(1, 0.6, 0.3, 0.3))
    layers, table = scripted(folder, viewer), tracks.table
    links = table.filter(pl.col("parent_track_id") >= 0).select("track_id", "parent_track_id").unique().rows()
    assert links
    assert layers["tracks"].graph == {child: [parent] for child, parent in links}
    np.testing.assert_allclose(layers["tracks"].data[:, 1:] * layers["tracks"].scale, table.select(*"tzyx"), atol=1e-6)
    cells = KDTree(table.filter(t=30).select(*"zyx"))
    spacing = np.median(cells.query(cells.data, [2])[0])
    for points in (layers["fates"].data[:, 1:], layers["velocity"].data[:, 0]):
        assert np.median(cells.query(points[points[:, 0] == 30, 1:] * (0.6, 0.3, 0.3))[0]) < spacing


def few_tracks(tmp_path, header, times, **options):
    rows = [f"{track},{t},{track},{track**2},{index}" for track in range(1, 5) for index, t in enumerate(times)]
    (tmp_path / "few.csv").write_text("\n".join([f"track_id,{header},x,y,z", *rows]))
    return mm.read_tracks(tmp_path / "few.csv", **options)


@pytest.mark.parametrize(
    ("header", "times", "options", "frames", "warning"),
    [
        ("frame", [0, 1, 4, 5], {"frame_interval": 0.1}, [0, 1, 4, 5], None),
        ("frame", [1, 2, 3], {}, [0, 1, 2], None),
        ("frame", [1, 2, 3, 4], {"first_frame": 1}, [1, 2, 3], None),
        ("frame", [0, 1, 2, 3], {"first_frame": 1}, [1, 2, 3], None),
        ("t", [40, 41, 42], {}, [40, 41, 42], None),
        ("t [s]", [0, 29.8, 60.3, 90.1], {"first_frame": 1}, [1, 2, 3], None),
        ("t [min]", [240, 242, 244], {}, [0, 1, 2], "`image_frame`"),
        ("t [min]", [*range(0, 24, 2), 28], {}, [*range(12), 14], "frames without cells"),
        ("t [min]", [0, 2, 4, 17.3], {}, [0, 1, 2, 3], "single frames"),
    ],
)
def test_time_is_the_frame_of_the_image_and_a_guess_is_said(tmp_path, export, header, times, options, frames, warning):
    folder, about = export(tracks=few_tracks(tmp_path, header, times, **options))
    assert np.unique(dropped(folder / "tracks.csv").data[:, 0]).tolist() == frames
    assert [warning in each for each in about["warnings"]] == [True] * bool(warning)


def test_lengths_that_cannot_become_voxels_are_not_scaled_twice(tmp_path, export):
    folder, about = export(tracks=few_tracks(tmp_path, "frame", [0, 1, 2], length_unit="µm"))
    viewer = ViewerModel()
    viewer.add_image(np.zeros((2, 2, 2, 2)), scale=(5, 2, 0.4, 0.4))
    assert scripted(folder, viewer)["tracks"].scale.tolist() == [5, 1, 1, 1]
    assert "`voxel_size`" in about["warnings"][0]


def test_users_text_stays_text_and_huge_ids_open(tmp_path, export):
    plain, text = few_tracks(tmp_path, "frame", [0, 1, 2]), '=1+1""");raise SystemExit#'
    ids, signal = pl.col("track_id") + 2**60, pl.when(pl.col("frame") > 0).then(1.5)
    table = plain.table.with_columns(
        ids, signal.alias("axis-4"), signal.alias("@sum"), layer=pl.lit(text), parent_track_id=pl.lit(-1)
    )
    folder, _ = export(tracks=replace(plain, table=table, name=text, units=mm.Units(text, text)))
    script = "open-in-napari.py"
    assert (folder / script).read_bytes() == (export(tracks=plain)[0] / script).read_bytes()
    cells = [cell for row in csv.reader((folder / "tracks.csv").read_text().splitlines()) for cell in row]
    assert not [cell for cell in cells if cell.startswith(("=", "@"))]
    points = dropped(folder / "tracks.csv")
    assert (points.ndim, points.features["_axis-4"].sum()) == (4, 12)
    assert scripted(folder)["tracks"].features["id"].tolist() == table["track_id"].to_list()


@pytest.mark.slow
def test_what_would_not_lie_on_the_image_is_refused(tracked, flow, tmp_path):
    tracks = tracked[1]
    rescaled = replace(tracks, provenance={**tracks.provenance, "read": {"scale": [1, 1, 2]}})
    for given, words in [
        ({}, "Give one, or else the tracks"),
        ({"tracks": tracks, "positions": [(1, 2, 3)]}, "come from a `flow`"),
        ({"tracks": rescaled, "flow": flow}, "not in the coordinates"),
        ({"tracks": few_tracks(tmp_path, "frame", [0, 1, 2]), "flow": flow}, "not in the coordinates"),
        ({"flow": flow, "end": 5000}, "cells were seen from"),
        ({"flow": flow, "positions": [(1e5, 0, 0)]}, "from the embryo's surface"),
        ({"tracks": tracks, "start": 91, "end": 92}, "No frame lies"),
        ({"tracks": tracks, "layer": "deep"}, "Choose from: inner, outer"),
        ({"tracks": tracks, "voxel_size": (1, 0, 1)}, "a voxel has a size"),
    ]:
        with pytest.raises(mm.MorphomodesError, match=words):
            mm.analysis.write_napari(tmp_path / "napari.zip", **given)
    assert not (tmp_path / "napari.zip").exists()
    renamed = replace(tracks, provenance={**tracks.provenance, "source": {"file": "other.csv"}})
    about = mm.analysis.write_napari(tmp_path / "napari.zip", tracks=renamed, flow=flow, end=90)
    assert "'embryo.csv' and 'other.csv'" in about["warnings"][-1]
