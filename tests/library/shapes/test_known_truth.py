"""Shapes, division, layers and signals, from noisy simulated tracks with no option, measured as the validation does."""

import pytest

from validation.division import ONE_SIDED, division_errors
from validation.layers import BY_DEPTH, layer_errors
from validation.shapes import SHAPES, embryo, pattern, speed_errors
from validation.signals import DRIFT, drift_test

pytestmark = pytest.mark.slow
SURFACES = {"egg, 1.3 to 1": "ellipsoid", "egg, 2.7 to 1": "ellipsoid", "pear": "free"}
LEAN = {"frames": 40, "growth": 1}


@pytest.mark.parametrize(("name", "surface"), [("sphere", "sphere"), *SURFACES.items()])
def test_even_cells_show_no_pattern_and_give_the_area_and_volume(name, surface):
    found = pattern(embryo(1, tissue_flow="none", **LEAN, **SHAPES[name]))
    assert (found["surface"], found["named"]) == (surface, 0)
    assert found["over_noise"] < 1.4
    assert max(found["area"], found["volume"]) < 0.02


def test_the_cells_of_an_egg_on_a_forced_sphere_do_show_a_pattern():
    egg = embryo(1, tissue_flow="none", **LEAN, **SHAPES["egg, 1.3 to 1"])
    assert pattern(egg, surface="sphere")["over_noise"] > 1.4


@pytest.mark.parametrize("name", SURFACES)
def test_a_known_flow_gives_speeds_within_5_percent(name):
    found = speed_errors(embryo(1, tissue_flow="gathering", **LEAN, **SHAPES[name]))
    assert max(abs(found["speed"]), found["third"], found["masked"]) < 0.05
    assert abs(found["dispersal"]) < 0.15


@pytest.mark.parametrize("links", [True, False])
def test_local_division_is_no_flux_and_has_its_rate_within_15_percent(links):
    found = division_errors(embryo(1, frames=60, parent_links=links, **ONE_SIDED))
    assert max(found["over_noise"], found["lasting"]) < 1.5
    assert found["plain_lasting"] > 5
    assert max(abs(found[rate]) for rate in ("side", "other", "curve")) < 0.15


def test_two_sliding_layers_are_separated_by_depth_each_with_its_flow_within_10_percent():
    outer, inner = layer_errors(embryo(1, **BY_DEPTH | LEAN))
    assert max(outer["misplaced"], inner["misplaced"]) < 0.01
    assert max(outer["velocity"], inner["velocity"]) < 0.1


def test_a_drift_up_a_signal_is_found_and_an_unrelated_signal_is_not():
    planted, unrelated = (drift_test(2, drift, "stirring") for drift in (DRIFT, 0))
    assert (planted["found"], unrelated["found"]) == (True, False)
    assert planted["speed"] > 0
