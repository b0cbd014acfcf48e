import csv
import dataclasses
import io
import json
import subprocess
import sys

import numpy as np
import polars as pl
import polars.selectors as cs
import pytest

import morphomodes as mm
from morphomodes import analysis
from morphomodes.core.units import Unit
from morphomodes.data.layout import Layout
from morphomodes.synthetic.particle_theory import mean_field_matrix
from tests.support.small_embryos import cells_in_flow

UNITS = mm.Units("µm", "min")
TABLE = pl.DataFrame({"t": [0.1, 2.0], "density": [1e-300, None], "name": ["=1+1", "<script>"], "charge": [-1, 1]})


def every_table(length, time):
    """All the tables of one embryo, with its lengths and times multiplied by these factors."""
    cells = cells_in_flow(count=400, frames=20)
    cells = dataclasses.replace(
        cells, times=cells.times * time, angular_velocities=cells.angular_velocities / time, radius=100 * length
    )
    modes, other = mm.coarsen(cells), mm.coarsen(cells, n_max=3)
    defects = mm.find_defects(modes)
    matrix = mean_field_matrix(4, length / time, 0.5 / time, modes.radius)
    matrix[25:, 25:] += np.random.default_rng(0).normal(size=(48, 48)) / time
    matrix[25:, :25] += np.random.default_rng(0).normal(size=(48, 25)) * length / time**2
    model = type("Model", (), {"matrix": matrix, "layout": Layout(4), "radius": modes.radius})
    study = analysis.choose_parameters(cells, entropy_rings=16, reference_degree=6)
    return [
        modes.table().drop("rho_0_0"),
        *(table(modes) for table in (analysis.spectra, analysis.observables, analysis.symmetry_events)),
        analysis.field_grid(modes, latitudes=4, longitudes=5),
        defects.drop("precision"),
        *(table(defects) for table in (analysis.defect_counts, analysis.defect_events, analysis.defect_tracks)),
        analysis.kernels_at(model, targets=[(1, 2, 3)], sources=[(3, 1, 1)]),
        analysis.kernel_profiles(model, angles=5).drop("eigenvalue_imaginary_theory"),
        *(study.entropy, study.landscape, study.neighbours, study.correlations),
        analysis.overlay_embryos([modes, other]),
        analysis.embryo_distances([modes, other]),
    ]


def test_every_column_changes_with_the_units_as_its_stated_unit_says():
    for plain, scaled in zip(every_table(1, 1), every_table(2, 8), strict=True):
        for column, unit in analysis.column_units(plain.select(cs.numeric()), mm.Units("2", "8")).items():
            formula = unit.replace("·", "*").replace("²", "**2").replace("⁴", "**4")
            factor = 1 if unit in ("", "deg") else eval(formula)
            expected = factor * plain[column].cast(float).to_numpy()
            tolerance = 1e-6 * np.nanmax(np.abs(expected), initial=0)
            np.testing.assert_allclose(scaled[column].cast(float), expected, atol=tolerance, err_msg=column)


def test_units_read_as_those_of_the_modes_do():
    for units in (UNITS, mm.Units()):
        named = analysis.column_units(pl.DataFrame(schema=["density", "flux_x", "trace_mean"]), units)
        assert list(named.values()) == [units.density, units.flux, units.rate]


def test_the_maker_of_a_table_states_the_units_of_its_own_columns():
    table = pl.DataFrame(schema=["t", "dispersal", "dispersal_error", "x", "rho_70_-70", "rho_share"])
    own = {"dispersal": Unit(2, -1), "x": Unit(length=1)}
    named = json.loads(analysis.encode_table(table, "json", UNITS, columns=own))["units"]
    assert list(named.values()) == ["min", "µm²/min", "µm²/min", "µm", "1/µm²", ""]


def test_json_has_rows_units_and_extra_facts():
    found = json.loads(analysis.encode_table(TABLE, "json", UNITS, extra={"total": 9}))
    assert (found["rows"], found["columns"], found["total"]) == (TABLE.to_dicts(), TABLE.columns, 9)
    assert found["units"] == {"t": "min", "density": "1/µm²", "name": "", "charge": ""}


def test_parquet_keeps_the_table_and_its_units():
    file = analysis.encode_table(TABLE, "parquet", UNITS)
    assert pl.read_parquet(file).equals(TABLE)
    assert json.loads(pl.read_parquet_metadata(io.BytesIO(file))["units"])["density"] == "1/µm²"


def test_csv_has_units_in_its_header_and_leaves_numbers_alone():
    assert list(csv.reader(io.StringIO(analysis.encode_table(TABLE, "csv", UNITS).decode()))) == [
        ["t [min]", "density [1/µm²]", "name", "charge"],
        ["0.1", "1e-300", "'=1+1", "-1"],
        ["2.0", "", "<script>", "1"],
    ]
    assert analysis.encode_table(TABLE, "csv", UNITS, units_in_header=False).startswith(b"t,density,name,charge\n")


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(1)", " =1", "\t=1", "\r=1", 'a",=1', "a\n=1"])
@pytest.mark.parametrize("kind", [pl.String, pl.Categorical])
def test_no_cell_of_a_csv_starts_a_formula(text, kind):
    file = analysis.encode_table(pl.DataFrame({text: pl.Series([text], dtype=kind)}), "csv", UNITS).decode()
    (header,), (cell,) = csv.reader(io.StringIO(file, newline=""))
    assert header == cell == (text if text.startswith("a") else f"'{text}")


def test_an_unknown_format_is_refused():
    with pytest.raises(mm.ParameterError, match="json, csv, parquet"):
        analysis.encode_table(TABLE, "xlsx", UNITS)


def test_quick_queries_import_nothing_heavy(tmp_path):
    modes = mm.coarsen(cells_in_flow(count=200, frames=10))
    modes.save(tmp_path / "modes")
    mm.find_defects(modes).write_parquet(tmp_path / "defects")
    script = """
import io, sys, types, numpy, polars, morphomodes
from morphomodes import analysis as a
modes, defects = morphomodes.Modes.load("modes"), polars.read_parquet("defects")
a.spectra(modes), a.observables(modes), a.symmetry_events(modes), a.field_grid(modes, t=0.5), a.overlay_embryos([modes])
a.query_defects(defects), a.defect_events(defects), a.curl_correlation(modes, defects)
a.write_pyshtools(modes, io.BytesIO())
model = types.SimpleNamespace(matrix=numpy.eye(73), layout=modes.layout)
a.kernels_at(model, targets=[(0, 0, 1)], sources=[(0, 1, 0)])
print(sorted({"torch", "pyshtools", "matplotlib", "numba", "scipy"} & set(sys.modules)))
"""
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "[]"
