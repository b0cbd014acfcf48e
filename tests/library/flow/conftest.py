import numpy as np
import pytest

import morphomodes as mm
from tests.support.known_flow import Mounted, walking


@pytest.fixture(scope="session")
def mounted():
    return Mounted()


@pytest.fixture(scope="session")
def truth(mounted):
    """Directions (frames, cells, 3) of simulated cells that start on a cap."""
    return walking(mounted.known, cells=1500, lowest=-0.2)


@pytest.fixture(scope="session")
def cells(mounted, truth):
    return mm.preprocess(mounted.tracks(truth))


@pytest.fixture(scope="session")
def flow(cells):
    return mm.learn_flow(cells)


@pytest.fixture(scope="session")
def sibling(mounted):
    return walking(mounted.known, cells=1500, lowest=-0.2, seed=1)


@pytest.fixture(scope="session")
def off():
    return lambda found, true: np.linalg.norm(np.asarray(found) - true) / np.linalg.norm(true)
