"""Several responses a row, tied by the edges of a graph."""

from itertools import combinations

import numpy as np

from gmstats.crf.structures.base import Product, Structure, Units
from gmstats.junction.tree import JunctionTree
from gmstats.junction.triangulation import triangulate
from gmstats.support.arrays import IMPOSSIBLE, Array
from gmstats.support.errors import OutOfReach
from gmstats.support.parallel import checkpoint

_MOST_ENTRIES = 2**23  # in one row's junction tree: a full graph of 22 binary responses


def chow_liu(labels: Array, sizes: Array, weights: Array) -> Array:
    """The spanning tree with the most mutual information, each pair on the rows that have both."""
    from scipy.sparse.csgraph import minimum_spanning_tree

    costs = np.zeros((len(sizes), len(sizes)))
    for a, b in combinations(range(len(sizes)), 2):
        checkpoint()
        known = (labels[:, a] >= 0) & (labels[:, b] >= 0)
        cells = labels[known, a] * sizes[b] + labels[known, b]
        joint = np.bincount(cells, weights[known], sizes[a] * sizes[b]).reshape(sizes[a], -1)
        joint = joint / (joint.sum() or 1)
        apart, seen = np.outer(joint.sum(axis=1), joint.sum(axis=0)), joint > 0
        costs[a, b] = -1 - joint[seen] @ np.log(
            joint[seen] / apart[seen]
        )  # never 0, an absent edge
    edges = np.sort(np.column_stack(minimum_spanning_tree(costs).nonzero()), axis=1)
    return np.unique(edges, axis=0).astype(np.int64)


class Graphs(Structure):
    def __init__(self, sizes: Array, edges: Array) -> None:
        triangulation = triangulate(sizes, edges)
        if triangulation.n_entries > _MOST_ENTRIES:
            raise OutOfReach(
                f"The graph of responses has treewidth {triangulation.width}, and would need "
                f"over {_MOST_ENTRIES:,} table entries a row. Use graph='tree', or fewer pairs."
            )
        self.tree = JunctionTree(sizes, edges, triangulation)
        self.width, self.n_pairs = int(self.tree.unary_at[-1]), int(self.tree.pairs_at[-1])

    @property
    def n_entries(self) -> int:
        return self.tree.n_entries

    def infer(self, scores: Array, pairs: Array, units: Units) -> tuple[Array, Array]:
        log_z, expected = self.tree.infer(scores, pairs, units.weights)
        scores *= units.weights[:, None]
        return log_z, expected

    def bound(self, scores: Array, pairs: Array, units: Units) -> Product:
        on_tree = self.tree.bound(scores, pairs, units.weights)

        def product(direction: Array, pair_direction: Array) -> Array:
            result = on_tree(direction, pair_direction)
            direction *= units.weights[:, None]
            return result

        return product

    def best(self, scores: Array, pairs: Array, units: Units, k: int) -> tuple[Array, Array]:
        """Lawler's method: split what is left around each winner, and solve each part."""
        tree, rows = self.tree, np.arange(len(scores))
        n_responses = len(tree.states)
        top, states = tree.best(scores, pairs)
        totals, found, blocks = [top], [states], [np.zeros(scores.shape, bool)]
        ranked_labels, ranked_totals = [], []
        for rank in range(k):
            part = np.argmax(totals, axis=0)
            winner = np.array(found)[part, rows]
            ranked_labels.append(winner)
            ranked_totals.append(np.array(totals)[part, rows])
            if rank == k - 1:
                break
            blocked = np.array(blocks)[part, rows]
            for candidate, own in enumerate(totals):
                own[part == candidate] = -np.inf
            for response in range(n_responses):  # agree before this response, and differ at it
                agreed = np.where(np.arange(n_responses) < response, winner, -1)
                block = blocked | tree.disagrees(agreed)
                block[rows, tree.unary_at[response] + winner[:, response]] = True
                top, states = tree.best(np.where(block, IMPOSSIBLE, scores), pairs)
                totals.append(np.where(ranked_totals[-1] > -np.inf, top, -np.inf))
                found.append(states)
                blocks.append(block)
        return np.array(ranked_labels), np.array(ranked_totals)

    def ruled_out(self, labels: Array, units: Units) -> Array:
        return self.tree.disagrees(labels)

    def observed(self, labels: Array, units: Units) -> tuple[Array, Array]:
        tree = self.tree
        cells = np.arange(len(labels))[:, None] * self.width + tree.unary_at[:-1] + labels
        first, second = tree.edges.T
        pairs = tree.pairs_at[:-1] + labels[:, first] * tree.states[second] + labels[:, second]
        counts = np.bincount(pairs.ravel(), np.repeat(units.weights, len(first)), self.n_pairs)
        return cells.ravel(), counts.astype(float)

    def label_groups(self) -> list[slice]:
        return [slice(*ends) for ends in zip(self.tree.unary_at, self.tree.unary_at[1:])]

    def pair_cells(self) -> tuple[Array, Array, Array]:
        """For each pair weight, its edge and the labels of that edge's two ends."""
        tree = self.tree
        edge = np.repeat(np.arange(len(tree.edges)), np.diff(tree.pairs_at))
        within = np.arange(self.n_pairs) - tree.pairs_at[edge]
        return edge, *np.divmod(within, tree.states[tree.edges[edge, 1]])

    def fixed_pairs(self, is_penalised: bool) -> Array:
        _, first, second = self.pair_cells()
        return ((first == 0) | (second == 0)) & (not is_penalised)
