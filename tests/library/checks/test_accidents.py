"""Accidents of the experiment, done to simulated embryos, are named or undone."""

import io
import re
from functools import cache

import numpy as np
import polars as pl
import pytest
from scipy.spatial.transform import Rotation

import morphomodes as mm
from morphomodes.data.unseen import is_seen
from tests.support.embryos import from_table
from tests.support.outside import PROJECT, outside
from validation.false_alarms import ACCIDENTS

pytestmark = pytest.mark.slow
BODIES = {"sphere": {"cover": "even"}, "cap": {"cover": "cap"}, "egg": {"cover": "even", "elongation": 1.8}}
AXIS = np.array([0.6, 0.0, 0.8])
on_each_body = pytest.mark.parametrize("body", BODIES)


@cache
def embryo(body="sphere", **options):
    usual = {"cells": 400, "frames": 30, "growth": 1.2, "tissue_flow": "none", "seed": 3}
    return mm.simulate_gastrula(**usual | BODIES[body] | options).table


def xyz(table):
    return table.select("x", "y", "z").to_numpy()


def moved(table, points):
    return table.with_columns(**dict(zip("xyz", points.T, strict=True)))


def turned(table, degrees):
    middle = xyz(table).mean(axis=0)
    turns = Rotation.from_rotvec(np.radians(degrees)[table["frame"].to_numpy(), None] * AXIS)
    return moved(table, turns.apply(xyz(table) - middle) + middle)


def prepared(table, **options):
    cells = mm.preprocess(from_table(table), **options)
    return cells, {check["code"]: check for check in cells.provenance["checks"] if check["code"] in ACCIDENTS}


@on_each_body
@pytest.mark.parametrize(("angle", "steps"), [(3, 1), (80, 1), (20, 4)])
def test_a_sudden_turn_is_undone_and_positions_stay_those_of_the_table(body, angle, steps):
    table = turned(embryo(body, wandering=0.5), angle * np.clip((np.arange(30) - 14) / steps, 0, 1))
    (cells, found), (calm, none) = prepared(table), prepared(embryo(body, wandering=0.5))
    assert (list(found), none) == (["sudden-turn"], {})
    assert found["sudden-turn"]["frames"] == list(range(15, 15 + steps))
    assert found["sudden-turn"]["evidence"]["degrees"] == pytest.approx(angle, abs=0.5)
    assert np.nanmean(cells.angular_velocities**2) == pytest.approx(np.nanmean(calm.angular_velocities**2), rel=0.05)
    last = cells.frame == 29
    placed = cells.surface.positions(cells.directions[last], cells.times[-1], cells.depth[last])
    seen = pl.DataFrame({"track_id": cells.track[last].astype(np.int64)}).join(
        table.filter(pl.col("frame") == 29), "track_id", "left", maintain_order="left"
    )
    assert np.nanmedian(np.linalg.norm(placed - xyz(seen), axis=1)) < 3


def test_an_undone_turn_is_no_flow_and_survives_saving():
    cells, calm = (prepared(turned(embryo("egg"), angle * (np.arange(30) >= 15)))[0] for angle in (60, 0))
    file = io.BytesIO()
    cells.save(file)
    file.seek(0)
    speeds = [
        mm.analysis.flow_field(mm.learn_flow(each), t=each.times[15])["speed"].mean()
        for each in (mm.Cells.load(file), calm)
    ]
    assert speeds[0] < 2 * speeds[1] + 0.02  # the turn itself is over 10 µm/min
    np.testing.assert_allclose(cells.shape.axes, calm.shape.axes, atol=5)


@on_each_body
def test_a_steady_roll_is_reported_and_removed_on_request(body):
    table = turned(embryo(body, wandering=0.5), np.linspace(0, 40, 30))
    assert prepared(table)[1]["steady-turn"]["evidence"]["degrees"] == pytest.approx(40, abs=5)
    cells, calm = prepared(table, undo_turns="all")[0], prepared(embryo(body, wandering=0.5))[0]
    assert np.nanmean(cells.angular_velocities**2) == pytest.approx(np.nanmean(calm.angular_velocities**2), rel=0.1)


def test_a_tissues_own_swirl_is_no_roll():
    cells, found = prepared(embryo(tissue_flow="stirring"))
    assert cells.quality.summary()["turn"] > 20
    assert not found


@pytest.mark.parametrize("surface", ["auto", "sphere"])
@pytest.mark.parametrize(
    ("body", "cells", "factor"),
    [
        ("sphere", 80, 1.1),
        ("sphere", 400, 3),
        ("sphere", 400, 8),
        ("sphere", 80, 0.4),
        ("cap", 400, 2),
        ("cap", 400, 5),
    ],
)
def test_a_wrong_z_scale_is_named_with_its_factor(body, cells, factor, surface):
    try:
        text = prepared(embryo(body, cells=cells).with_columns(pl.col("z") / factor), surface=surface)[1]["z-scale"][
            "message"
        ]
    except mm.DataError as error:
        text = str(error)
    assert float(re.search(r"`scale` by about ([\d.]+),", text)[1]) == pytest.approx(
        factor, rel=0.15 if body == "cap" else 0.03
    )


def test_an_egg_in_slices_is_told_by_its_steps():
    found = prepared(embryo("egg").with_columns(pl.col("z") / 3))[1]
    assert found["z-scale"]["evidence"]["factor"] == pytest.approx(3, rel=0.25)


@on_each_body
def test_an_unstated_change_of_interval_is_named_and_a_stated_one_is_not(body):
    table = embryo(body, frames=60, tissue_flow="stirring").filter((pl.col("frame") <= 30) | (pl.col("frame") % 2 == 0))
    assert "interval-changes" not in prepared(table)[1]
    assert prepared(table.with_columns(t=pl.col("frame").rank("dense") * 1.0))[1]["interval-changes"]["frames"] == [30]


@on_each_body
def test_twins_are_counted_and_dropped(body):
    table = embryo(body)
    band = table.filter((pl.col("x") - pl.col("x").median()).abs() < 50)
    band = moved(band, xyz(band) + np.random.default_rng(0).normal([2, 0, 0], 0.5, (len(band), 3)))
    fused = pl.concat([table, band.with_columns(pl.col("track_id") + 10**6, pl.col("parent_track_id") * 0 - 1)])
    assert prepared(fused)[1]["twins"]["evidence"]["positions"] == pytest.approx(len(band), rel=0.1)
    assert len(prepared(fused, drop_twins=True)[0].frame) == pytest.approx(len(prepared(table)[0].frame), rel=0.02)


@on_each_body
def test_a_still_layer_is_named_once_and_dropped(body):
    table = embryo(body)
    cells = prepared(table)[0]
    yolk = [cells.surface.positions(cells.directions[:50], t, 0.2 * cells.radius) for t in cells.times]
    rows = {
        "track_id": np.tile(np.arange(50), 30) + 10**6,
        "parent_track_id": np.full(1500, -1),
        "t": np.repeat(cells.times, 50),
    }
    table = pl.concat([table, moved(pl.DataFrame(rows), np.concatenate(yolk))], how="diagonal")
    both, found = prepared(table)
    assert found["still-layer"]["tracks"] == list(range(10**6, 10**6 + 50))
    assert not any("distinct depths" in warning for warning in both.warnings)
    assert len(prepared(table, drop_still=True)[0].frame) == len(cells.frame)


@pytest.mark.parametrize(("body", "normal"), [("sphere", [0, 0, 1]), ("egg", [-1, 0, 0]), ("sphere", AXIS)])
def test_what_lies_beyond_the_field_of_view_is_named_and_masked(body, normal):
    heights = xyz(embryo(body)) @ normal
    cells, found = prepared(embryo(body).filter(heights < np.quantile(heights, 0.6)))
    evidence = found["field-of-view"]["evidence"]
    assert np.dot([evidence[axis] for axis in "xyz"], normal) > 0.99
    assert is_seen(cells.unseen, cells.directions, cells.times[cells.frame]).mean() > 0.9
    turn, modes = Rotation.from_rotvec([1, 2, 0]).as_matrix(), mm.coarsen(cells)
    points = [cells.unseen[0, :3] @ turn.T, -cells.unseen[0, :3] @ turn.T]
    table = mm.analysis.field_points(modes.rotated(turn).shifted(1000), points=np.array(points).tolist())
    assert table["density"].is_null().to_list() == [True, False]


@on_each_body
def test_frames_that_lost_a_view_are_named_and_bridged(body):
    table = embryo(body)
    lost = pl.col("frame").is_between(12, 15) & (pl.col("x") > pl.col("x").median())
    (cells, found), whole = prepared(table.filter(~lost), fill_gaps=0), prepared(table, fill_gaps=0)[0]
    assert list(found) == ["view-lost"]
    assert found["view-lost"]["frames"] == [12, 13, 14, 15]
    density, wanted = (mm.coarsen(each).values[:, :25] for each in (cells, whole))
    assert np.linalg.norm(density - wanted) < 0.03 * np.linalg.norm(wanted)


def test_detection_that_fades_with_depth_draws_a_hint():
    table = embryo()
    depth = (table["z"].max() - table["z"].to_numpy()) / np.ptp(table["z"].to_numpy())
    assert "fading" in prepared(table.filter(np.random.default_rng(0).random(len(table)) > 0.4 * depth**2))[1]


def test_three_cells_on_one_side_are_not_called_an_even_cover():
    table = embryo("cap")
    cells = prepared(table.filter((pl.col("frame") >= 8) | (pl.col("track_id") <= 3)))[0]
    assert "the first frame has only 3 cells" in " ".join(cells.warnings)


@pytest.mark.parametrize(
    ("name", "codes", "words"),
    [
        ("clean", [], ""),
        ("z_in_slices", ["z-scale"], "`scale` by about 3,"),
        ("cap_z_slices", ["field-of-view", "z-scale"], "`scale` by about 2,"),
        ("fusion_twins", ["twins"], "4,589 positions in 146 tracks"),
        ("yolk_nuclei", ["still-layer"], "1,800 positions in 45 tracks"),
        ("slow_roll", ["steady-turn"], "about 30°"),
        ("sudden_turn3", ["sudden-turn"], "frame 20"),
        ("interval_change_unstated", ["interval-changes"], "frame 20 on (t = 40"),
        ("fading_with_depth", ["fading"], "low end"),
        ("hemisphere", ["field-of-view"], "lowest z 380.3"),
        ("half_frame_lost", ["view-lost"], "frames 19 to 21"),
    ],
)
def test_each_prepared_file_draws_its_own_warning(name, codes, words):
    checks = mm.inspect(outside(f"faults/{name}.csv.gz"))["checks"]
    assert [check["code"] for check in checks] == codes
    assert words in " ".join(check["message"] for check in checks)


def test_every_code_is_explained_in_the_docs():
    sources = "".join(file.read_text() for file in (PROJECT / "shared/morphomodes").rglob("*.py"))
    codes, page = set(re.findall(r'Notice\.of\(\s*"([a-z-]+)"', sources)), (PROJECT / "docs/checks.md").read_text()
    assert len(codes) > 50
    assert not {code for code in codes if f"| `{code}` |" not in page}
