"""Modes from a flow, against simulated cells that the flow has not seen."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import morphomodes as mm
from tests.support.embryos import RADIUS, cap
from tests.support.known_flow import FRAMES, INTERVAL, KnownFlow, walking


def in_chart(series, cells, mounted):
    """The first frame as cells, and every frame's density, on the axes of `cells`."""
    x, times = (series @ (cells.quality.rotation @ mounted.axes).T).reshape(-1, 3), INTERVAL * np.arange(FRAMES)
    frame = np.repeat(np.arange(FRAMES), series.shape[1])
    density = mm.cell_modes(x, 0 * x, frame)[:, 1:25] / RADIUS**2
    return mm.Cells(times, frame, x, np.full_like(x, np.nan), np.zeros_like(frame), RADIUS), density


def test_a_changed_start_changes_what_the_cells_say_it_changes(flow, cells, mounted, off):
    crowd = walking(mounted.known, cells=8000, lowest=-0.2, seed=5)
    pairs = [in_chart(series, cells, mounted) for series in (crowd, crowd[:, crowd[0] @ [0.8, 0, 0.6] < np.cos(0.6)])]
    whole, wounded = (flow.simulate(start).values[:, 1:25] for start, _ in pairs)
    assert off(wounded - whole, pairs[1][1] - pairs[0][1]) < 0.08
    assert off(whole, pairs[0][1]) < 0.05


def test_a_simulation_uses_the_first_frame_alone(flow, cells):
    later = (cells.frame > 0)[:, None]
    spoiled = replace(
        cells, directions=np.where(later, -cells.directions, cells.directions), angular_velocities=0 * cells.directions
    )
    np.testing.assert_array_equal(flow.simulate(spoiled).values, flow.simulate().values)


def test_the_simulated_flux_is_the_measured_one_and_conserves_mass(flow, cells, off):
    simulated, measured = flow.simulate(), mm.coarsen(cells)
    assert simulated.simulated
    assert (simulated.labels, simulated.units) == (measured.labels, measured.units)
    for name in ("rho", "j1", "j2"):
        part = measured.layout.varying(name)
        assert off(simulated.values[:, part], measured.values[:, part]) < 0.12
    l, rho = measured.layout.degrees[measured.layout.j1], simulated.values[:, 1:25]
    change = np.gradient(rho, simulated.times, axis=0)[3:-1]
    assert off((simulated.values[:, measured.layout.j1] * l * (l + 1) / simulated.radius)[3:-1], change) < 0.01
    assert 0 < simulated.summary()["sampling_error"]["rho"] < 0.05


def test_a_turned_start_is_the_start_of_turned_cells(flow, cells):
    turn = Rotation.from_euler("y", 120, degrees=True).as_matrix()
    turned = flow.simulate(rotate_degrees=120)
    expected = flow.simulate(replace(cells, directions=cells.directions @ turn.T))
    np.testing.assert_allclose(turned.values, expected.values, atol=1e-9 * np.abs(turned.values).max())
    assert any("where no cells were seen" in warning for warning in turned.warnings)
    assert not any("where no cells" in warning for warning in flow.simulate().warnings)


def test_modes_can_be_the_start_and_keep_their_kernel(flow, cells, off):
    modes = mm.coarsen(cells, k=20, l_max=8)
    found, expected = flow.simulate(modes), flow.simulate(cells, k=20, l_max=8)
    assert (found.k, found.l_max) == (20, 8)
    assert off(found.values[:, 1:25], expected.values[:, 1:25]) < 0.02


def test_a_later_start_continues_and_the_last_flow_is_held(flow, off):
    whole, later = flow.simulate(), flow.simulate(start_frame=40, duration=60)
    assert later.times[[0, -1]].tolist() == [80, 140]
    assert off(later.values[:21, :25], whole.values[40:, :25]) < 0.01
    assert any("the nearest flow is held" in warning for warning in later.warnings)


def test_the_matrix_gives_the_change_of_the_lower_degrees(flow, off):
    modes, table = flow.simulate(l_max=6, times=[59.5, 60, 60.5]), mm.analysis.flow_matrix(flow, t=60, l_max=6)
    change = table["rate"].to_numpy().reshape(49, 49) @ modes.values[1, :49]
    assert table["source"][:49].to_list() == modes.labels[:49]
    assert off(change[:9], (modes.values[2] - modes.values[0])[:9]) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("strength", [0.0, 4e-4])
def test_embryos_with_different_starts_show_whether_cells_push_each_other(mounted, strength):
    def push(x):
        """Down the gradient of a density that is smoothed with `exp(150 (cos - 1))`, which keeps 79% of degree 8."""
        weights = np.exp(150 * (x @ x.T - 1)) * 2 * 150**2 / len(x)
        toward = weights @ x
        return -strength * (toward - x * np.sum(toward * x, axis=1, keepdims=True))

    embryos = []
    for seed, hole in enumerate(np.eye(3)):
        x = cap(1000, seed=seed)
        series = walking(KnownFlow(0.004, 0.0), 0, seed=seed, start=x[x @ hole < 0.5], extra=push)
        embryos.append(mm.preprocess(mounted.tracks(series), orient=False))
    found = mm.learn_flow(embryos).summary()["crowding"]
    assert (found is None) if strength == 0 else 0.79 < found["value"] / (strength * RADIUS**2) < 1.05
    assert mm.learn_flow(embryos[0]).summary()["crowding"] is None
