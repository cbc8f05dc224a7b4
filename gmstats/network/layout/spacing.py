"""The last step of a layout, which moves nodes off each other and off strong edges.

Lengths are in gaps: a gap is the least distance that is wanted between two nodes.
"""

import numpy as np

from gmstats.network.graph import Graph
from gmstats.support.arrays import Array

_N_ROUNDS = 60
_CLEARANCE = 0.42  # a node keeps this far from a strong edge, which is a little over its radius
_STRONG_EDGES_PER_NODE = 1.5  # with more such edges to avoid, a node finds no place at all
# It also keeps its middle off the next strongest edges, up to this many for each node in all.
_WEAK_CLEARANCE = 0.18
_AVOIDED_EDGES_PER_NODE = 3.5
# In each round a node makes up only these shares of what it lacks, since several pushes add up.
_SHARE_FROM_NODES = 1 / 4
_SHARE_FROM_EDGES = 1 / 6
_TINY = 1e-9


def spread(places: Array, graph: Graph, *, avoids_edges: bool) -> Array:
    """Move the nodes a little, until they are about one gap apart."""
    places = places.copy()
    strongest = np.argsort(-np.abs(graph.weights), kind="stable")
    avoided = graph.with_edges(strongest[: int(_AVOIDED_EDGES_PER_NODE * graph.n_nodes)])
    is_strong = np.arange(len(avoided.weights)) < _STRONG_EDGES_PER_NODE * graph.n_nodes
    clearances = np.where(is_strong, _CLEARANCE, _WEAK_CLEARANCE)
    for _ in range(_N_ROUNDS):
        if avoids_edges:
            _step_off_edges(places, avoided, clearances)
        _step_off_nodes(places)
    return places


def _step_off_nodes(places: Array) -> None:
    from scipy.spatial import KDTree

    first, second = KDTree(places).query_pairs(1.0, output_type="ndarray").T
    apart = places[first] - places[second] + _TINY
    distances = np.linalg.norm(apart, axis=1, keepdims=True)
    pushes = _SHARE_FROM_NODES * (1 - distances) * apart / distances
    np.add.at(places, first, pushes)
    np.subtract.at(places, second, pushes)


def _step_off_edges(places: Array, graph: Graph, clearances: Array) -> None:
    """Part each edge from the nodes that it passes under, where it would look like two edges."""
    along = places[graph.targets] - places[graph.sources]
    lengths = np.linalg.norm(along, axis=1) + _TINY
    normals = np.column_stack([along[:, 1], -along[:, 0]]) / lengths[:, None]
    # These have a row for each node and a column for each edge.
    offsets = places[:, None] - places[graph.sources]
    progress = (offsets * along).sum(axis=2) / lengths**2
    aside = (offsets * normals).sum(axis=2)
    is_under = (progress > 0.05) & (progress < 0.95) & (np.abs(aside) < clearances)
    lacking = np.where(is_under, np.copysign(clearances, aside) - aside, 0)
    pushes = _SHARE_FROM_EDGES * lacking[:, :, None] * normals
    places += pushes.sum(axis=1)
    for ends in (graph.sources, graph.targets):
        np.subtract.at(places, ends, pushes.sum(axis=0) / 2)
