"""The layout of one connected component, by the forces in `_forces.pyx`."""

import numpy as np

from gmstats.network.graph import Graph
from gmstats.network.layout import _forces
from gmstats.support.arrays import Array

# The edges of an average node pull it this hard, against a pull of 1 towards the centre at the rim.
# At half of this, clusters run together; at twice, they shrink to knots on an empty page.
_PULL = 2.0
_LEAST_PULL = 1.2  # on any node, or one faint edge would let it drift to the rim, far from the rest
# Each step limits how far a node may move: first enough to cross a cluster, then to settle.
_STEPS = np.geomspace(0.3, 0.003, 200)
_BATCHES_OF_STEPS = 10  # Ctrl-C is answered between two batches
# The energy has local minima. In a small component, where each node is looked at, the best of
# several starts is worth its cost.
_N_STARTS = 8
_SIZES_FOR_SEVERAL_STARTS = range(6, 101)
_N_PIVOTS = 50
_WEAKEST_PULL_IN_START = 0.01  # of the strongest, so that one faint edge does not set the scale
_LEAST_WEIGHT = 1e-100  # of the strongest, so that products of strengths do not underflow
_FLAT = 0.15  # a layout that is less high than this share of its width is taken for a line


def lay_out(graph: Graph) -> Array:
    """Place the nodes of a connected graph, with the long side horizontal, at any scale."""
    if graph.n_nodes <= 2:
        return np.column_stack([np.arange(graph.n_nodes), np.zeros(graph.n_nodes)])
    graph = graph._replace(weights=_pulls(graph))
    slack = 1 / np.sqrt(graph.n_nodes)  # about the distance between evenly spread nodes
    start = _pivot_scaling(graph)
    random = np.random.default_rng(0)
    n_starts = _N_STARTS if graph.n_nodes in _SIZES_FOR_SEVERAL_STARTS else 1
    # Even the first start is shaken, since nodes with the same neighbours begin at one point.
    shakes = np.linspace(0.01, 0.5, n_starts)
    found = [_relax(graph, random.normal(start, shake), slack) for shake in shakes]
    if n_starts > 1:
        found.sort(key=lambda places: _energy(graph, places, slack))
    return _bend_if_flat(_turn_to_smallest_box(found[0]))


def _pulls(graph: Graph) -> Array:
    """Divide each weight by the strengths of its ends, or hubs would collapse and leaves drift."""
    weights = np.abs(graph.weights)
    weights = np.maximum(weights / weights.max(), _LEAST_WEIGHT)
    strengths = graph.node_sums(weights)
    pulls = weights / np.sqrt(strengths[graph.sources] * strengths[graph.targets])
    pulls *= _PULL / graph.node_sums(pulls).mean()
    boosts = np.maximum(_LEAST_PULL / graph.node_sums(pulls), 1)
    return pulls * np.maximum(boosts[graph.sources], boosts[graph.targets])


def _pivot_scaling(graph: Graph) -> Array:
    """Scale the distances to a few nodes into a plane (Brandes and Pich 2007, "PivotMDS")."""
    from scipy.sparse import csgraph

    pulls = np.maximum(graph.weights / graph.weights.max(), _WEAKEST_PULL_IN_START)
    pivots = np.linspace(0, graph.n_nodes - 1, min(graph.n_nodes, _N_PIVOTS)).astype(int)
    squares = csgraph.dijkstra(graph.adjacency(pulls**-0.5), indices=pivots).T ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    places = np.linalg.svd(squares, full_matrices=False).U[:, :2]
    # The sign of a singular vector differs between versions of LAPACK.
    places = places * np.copysign(1, np.sqrt(np.arange(graph.n_nodes)) @ places)
    return places / (2 * places.std())  # this is the spread of the unit disc


def _relax(graph: Graph, start: Array, slack: float) -> Array:
    places = np.ascontiguousarray(start)
    sources = graph.sources.astype(np.int64)
    targets = graph.targets.astype(np.int64)
    for steps in np.split(_STEPS, _BATCHES_OF_STEPS):
        _forces.relax(places, sources, targets, pulls=graph.weights, slack=slack, steps=steps)
    return places


def _energy(graph: Graph, places: Array, slack: float) -> float:
    from scipy.spatial.distance import pdist

    lengths = np.linalg.norm(places[graph.sources] - places[graph.targets], axis=1)
    attraction = graph.weights @ np.hypot(lengths, slack)
    repulsion = -np.log(pdist(places)).sum() / graph.n_nodes
    return attraction + repulsion + (places**2).sum() / 2


def _turn_to_smallest_box(places: Array) -> Array:
    """Rotate the nodes so that they fill their bounding box best."""
    points = places[:, 0] + 1j * places[:, 1]
    turned = np.outer(np.exp(1j * np.radians(np.arange(0, 90, 3))), points)
    best = turned[np.argmin(np.ptp(turned.real, axis=1) * np.ptp(turned.imag, axis=1))]
    if np.ptp(best.imag) > np.ptp(best.real):
        best = best * 1j
    return np.column_stack([best.real, best.imag])


def _bend_if_flat(places: Array) -> Array:
    """Bend a line of nodes into an arch, which fills a page and hides no edge behind another."""
    width, height = np.ptp(places, axis=0)
    if height >= _FLAT * width:
        return places
    across = (places[:, 0] - places[:, 0].min()) / width
    return np.column_stack([across, 2 * across * (1 - across)])
