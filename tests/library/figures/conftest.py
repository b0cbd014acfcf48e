import numpy as np
import pytest

import morphomodes as mm
from tests.support.browser import chromium, visit  # noqa: F401
from tests.support.embryos import as_tracks, cap, observed


@pytest.fixture(scope="session")
def tracks():
    return mm.simulate_gastrula(cells=400, frames=30, seed=1)


@pytest.fixture(scope="session")
def cells(tracks):
    return mm.preprocess(tracks)


@pytest.fixture(scope="session")
def modes(cells):
    return mm.coarsen(cells, l_max=3)


@pytest.fixture(scope="session")
def model(modes):
    return mm.learn(modes, method="isotropic")


@pytest.fixture(scope="session")
def report(tmp_path_factory, modes, model, cells):
    """The folder of a whole run, and its summary."""
    folder = tmp_path_factory.mktemp("report")
    return folder, mm.write_report(folder, [modes], model, [cells])


@pytest.fixture(scope="session")
def flow(cells):
    return mm.learn_flow(cells)


@pytest.fixture(scope="session")
def wanderers():
    """Cells that share no movement."""
    steps = 0.02 * np.random.default_rng(0).normal(size=(12, 300, 3))
    walks = cap(300) + np.cumsum(steps, axis=0)
    return mm.preprocess(as_tracks(observed(walks / np.linalg.norm(walks, axis=2, keepdims=True))))


@pytest.fixture(scope="session")
def no_flow(wanderers):
    return mm.learn_flow(wanderers)


@pytest.fixture(scope="session")
def egg():
    """The cells, modes and flow of a long, growing embryo with two layers, local division and a signal."""
    shape = {"elongation": 2.0, "swelling": 1.3, "cover": "even", "tissue_flow": "stirring", "layers": 2}
    tracks = mm.simulate_gastrula(cells=500, frames=16, local_division=1.5, reporter=True, seed=2, **shape)
    cells = mm.preprocess(tracks, surface="ellipsoid")
    return cells, mm.coarsen(cells, l_max=3), mm.learn_flow(cells)
