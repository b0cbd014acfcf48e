import pytest

import morphomodes as mm
from validation.planted import linear_system


@pytest.fixture(scope="session")
def gastrula_cells():
    return mm.preprocess(mm.simulate_gastrula(cells=400, frames=60, seed=1))


@pytest.fixture(scope="session")
def gastrula(gastrula_cells):
    """A small simulated embryo, with halves, at l_max = 2."""
    return mm.coarsen(gastrula_cells, l_max=2)


@pytest.fixture(scope="session")
def gastrula_model(gastrula):
    return mm.learn(gastrula)


@pytest.fixture(scope="session")
def planted():
    return linear_system(1, l_max=2, couplings=8, embryos=4, noise=0.0, frames=80)


@pytest.fixture(scope="session")
def planted_model(planted):
    return mm.learn(planted.embryos)
