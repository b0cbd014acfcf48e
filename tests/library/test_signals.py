"""A column of the cells as a field, against a signal that is known everywhere."""

from dataclasses import replace

import numpy as np
import pytest

import morphomodes as mm
from morphomodes import analysis
from tests.support.embryos import RADIUS, as_tracks, cap, observed

TIMES = np.arange(12.0)


def climbing(lowest=-1.0, speed=0.0):
    """Cells that move up z. Their signal is `5 + z`, with noise, and a tenth of them have none."""
    directions = cap(1200, lowest) * [1, 1, 0] + 0 * TIMES[:, None, None]
    heights = np.tanh(np.arctanh(cap(1200, lowest)[:, 2]) + speed * TIMES[:, None])
    directions *= np.sqrt((1 - heights**2) / np.sum(directions**2, axis=2))[..., None]
    directions[..., 2] = heights
    cells, rng = mm.preprocess(as_tracks(observed(directions, 0.1, 2.0)), orient=False), np.random.default_rng(0)
    signal = 5 + cells.directions[:, 2] + rng.normal(0, 0.3, 1200)[cells.track]
    return replace(cells, columns={"GFP [a.u.]": np.where(cells.track % 10, signal, np.nan)})


@pytest.mark.parametrize("lowest", [-1.0, 0.0])
def test_a_signal_is_its_mean_at_each_place_however_many_cells_are_there(lowest):
    modes = mm.coarsen(climbing(lowest), signals=["GFP [a.u.]"], k=1000)
    table = analysis.field_points(modes, points=cap(200, lowest + 0.2, seed=5).tolist(), t=5)
    misses = (table["GFP_a_u"] - 5 - table["z"]).to_numpy()
    assert abs(misses).max() < 0.15
    assert np.sqrt(np.mean(misses**2)) == pytest.approx(table["GFP_a_u_error"].mean(), rel=0.6)


def test_a_column_is_no_signal_until_it_is_named():
    cells = climbing()
    assert mm.coarsen(cells).values.shape[1] == 73
    with pytest.raises(mm.ParameterError, match="GFP"):
        mm.coarsen(cells, signals=["RFP"])
    with pytest.raises(mm.DataError, match="`signals`"):
        analysis.signal_drift(mm.coarsen(cells))


@pytest.mark.parametrize("speed", [0.005, 0.0, -0.005])
def test_the_speed_up_the_gradient_is_the_cells_own(speed):
    [row] = analysis.signal_drift(mm.coarsen(climbing(speed=speed), signals=["GFP [a.u.]"]), l_max=2).to_dicts()
    assert (row["signal"], row["found"]) == ("GFP [a.u.]", bool(speed))
    assert row["speed"] == pytest.approx(speed * RADIUS * np.sqrt(2 / 3), abs=0.05)


def test_a_signal_at_a_slant_to_the_flow_matches_it_no_better_than_chance():
    cells = climbing(speed=0.005)
    slanted = replace(cells, columns={"RFP": cells.directions @ [np.sqrt(0.75), 0, 0.5]})
    [row] = analysis.signal_drift(mm.coarsen(slanted, signals=["RFP"]), l_max=2).to_dicts()
    assert row["speed"] > 5 * row["speed_error"]
    assert (row["p"], row["found"]) == (pytest.approx(0.5, abs=0.07), False)  # half of all axes lie within 60°
