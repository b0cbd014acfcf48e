"""Simulating, scoring and storing a model."""

import dataclasses
import subprocess
import sys

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.transform import Rotation
from threadpoolctl import threadpool_limits

import morphomodes as mm
from morphomodes.data.layout import Layout
from morphomodes.matrix.system import System
from morphomodes.sphere.smoothing import degree_gains


def test_by_default_the_training_embryo_is_simulated_from_its_first_training_frame(gastrula, gastrula_model):
    solution = gastrula_model.simulate()
    np.testing.assert_array_equal(solution.times, gastrula.times[1:])
    expected = expm(gastrula_model.matrix * (gastrula.times[-1] - gastrula.times[1])) @ gastrula.values[1]
    np.testing.assert_allclose(solution.values[-1], expected, rtol=1e-6)
    assert (solution.simulated, solution.radius, solution.units) == (True, gastrula.radius, gastrula.units)


def test_any_horizon_and_any_later_times_may_be_asked_for(planted, planted_model):
    other = planted.embryos[2]
    long = planted_model.simulate(other, start_frame=0, duration=25.5, time_step=2)
    assert long.times.tolist() == [*range(0, 26, 2), 25.5]
    chosen = planted_model.simulate(other, start_frame=0, times=[0.3, 4, 25.5])
    np.testing.assert_allclose(
        chosen.values, expm(planted.matrix * chosen.times[:, None, None]) @ other.values[0], atol=1e-4
    )
    np.testing.assert_allclose(long.values[-1], chosen.values[-1], atol=1e-12)


def test_an_embryo_of_another_radius_is_simulated_and_scored_on_its_own_sphere(planted, planted_model):
    larger = planted.embryos[1].resized(3.0)
    np.testing.assert_allclose(larger.values[:, 1], planted.embryos[1].values[:, 1] / 9)
    np.testing.assert_allclose(planted_model.simulate(larger).values, larger.values[2:], atol=1e-4)
    assert planted_model.score(larger)["errors"]["training"]["model"]["j1"] < 1e-3


def test_a_turned_start_is_the_turned_embryo(gastrula, gastrula_model):
    turned = gastrula.rotated(Rotation.from_euler("x", 10, degrees=True).as_matrix())
    solution = gastrula_model.simulate(rotate_degrees=10, rotate_axis=(2, 0, 0))
    np.testing.assert_allclose(solution.values, gastrula_model.simulate(turned).values, rtol=1e-6, atol=1e-16)


def test_removing_density_from_a_uniform_sphere_leaves_the_kernels_own_modes(planted_model):
    uniform = np.r_[1 / np.sqrt(4 * np.pi), np.zeros(8), np.ones(16)]
    start = mm.Modes([0.0], uniform[None])
    removed = uniform - planted_model.simulate(start, duration=1, remove_share=0.1, remove_at=(0, 0, -5)).values[0]
    expected, l = np.zeros(25), np.arange(3)
    expected[l * (l + 1)] = 0.1 / 14 * degree_gains(6, 2) * np.sqrt((2 * l + 1) / (4 * np.pi)) * (-1.0) ** l
    np.testing.assert_allclose(removed, expected, atol=1e-10)


def test_a_diverging_simulation_ends_early_and_says_so(planted_model):
    growing = dataclasses.replace(planted_model, _system=System(Layout(2), np.eye(25), np.ones(25)))
    solution = growing.simulate(duration=5000, time_step=1)
    assert 15 < len(solution.times) < 30
    assert "passes 5 times the size" in solution.warnings[-2]
    assert "cannot be followed past" in solution.warnings[-1]
    with pytest.raises(mm.ParameterError, match="within the first step"):
        growing.simulate(duration=5000, time_step=1000)


def test_a_quadratic_solution_matches_its_closed_form_up_to_the_blow_up():
    system = System(Layout(1), np.zeros((10, 10)), np.full(10, 7.0), np.array([[8, 8, 8]]), np.array([1.0]))
    times = np.arange(0.0, 2, 0.15)
    np.testing.assert_allclose(system.roll_out(np.eye(10)[8], times)[:, 8], 1 / (1 - times[times < 1]), rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"duration": 1e9}, mm.LimitError, "Raise `time_step`"),
        ({"duration": -1}, mm.ParameterError, "`duration` is -1"),
        ({"start_frame": 80}, mm.ParameterError, "from 0 to 79"),
        ({"start_frame": 79}, mm.ParameterError, "set `duration`"),
        ({"times": [-1, 2]}, mm.ParameterError, "does not run backward"),
        ({"times": [3, 2]}, mm.ParameterError, "increasing"),
        ({"times": "soon"}, mm.ParameterError, "increasing"),
        ({"times": [2, 3], "duration": 1}, mm.ParameterError, "one or the other"),
        ({"remove_at": (0, 0, 0)}, mm.ParameterError, "no direction"),
        ({"start": np.ones(25)}, mm.ParameterError, "Expected Modes"),
        ({"start": mm.Modes([0.0], np.ones((1, 25)), units=mm.Units("µm", "s"))}, mm.DataError, "counts time in 's'"),
    ],
)
def test_an_impossible_simulation_is_refused_with_the_remedy(planted_model, options, error, message):
    with pytest.raises(error, match=message):
        planted_model.simulate(**options)


def test_the_table_has_the_labels_as_header_and_first_column_and_conserves_mass(gastrula_model):
    table, labels = gastrula_model.table(), gastrula_model.labels
    assert table.columns[1:] == table[:, 0].to_list() == labels
    assert table[labels.index("rho_2_1"), "j1_2_1"] == 6 / gastrula_model.radius
    np.testing.assert_array_equal(table[:, 1:].to_numpy(), gastrula_model.matrix)


def test_a_stored_model_comes_back_whole(gastrula, gastrula_model, tmp_path):
    gastrula_model.save(tmp_path / "model")
    loaded = mm.Model.load(tmp_path / "model")
    assert loaded.summary() == gastrula_model.summary()
    assert (loaded.warnings, loaded.provenance) == (gastrula_model.warnings, gastrula_model.provenance)
    with threadpool_limits(1, "blas"):  # as during learning: more threads change the last bits
        assert loaded.score(gastrula) == gastrula_model.summary()["embryos"][0]
    np.testing.assert_array_equal(loaded.simulate().values, gastrula_model.simulate().values)


def test_loading_and_simulating_a_model_imports_no_torch(gastrula_model, tmp_path):
    gastrula_model.save(tmp_path / "model")
    code = "import sys, morphomodes as mm; mm.Model.load(sys.argv[1]).simulate(); print('torch' in sys.modules)"
    ran = subprocess.run([sys.executable, "-c", code, tmp_path / "model"], capture_output=True, text=True, check=True)
    assert ran.stdout.strip() == "False"


def test_a_name_stays_text_in_a_notebook(planted_model):
    assert "<script>" not in dataclasses.replace(planted_model, name="<script>")._repr_html_()
