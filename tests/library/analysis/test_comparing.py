from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy.spatial.transform import Rotation

import morphomodes as mm
from morphomodes import analysis
from morphomodes.studies.alignment import aligned_like
from tests.support.small_embryos import cells_in_flow, spreading_cap


@pytest.fixture(scope="module")
def embryos():
    return [mm.coarsen(cells_in_flow(seed=seed)) for seed in range(3)]


def test_a_turned_larger_and_later_copy_is_at_distance_zero(embryos):
    turn = Rotation.from_rotvec([0.9, -1.2, 0.0])
    copy = mm.coarsen(cells_in_flow(radius=250)).rotated(turn.as_matrix())
    row = analysis.embryo_distances([copy.replace(times=copy.times + 7), embryos[0]]).row(0, named=True)
    assert max(row[f"distance{part}"] for part in ("", "_rho", "_j1", "_j2")) < 1e-6
    assert row["distance_unrotated"] > 1
    assert row["rotation_angle"] == pytest.approx(np.degrees(1.5))
    assert [row[f"axis_{axis}"] for axis in "xyz"] == pytest.approx([0.6, -0.8, 0], abs=1e-6)


def test_twice_the_fields_are_at_the_distance_that_the_definition_gives(embryos):
    doubled = mm.Modes(embryos[0].times, 2 * embryos[0].values, 100, units=embryos[0].units)
    row = analysis.embryo_distances([embryos[0], doubled]).row(0, named=True)
    assert mm.align(doubled, embryos[0], align_time=False).provenance["align"]["distance"] == pytest.approx(2.5**-0.5)
    assert row["distance"] < 2.5**-0.5 < 1 < row["pace"]  # a steady flow that is twice as strong is partly a faster one
    assert row["distance_noise"] is None


def test_siblings_differ_by_their_sampling_noise_and_another_flow_by_more(embryos):
    slow = mm.coarsen(cells_in_flow(lambda x, t: spreading_cap(x, t) / 2, seed=9))
    table = analysis.embryo_distances([slow, *embryos])
    excess = (table["distance"] / table["distance_noise"]).to_numpy()
    assert len(table) == 6
    assert excess[:3].min() > 3
    assert 0.5 < excess[3:].mean() < 1.15  # the rotation absorbs part of the noise


@pytest.mark.slow
def test_a_late_start_and_a_slow_pace_are_no_distance_and_a_run_undoes_both(tmp_path):
    first, sibling = (mm.simulate_gastrula(cells=600, frames=40, seed=seed) for seed in (1, 2))
    late = sibling.table.filter(pl.col("frame") >= 5).with_columns(pl.col("frame") - 5, (pl.col("t") - 90) * 1.25)
    modes = [mm.coarsen(mm.preprocess(each)) for each in (first, sibling, replace(sibling, table=late))]
    plain, retimed, itself = analysis.embryo_distances(modes).to_dicts()
    assert retimed["distance"] < 1.25 * plain["distance"]
    assert (itself["pace"], itself["time_shift"]) == (pytest.approx(0.8, abs=0.02), pytest.approx(90, abs=10))
    aligned = mm.align(modes[2], modes[1], align_pace=True)
    np.testing.assert_allclose(aligned.times, modes[1].times[5:], atol=10)
    assert mm.align(modes[2], modes[1]).provenance["align"]["pace"] == 1
    cells = aligned_like(mm.preprocess(replace(sibling, table=late)), aligned)
    np.testing.assert_allclose(mm.coarsen(cells).values, aligned.values, atol=1e-3 * abs(aligned.values).max())
    summary = mm.write_report(tmp_path, [modes[1], aligned], report_figures=False)
    assert pl.read_csv(tmp_path / "distances.csv").select("embryo", "other_embryo").row(0) == (1, 2)
    assert summary["comparison"][0]["distance"] < 0.15


def test_the_distance_is_the_one_that_alignment_reports(embryos):
    reported = mm.align(embryos[1], embryos[0], align_time=False).provenance["align"]["distance"]
    assert analysis.embryo_distances(embryos[:2])["distance"].item() == pytest.approx(reported, rel=0.02)


def test_the_overlay_stacks_observables_over_the_degrees_that_all_have(embryos):
    later = embryos[1].truncated(3).replace(times=embryos[1].times + 5, name="=1+1")
    table = analysis.overlay_embryos([embryos[0], later])
    first, second = table.partition_by("embryo")
    expected = analysis.observables(embryos[0], l_max=3)
    assert first.select(expected.columns).equals(expected)
    np.testing.assert_allclose(second["elapsed"], first["t"], atol=1e-12)
    np.testing.assert_allclose(second["nematic_share"], analysis.spectra(later).filter(degree=2)["rho_share"])
    assert b"\n1,'=1+1," in analysis.encode_table(table, "csv", later.units)
    assert analysis.overlay_embryos(embryos, l_max=1)["nematic_share"].null_count() == 120


@pytest.mark.parametrize("compare", [analysis.overlay_embryos, analysis.embryo_distances])
def test_another_unit_of_time_and_an_empty_list_are_refused(embryos, compare):
    with pytest.raises(mm.DataError, match="counts time in 's'"):
        compare([embryos[0], embryos[1].replace(units=mm.Units("mm", "s"))])
    with pytest.raises(mm.DataError, match="at least"):
        compare([])


@pytest.fixture(scope="module")
def restated(embryos):
    """The first embryo in other terms."""
    first, time = embryos[0], embryos[0].units.time
    return {
        "millimetres": mm.coarsen(cells_in_flow(radius=0.1)).replace(units=mm.Units("mm", time)),
        "pixels": mm.coarsen(cells_in_flow(radius=37)).replace(units=mm.Units("pixel", time)),
        "kernel": mm.coarsen(cells_in_flow(), k=12),
        "degrees": mm.coarsen(cells_in_flow(), l_max=6),
        "bare": mm.Modes(first.times, first.values, first.radius),
    }


@pytest.mark.parametrize("terms", ["millimetres", "pixels", "kernel", "degrees", "bare"])
def test_an_embryo_in_other_terms_equals_itself_wherever_embryos_meet(embryos, restated, terms, tmp_path):
    first, other = both = [embryos[0], restated[terms]]
    tolerance = 1e-4 if terms == "bare" else 1e-6  # between frames, bare arrays are a spline and not a series
    assert analysis.embryo_distances(both)["distance"].item() < tolerance
    own, converted = analysis.overlay_embryos(both).partition_by("embryo")
    for name in ("density_fluctuation", "mean_squared_divergence", "mean_squared_curl", "nematic_share"):
        np.testing.assert_allclose(converted[name], own[name], rtol=1e-6)

    aligned = mm.align(other, first, align_time=False)
    assert aligned.provenance["align"]["distance"] < 1e-6
    assert (aligned.units, aligned.radius, aligned.k, aligned.l_max) == (first.units, 100, other.k, other.l_max)

    summary = mm.write_report(tmp_path, both, report_figures=False)
    assert summary["comparison"][0]["distance"] < tolerance
    tables = [pl.read_csv(tmp_path / f"modes-{number}.csv") for number in (1, 2)]
    np.testing.assert_allclose(tables[1]["rho_0_0"], tables[0]["rho_0_0"])
    told = [warning for warning in summary["warnings"] if "restated" in warning or "convert" in warning]
    assert len(told) == (terms != "degrees")


def test_the_comparison_figure_draws_an_embryo_in_millimetres_on_top_of_itself(embryos, restated):
    own, converted = mm.figures.embryo_comparison([embryos[0], restated["millimetres"]]).axes[0].lines
    np.testing.assert_allclose(converted.get_ydata(), own.get_ydata(), rtol=1e-6)
