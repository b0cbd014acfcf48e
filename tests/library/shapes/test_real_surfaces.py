"""Real embryos, which lie outside the project, with no option."""

import numpy as np
import pytest

import morphomodes as mm
from tests.support.outside import outside
from validation.flow_real import misses
from validation.surfaces_real import FILES, fit

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", ["ascidian Pm03", "zebrafish", "mouse"])
def test_an_embryo_fits_at_least_as_well_as_on_the_papers_sphere(name):
    tracks = mm.read_tracks(outside(f"data/{FILES[name]}"))
    auto, sphere = fit(tracks), fit(tracks, "sphere", "continuity")
    assert auto["residual"] <= 1.001 * sphere["residual"]
    assert auto["mismatch"] <= min(0.5, 1.001 * sphere["mismatch"])


def test_the_fly_is_no_sphere_and_its_hidden_clones_are_placed_within_15_percent():
    file = outside(f"data/{FILES['fly']}")
    assert fit(mm.read_tracks(file))["surface"] in ("ellipsoid", "free")
    stay, flow, *_ = np.median(misses(mm.read_tracks(file, last_frame=120), 0, 120, folds=1)[0], axis=1)
    assert flow < 0.15 * stay
