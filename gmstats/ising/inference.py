"""Exact quantities of an Ising network on a fixed graph, by its junction tree."""

import numpy as np

from gmstats.junction.tree import JunctionTree
from gmstats.junction.triangulation import triangulate
from gmstats.support.arrays import IMPOSSIBLE, Array, connected, groups_of
from gmstats.support.errors import OutOfReach
from gmstats.support.parallel import Team


class TooWide(OutOfReach):
    def __init__(self, message: str, width: int = 0) -> None:
        super().__init__(message)
        self.width = width


class Inference:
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
        unary, pairs = np.zeros((1, 2 * len(thresholds))), np.zeros(4 * len(couplings))
        unary[0, 1::2], pairs[3::4] = thresholds, couplings
        return unary, pairs

    def expect(self, thresholds: Array, couplings: Array) -> tuple[float, Array, Array]:
        """log Z, E[x_s] for each node and E[x_s x_t] for each edge, in one pass."""
        unary, pairs = self._potentials(thresholds, couplings)
        log_z, on_edges = self.tree.infer(unary, pairs)
        return float(log_z[0]), unary[0, 1::2], on_edges[3::4]

    def moments(self, thresholds: Array, couplings: Array, means: Array, team: Team) -> Array:
        """All of E[x x'], by conditioning on each node in turn, in all components at once."""
        moments = np.outer(means, means)
        parts = groups_of(connected(len(means), *self.edges.T))
        unary, pairs = self._potentials(thresholds, couplings)
        unary = np.repeat(unary, max(map(len, parts)) - 1, axis=0)
        for part in parts:
            unary[np.arange(len(part) - 1), 2 * part[:-1]] = IMPOSSIBLE
        self.tree.infer(unary, pairs, team=team)
        for part in parts:
            block = np.zeros((len(part), len(part)))
            block[:-1] = np.triu(means[part[:-1], None] * unary[: len(part) - 1, 2 * part + 1], 1)
            moments[np.ix_(part, part)] = block + block.T + np.diag(means[part])
        return moments

    def sample(
        self, thresholds: Array, couplings: Array, n: int, random: np.random.Generator
    ) -> Array:
        unary, pairs = self._potentials(thresholds, couplings)
        return self.tree.sample(unary[0], pairs, n, random)
