"""Exact quantities of an Ising network on a fixed graph, by its junction tree."""

import numpy as np

from gmstats.junction.tree import JunctionTree
from gmstats.junction.triangulation import triangulate
from gmstats.support.arrays import IMPOSSIBLE, Array, connected, groups_of
from gmstats.support.errors import OutOfReach
from gmstats.support.parallel import Team


class TooWide(OutOfReach):
    """A graph needs a wider junction tree than is allowed."""

    def __init__(self, message: str, width: int = 0) -> None:
        super().__init__(message)
        self.width = width


class Inference:
    """The junction tree of one graph, which serves for any thresholds and couplings on it."""

    def __init__(self, n_nodes: int, edges: Array, max_width: int) -> None:
        states = np.full(n_nodes, 2)
        triangulation = triangulate(states, edges, max_width)
        if triangulation.width > max_width:
            raise TooWide(
                f"The graph is too wide for exact inference: its treewidth is about "
                f"{triangulation.width}, past the limit of {max_width}. Use sample() to estimate "
                "probabilities, or pseudo_log_likelihood() to compare models.",
                triangulation.width,
            )
        self.edges = edges
        self.tree = JunctionTree(states, edges, triangulation)

    def _potentials(self, thresholds: Array, couplings: Array) -> tuple[Array, Array]:
        """Return the tree's tables, in which only the states 1 and (1, 1) score."""
        unary = np.zeros((1, 2 * len(thresholds)))
        unary[0, 1::2] = thresholds
        pairs = np.zeros(4 * len(couplings))
        pairs[3::4] = couplings
        return unary, pairs

    def expect(self, thresholds: Array, couplings: Array) -> tuple[float, Array, Array]:
        """Return log Z, E[x_s] for each node and E[x_s x_t] for each edge, in one pass."""
        unary, pairs = self._potentials(thresholds, couplings)
        log_z, on_edges = self.tree.infer(unary, pairs)
        return float(log_z[0]), unary[0, 1::2], on_edges[3::4]

    def moments(self, thresholds: Array, couplings: Array, means: Array, team: Team) -> Array:
        """Return E[x x'], by conditioning on each node in turn, in all components at once."""
        moments = np.outer(means, means)
        components = groups_of(connected(len(means), self.edges[:, 0], self.edges[:, 1]))
        unary, pairs = self._potentials(thresholds, couplings)
        # Case k holds the k-th node of each component at 1. The last needs no case.
        unary = np.repeat(unary, max(map(len, components)) - 1, axis=0)
        for nodes in components:
            unary[np.arange(len(nodes) - 1), 2 * nodes[:-1]] = IMPOSSIBLE
        self.tree.infer(unary, pairs, team=team)
        for nodes in components:
            conditional_means = unary[: len(nodes) - 1, 2 * nodes + 1]
            upper = np.zeros((len(nodes), len(nodes)))
            upper[:-1] = np.triu(means[nodes[:-1], None] * conditional_means, 1)
            moments[np.ix_(nodes, nodes)] = upper + upper.T + np.diag(means[nodes])
        return moments

    def sample(
        self, thresholds: Array, couplings: Array, n: int, random: np.random.Generator
    ) -> Array:
        """Return n exact, independent states."""
        unary, pairs = self._potentials(thresholds, couplings)
        return self.tree.sample(unary[0], pairs, n, random)
