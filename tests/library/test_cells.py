"""What cells keep of their tracks, on an embryo in which all of it is known."""

import dataclasses

import numpy as np
import polars as pl
import pytest
from scipy.spatial.transform import Rotation

import morphomodes as mm
from tests.support.embryos import RADIUS, as_tracks, cap, from_table, spinning

PAIRS, FRAMES, DEPTH = 150, 20, 4.0
MOTHER, LOST, LATE, GAPPED, DAUGHTERS = 3, 5, 7, 9, (1000, 70000)


@pytest.fixture(scope="module")
def tracks():
    """Tilted and drifting. Each cell with an even id lies DEPTH under the surface, and the next as far above it."""
    start = np.repeat(cap(PAIRS, lowest=-0.5), 2, axis=0)
    heights = RADIUS + np.tile([-DEPTH, DEPTH], PAIRS)[:, None]
    turned = spinning(start, np.arange(FRAMES), 0.01) @ Rotation.from_rotvec([0.5, -0.3, 0]).as_matrix().T
    centres = np.array([500, 400, 300]) + np.arange(FRAMES)[:, None, None] * np.array([0.5, -0.3, 0.8])
    table = as_tracks(centres + heights * turned, times=2 * np.arange(FRAMES)).table
    track, frame = pl.col("track_id"), pl.col("frame")
    table = table.with_columns(
        layer=pl.when(track % 2 == 0).then(pl.lit("inner")).otherwise(pl.lit("outer")),
        signal=pl.when(track != LOST).then(100 * track + frame),
        remark=pl.lit("text"),
    )
    divided = (track == MOTHER) & (frame >= 10)
    absent = ((track == LOST) & (frame > 12)) | ((track == LATE) & (frame < 6)) | ((track == GAPPED) & (frame == 8))
    daughters = [
        table.filter(divided).with_columns(track_id=pl.lit(id, pl.Int64), parent_track_id=pl.lit(MOTHER, pl.Int64))
        for id in DAUGHTERS
    ]
    return from_table(pl.concat([table.filter(~divided & ~absent), *daughters]))


@pytest.fixture(scope="module", params=["made", "saved and loaded"])
def cells(request, tracks, tmp_path_factory):
    made = mm.preprocess(tracks)
    if request.param == "made":
        return made
    path = tmp_path_factory.mktemp("cells") / "cells.npz"
    made.save(path)
    return mm.Cells.load(path)


@pytest.fixture(scope="module")
def rows(tracks, cells):
    """The row of the table behind each cell. That of the cell which fills a gap is empty."""
    found = pl.DataFrame({"track_id": cells.track, "frame": cells.frame}).cast(pl.Int64)
    return found.join(tracks.table, on=["track_id", "frame"], how="left", maintain_order="left")


def test_each_cell_knows_its_track_and_a_gap_is_filled_in_that_track(tracks, cells, rows):
    assert rows.height == tracks.table.height + 1
    assert rows.filter(pl.col("t").is_null()).select("track_id", "frame").rows() == [(GAPPED, 8)]
    assert cells.parents.tolist() == [[daughter, MOTHER] for daughter in DAUGHTERS]


def test_only_a_daughter_is_born_and_only_a_track_that_is_lost_ends(cells, rows):
    places = rows.select("track_id", "frame")
    assert sorted(places.filter(cells.births).rows()) == [(daughter, 10) for daughter in DAUGHTERS]
    assert places.filter(cells.ends).rows() == [(LOST, 12)]


def test_layers_and_columns_of_numbers_stay_with_their_cells(cells, rows):
    seen = rows["t"].is_not_null().to_numpy()
    assert (cells.layers, list(cells.columns)) == (("inner", "outer"), ["signal"])
    assert np.array(cells.layers)[cells.layer].tolist() == rows["layer"].fill_null("outer").to_list()
    np.testing.assert_array_equal(cells.columns["signal"][seen], rows["signal"].to_numpy()[seen])
    assert cells.columns["signal"][~seen].tolist() == [100 * GAPPED + 7]


def test_depth_is_the_distance_under_the_surface(cells):
    np.testing.assert_allclose(cells.depth, np.where(cells.layer == 0, DEPTH, -DEPTH), atol=0.25)


def test_the_surface_gives_back_the_coordinates_of_the_tracks(cells, rows):
    seen = rows["t"].is_not_null().to_numpy()
    directions, t, positions = cells.directions[seen], cells.times[cells.frame[seen]], rows[seen.nonzero()[0], "x":"z"]
    surface = cells.surface
    np.testing.assert_allclose(surface.positions(directions, t, cells.depth[seen]), positions, atol=0.1)
    np.testing.assert_allclose(surface.directions(positions.to_numpy(), t), directions, atol=0.1 / RADIUS)


def test_cells_from_bare_arrays_lie_on_a_sphere_at_the_origin_and_say_that_they_have_no_tracks(cells):
    bare = mm.Cells(cells.times, cells.frame, cells.directions, cells.angular_velocities, cells.lineage, 50.0)
    np.testing.assert_allclose(bare.surface.positions(bare.directions, 3.0), 50 * bare.directions)
    with pytest.raises(mm.DataError, match="do not know their tracks"):
        bare.births  # noqa: B018


def test_a_subset_of_the_cells_forgets_what_no_longer_fits_them(cells):
    names = "frame", "directions", "angular_velocities", "lineage"
    inner = dataclasses.replace(cells, **{name: getattr(cells, name)[cells.layer == 0] for name in names})
    assert (inner.track, inner.false_links, inner.depth, inner.layer, inner.columns) == (None, None, None, None, {})


def test_a_jump_to_another_place_is_marked_as_a_false_link(tracks):
    jumped = (pl.col("track_id") == 20) & (pl.col("frame") >= 12)
    elsewhere = tracks.table.filter((pl.col("track_id") == 40) & (pl.col("frame") >= 12))
    table = pl.concat([tracks.table.filter(~jumped), elsewhere.with_columns(track_id=pl.lit(20, pl.Int64))])
    cells = mm.preprocess(from_table(table))
    assert np.c_[cells.track, cells.frame][cells.false_links].tolist() == [[20, 12]]
