"""Whole studies of small simulated embryos."""

from dataclasses import replace
from functools import cache

import numpy as np
import polars as pl
import pytest
from scipy.spatial.transform import Rotation

import morphomodes as mm
from morphomodes.parameters.study import Label
from morphomodes.studies.embryo import Embryo
from morphomodes.studies.result import compare, with_flows
from tests.support.outside import outside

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


def test_the_second_half_of_a_recording_has_the_pace_of_the_whole_within_its_error():
    atlas, ratios, misses = study_of(controls(3), "aaa").atlas, [], []
    for seed in range(3, 9):
        modes = embryo(seed).modes
        late = slice(len(modes.times) // 2, None)
        half = atlas.stage(mm.Modes(modes.times[late], modes.raw[late], modes.radius, k=modes.k, units=modes.units))
        ratios.append(half.pace / atlas.stage(modes).pace)
        misses.append(abs(ratios[-1] - 1) / half.pace_error)
    assert np.mean(ratios) == pytest.approx(1, abs=0.035)
    assert 0.1 < np.median(misses) < 1.5


def test_a_design_that_its_batches_defeat_says_so_and_asks_for_more_embryos():
    study = study_of([*controls(4), *(embryo(seed, duration=900) for seed in range(4, 8))], "aaaabbbb", "xxyyxxyy")
    assert "within each of 2 batches, the smallest adjusted p that every group can reach is 0.056" in study.design
    assert "take about 5 embryos in each group, spread evenly over the batches" in study.design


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


def altered(seed, change=lambda table: table, name=None, **label):
    """An embryo whose flow is not its own mirror image."""
    tracks = mm.simulate_gastrula(cells=300, frames=24, growth=1, cover="even", tissue_flow="gathering", seed=seed)
    cells = mm.preprocess(replace(tracks, table=change(tracks.table)))
    label = Label(group="a", name=name or str(seed), **label)
    return Embryo.of(label, 1, mm.coarsen(cells), mm.learn_flow(cells), lambda: cells)


def flagged(study):
    return dict(study.embryos.drop_nulls("flags").select("name", "flags").rows())


def test_a_stack_that_runs_the_other_way_is_called_a_mirror_image():
    embryos = [*map(altered, range(3)), altered(3, lambda table: table.with_columns(-pl.col("z")), "flipped")]
    assert flagged(study_of(embryos, "aaaa")) == {"flipped": "mirror-image"}


def test_an_odd_embryo_is_flagged_and_stays_in():
    study = study_of([*controls(4), embryo(9, local_division=2.5)], "aaaaa")
    assert (flagged(study), len(study.embryos)) == ({"9": "outlier"}, 5)


def test_the_axes_that_the_user_gives_become_the_atlass():
    def mounted(turn):
        def turned(table):
            return table.with_columns(pl.DataFrame(turn.apply(table["x", "y", "z"].to_numpy().copy()), list("xyz")))

        axes = {"body_axis": tuple(turn.apply([1, 0, 0])), "dorsal": tuple(turn.apply([0, 0, 1]))}
        return altered(0, turned, str(turn.magnitude()), **axes)

    study = study_of([mounted(Rotation.random(random_state=seed)) for seed in range(2)], "aa")
    for each in study._embryos:
        np.testing.assert_allclose(each.embryo.axes @ each.placement.rotation.T, [[0, 0, 1], [1, 0, 0]], atol=0.02)


def staged(stages, unit):
    labels = [embryo(0).label.model_copy(update={"stage": stage, "stage_unit": unit}) for stage in stages]
    return study_of([replace(each, label=label) for each, label in zip(controls(4), labels, strict=True)], "aabb")


def test_embryos_that_are_older_at_the_same_stage_are_delayed():
    assert staged([4, 4, 5, 5], "h").tests.filter(measure="delay")["difference"][0] == pytest.approx(60, abs=20)
    partly = staged([4, 4, 5, None], "h")
    assert "delay" not in partly.tests["measure"]
    assert any("delay was not tested" in each for each in partly.warnings)


def test_an_accident_of_one_embryo_is_a_warning_of_the_study():
    squeezed = altered(1, lambda table: table.with_columns(pl.col("z") / 2.5), "in slices")
    study = study_of([altered(0), squeezed], "aa")
    assert "z-scale" in study.embryos["checks"][1]
    assert any(each.startswith("'in slices': ") and "`scale`" in each for each in study.warnings)


def test_what_one_embryo_hides_is_not_compared():
    first, second = controls(2)
    hidden = replace(second, modes=second.modes.replace(unseen=np.array([[0, 0, 1, 0.5, -np.inf, np.inf]])))
    assert study_of([first, second], "ab").maps["latitude"].max() > 60
    assert study_of([first, hidden], "ab").maps["latitude"].max() < 40


def test_two_real_ascidians_give_a_flow_that_places_the_clones_of_the_third():
    from validation.studies_real import clones, embryo_of, study_of

    tracks = {name: mm.read_tracks(outside(f"data/ascidian/{name}.csv")) for name in ("Pm03", "Pm05", "Pm08")}
    *two, third = (embryo_of(*each) for each in tracks.items())
    pair = with_flows(study_of(two))
    _, stay, flow = clones(pair, third, tracks["Pm08"])
    assert pair.flows["wild"].summary()["crowding"] is None
    assert np.median(flow) < 0.8 * np.median(stay)
