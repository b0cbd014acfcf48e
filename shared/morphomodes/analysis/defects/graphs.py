"""Which nodes hang together."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from morphomodes.core.arrays import Ints


def connected(edges: Ints, nodes: int) -> Ints:
    """The number of each node's group, in the graph with these edges (2, edges)."""
    graph = coo_array((np.ones(edges.shape[1]), tuple(edges)), shape=(nodes, nodes))
    return np.asarray(connected_components(graph, directed=False)[1])
