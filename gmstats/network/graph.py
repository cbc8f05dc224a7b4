"""A network as bare arrays, which measures and layouts work on."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gmstats.support.arrays import Array, connected


class Graph(NamedTuple):
    """An undirected graph on the nodes 0, 1, ..., with each edge once and no weight of zero."""

    n_nodes: int
    sources: Array
    targets: Array
    weights: Array

    def node_sums(self, values: Array) -> Array:
        """Sum a value of each edge over the edges at each node."""
        at_sources = np.bincount(self.sources, values, self.n_nodes)
        at_targets = np.bincount(self.targets, values, self.n_nodes)
        return (at_sources + at_targets).astype(float)

    def degrees(self) -> Array:
        return self.node_sums(np.ones(len(self.weights)))

    def strengths(self) -> Array:
        return self.node_sums(np.abs(self.weights))

    def components(self) -> Array:
        """Give each node the label of its connected component."""
        return connected(self.n_nodes, self.sources, self.targets)

    def with_edges(self, kept: Array) -> "Graph":
        """Keep all the nodes, and the edges that a mask or an array of positions picks."""
        return Graph(self.n_nodes, self.sources[kept], self.targets[kept], self.weights[kept])

    def edges_among(self, nodes: Array) -> Array:
        """Say of each edge whether both of its ends are among these nodes."""
        is_member = np.zeros(self.n_nodes, dtype=bool)
        is_member[nodes] = True
        return is_member[self.sources] & is_member[self.targets]

    def subgraph(self, nodes: Array) -> "Graph":
        """Keep these nodes, numbered in the order given, and the edges among them."""
        inner = self.with_edges(self.edges_among(nodes))
        numbers = np.zeros(self.n_nodes, dtype=np.int64)
        numbers[nodes] = np.arange(len(nodes))
        return Graph(len(nodes), numbers[inner.sources], numbers[inner.targets], inner.weights)

    def adjacency(self, values: Array) -> sparse.csr_array:
        """Put a value of each edge in both triangles of a sparse matrix."""
        # Older versions of SciPy's graph routines take only 32-bit indices.
        rows = np.concatenate([self.sources, self.targets]).astype(np.int32)
        columns = np.concatenate([self.targets, self.sources]).astype(np.int32)
        shape = (self.n_nodes, self.n_nodes)
        return sparse.csr_array((np.tile(values, 2), (rows, columns)), shape=shape)
