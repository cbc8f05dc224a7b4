"""Communities of nodes, by modularity."""

import numpy as np

from gmstats.network.graph import Graph
from gmstats.support.arrays import Array, rank_components

# The Louvain method stops at a local optimum that depends on the order in which it visits the
# nodes. So the best of several runs is kept, as many as together see about this many edges.
_MOST_RUNS = 20
_EDGES_IN_ALL_RUNS = 30_000


def communities(graph: Graph, resolution: float, random: np.random.Generator) -> Array:
    """Number each node's community, from 0 for the largest (Blondel et al. 2008)."""
    import networkx

    if not len(graph.weights):
        return np.arange(graph.n_nodes)
    weights = np.abs(graph.weights) / np.abs(graph.weights).max()
    linked = networkx.Graph()
    linked.add_nodes_from(np.flatnonzero(graph.degrees()).tolist())
    linked.add_weighted_edges_from(
        zip(graph.sources.tolist(), graph.targets.tolist(), weights.tolist())
    )

    def run(seed: int) -> Array:
        labels = np.zeros(graph.n_nodes, dtype=np.int64)
        found = networkx.community.louvain_communities(linked, resolution=resolution, seed=seed)
        for label, members in enumerate(found):
            labels[list(members)] = label
        # The method can leave a community in pieces, and parting them only raises the modularity.
        return graph.with_edges(labels[graph.sources] == labels[graph.targets]).components()

    n_runs = np.clip(_EDGES_IN_ALL_RUNS // len(weights), 1, _MOST_RUNS)
    partitions = [run(int(seed)) for seed in random.integers(2**32, size=n_runs)]
    scaled = graph._replace(weights=weights)
    best = max(partitions, key=lambda labels: _modularity(scaled, labels, resolution))
    return rank_components(best)


def _modularity(graph: Graph, labels: Array, resolution: float) -> float:
    total = graph.weights.sum()
    inside = graph.weights[labels[graph.sources] == labels[graph.targets]].sum() / total
    shares = np.bincount(labels, graph.strengths()) / (2 * total)
    return inside - resolution * (shares**2).sum()
