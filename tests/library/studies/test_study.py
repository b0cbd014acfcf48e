"""Whole studies of small simulated embryos."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import morphomodes as mm
from morphomodes.parameters.study import Label
from morphomodes.studies.embryo import Embryo
from morphomodes.studies.result import compare

pytestmark = pytest.mark.slow


@cache
def embryo(seed, **options):
    tracks = mm.simulate_gastrula(cells=300, frames=24, growth=1.3, seed=seed, **options)
    cells = mm.preprocess(tracks)
    return Embryo.of(Label(group="a", name=str(seed)), 1, mm.coarsen(cells), mm.learn_flow(cells), lambda: cells)


def study_of(embryos, groups, batches=None):
    labels = [
        each.label.model_copy(update={"group": groups[row], "batch": batches and batches[row]})
        for row, each in enumerate(embryos)
    ]
    return compare([replace(each, label=labels[row], number=row + 1) for row, each in enumerate(embryos)], "a")


def controls(count):
    return [embryo(seed) for seed in range(count)]


@cache
def three_against_three():
    return study_of([*controls(3), *(embryo(seed, duration=900) for seed in (3, 4, 5))], "aaabbb")


def test_three_against_three_measure_a_slow_pace_and_say_that_they_are_too_few():
    study = three_against_three()
    pace = study.tests.filter(measure="pace").row(0, named=True)
    assert (pace["difference"], pace["p"]) == pytest.approx((-0.2, 0.1), abs=0.04)
    assert "too few" in study.answer
    assert study.design in study.warnings


def test_a_saved_atlas_finds_a_known_turn_start_and_pace(tmp_path):
    three_against_three().atlas.save(tmp_path / "atlas.npz")
    atlas, modes = mm.Atlas.load(tmp_path / "atlas.npz"), embryo(0).modes
    turn, layout = Rotation.from_rotvec([1, -2, 0.5]).as_matrix(), modes.layout
    values = layout.rotated(modes.raw * layout.scales(1.0, 1.25), turn)
    plain = atlas.stage(modes)
    found = atlas.stage(mm.Modes(1.25 * modes.times[4:], values[4:], modes.radius, k=modes.k, units=modes.units))
    assert found.pace == pytest.approx(plain.pace / 1.25, rel=0.05)
    assert found.start == pytest.approx(plain.start + plain.pace * modes.times[4], abs=25)
    assert np.degrees(Rotation.from_matrix(found.rotation @ turn @ plain.rotation.T).magnitude()) < 3


def test_the_order_of_the_rows_changes_nothing_with_three_groups_in_batches():
    rows = list(zip(controls(6), "abcabc", "xxxyyy", strict=True))
    first, second = (study_of(*zip(*each, strict=True)) for each in (rows, rows[:1] + rows[:0:-1]))
    assert first.groups == second.groups == ("a", "b", "c")
    assert first.p == second.p >= 1 / 6
    numbers = ["difference", "low", "p_adjusted"]
    assert first.tests[numbers].to_numpy() == pytest.approx(second.tests[numbers].to_numpy())


def test_one_embryo_in_two_groups_differs_in_nothing():
    assert study_of([embryo(0)] * 2, "ab").p == 1


def test_eggs_align():
    study = study_of([embryo(seed, elongation=1.6) for seed in range(3)], "aaa")
    assert study.embryos["distance"].max() < 0.6
    assert study.embryos["pace"].to_numpy() == pytest.approx(1, abs=0.1)


def test_a_bad_embryo_is_named_and_left_out(tmp_path):
    for seed in range(2):
        mm.simulate_gastrula(cells=150, frames=20, seed=seed).to_csv(tmp_path / f"{seed}.csv")
    (tmp_path / "bad.csv").write_text("no,tracks\n1,2\n")
    (tmp_path / "samples.csv").write_text("file,group\n0.csv,a\nbad.csv,a\n1.csv,b\n")
    study = mm.study(tmp_path / "samples.csv")
    assert study.embryos["embryo"].to_list() == [1, 3]
    assert any("'bad' was left out" in each for each in study.warnings)
