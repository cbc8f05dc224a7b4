"""Several responses a row, tied by the edges of a graph and by factors over three or more."""

from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from gmstats.crf.structures.base import Product, Structure, Units
from gmstats.junction.tree import JunctionTree
from gmstats.junction.triangulation import triangulate
from gmstats.support.arrays import IMPOSSIBLE, Array
from gmstats.support.errors import OutOfReach
from gmstats.support.parallel import checkpoint

_MOST_ENTRIES = 2**23  # One row's junction tree may be that of a full graph of 22 binary responses.


def chow_liu(labels: Array, sizes: Array, counts: Array) -> Array:
    """Return the edges of the spanning tree with the most mutual information (Chow and Liu 1968).

    `sizes` holds each response's number of labels. Each pair uses the rows that have both.
    """
    from scipy.sparse.csgraph import minimum_spanning_tree

    costs = np.zeros((len(sizes), len(sizes)))
    for a, b in combinations(range(len(sizes)), 2):
        checkpoint()
        is_known = (labels[:, a] >= 0) & (labels[:, b] >= 0)
        cells = labels[is_known, a] * sizes[b] + labels[is_known, b]
        table = np.bincount(cells, counts[is_known], minlength=sizes[a] * sizes[b])
        # SciPy would read a cost of 0 as an absent edge.
        costs[a, b] = -1 - _mutual_information(table.reshape(sizes[a], sizes[b]))
    edges = np.sort(np.column_stack(minimum_spanning_tree(costs).nonzero()), axis=1)
    return np.unique(edges, axis=0).astype(np.int64)


def _mutual_information(table: Array) -> float:
    joint = table / (table.sum() or 1)
    independent = np.outer(joint.sum(axis=1), joint.sum(axis=0))
    is_seen = joint > 0
    return joint[is_seen] @ np.log(joint[is_seen] / independent[is_seen])


class Table(NamedTuple):
    """The weights of one edge or larger factor."""

    responses: list[int]
    cells: slice  # of the pair weights
    labels: Array  # one row a weight, and one column for each of the responses


class _Subset(NamedTuple):
    """For each row, a subset of its labellings and the best among them."""

    is_excluded: Array  # the cells of the scores that the subset rules out
    states: Array
    totals: Array  # minus infinity where the subset is empty, or has been ranked


class Graphs(Structure):
    """Each row is a unit. Its scores hold each response's labels in turn.

    The pair weights are a table for each edge, and then one for each larger factor.
    """

    def __init__(self, sizes: Array, edges: Array, factors: Sequence[Sequence[int]] = ()) -> None:
        within = np.array(
            [pair for factor in factors for pair in combinations(factor, 2)], np.int64
        )
        triangulation = triangulate(sizes, np.append(edges, within))
        if triangulation.n_entries > _MOST_ENTRIES:
            raise OutOfReach(
                f"The graph of responses has treewidth {triangulation.width}, and would need "
                f"over {_MOST_ENTRIES:,} table entries a row. Use graph='tree', or fewer ties."
            )
        self.tree = JunctionTree(sizes, edges, triangulation, factors)
        self.width = int(self.tree.unary_at[-1])
        self.n_pairs = int(self.tree.pairs_at[-1])

    @property
    def n_entries(self) -> int:
        return self.tree.n_entries

    def infer(self, scores: Array, pairs: Array, units: Units) -> tuple[Array, Array]:
        log_z, expected = self.tree.infer(scores, pairs, units.counts)
        scores *= units.counts[:, None]
        return log_z, expected

    def bound(self, scores: Array, pairs: Array, units: Units) -> Product:
        on_tree = self.tree.bound(scores, pairs, units.counts)

        def product(direction: Array, pair_direction: Array) -> Array:
            on_pairs = on_tree(direction, pair_direction)
            direction *= units.counts[:, None]
            return on_pairs

        return product

    def best(self, scores: Array, pairs: Array, units: Units, k: int) -> tuple[Array, Array]:
        """Follow Lawler (1972): split what is left around each winner, and solve each part."""
        totals, states = self.tree.best(scores, pairs)
        subsets = [_Subset(np.zeros(scores.shape, bool), states, totals)]
        winners = [_take_best(subsets)]
        while len(winners) < k:
            for response in range(len(self.tree.states)):
                subsets.append(self._first_differing_at(response, winners[-1], scores, pairs))
            winners.append(_take_best(subsets))
        labels = np.array([winner.states for winner in winners])
        return labels, np.array([winner.totals for winner in winners])

    def _first_differing_at(
        self, response: int, winner: _Subset, scores: Array, pairs: Array
    ) -> _Subset:
        """Return the part of the winner's subset that agrees with it just up to this response."""
        tree = self.tree
        agreed = np.where(np.arange(len(tree.states)) < response, winner.states, -1)
        is_excluded = winner.is_excluded | tree.disagrees(agreed)
        winning_cells = tree.unary_at[response] + winner.states[:, response]
        is_excluded[np.arange(len(scores)), winning_cells] = True
        totals, states = tree.best(np.where(is_excluded, IMPOSSIBLE, scores), pairs)
        return _Subset(is_excluded, states, np.where(winner.totals > -np.inf, totals, -np.inf))

    def ruled_out(self, labels: Array, units: Units) -> Array:
        return self.tree.disagrees(labels)

    def observed(self, labels: Array, units: Units) -> tuple[Array, Array]:
        tree = self.tree
        cells = np.arange(len(labels))[:, None] * self.width + tree.unary_at[:-1] + labels
        first, second = tree.edges.T
        in_edges = labels[:, first] * tree.states[second] + labels[:, second]
        in_factors = [
            np.ravel_multi_index(tuple(labels[:, factor].T), tuple(tree.states[factor]))
            for factor in tree.factors
        ]
        pairs = tree.pairs_at[:-1] + np.column_stack([in_edges, *in_factors])
        counts = np.repeat(units.counts, pairs.shape[1])
        features = np.bincount(pairs.ravel(), counts, minlength=self.n_pairs)
        return cells.ravel(), features.astype(float)

    def label_groups(self) -> list[slice]:
        return [slice(first, last) for first, last in pairwise(self.tree.unary_at)]

    def tables(self) -> Iterator[Table]:
        tree = self.tree
        for responses, ends in zip([*tree.edges.tolist(), *tree.factors], pairwise(tree.pairs_at)):
            labels = np.indices(tree.states[responses].tolist()).reshape(len(responses), -1).T
            yield Table(responses, slice(*ends), labels)


def _take_best(subsets: list[_Subset]) -> _Subset:
    """Return each row's subset with the highest score, and mark it as ranked."""
    totals = np.array([subset.totals for subset in subsets])
    chosen = totals.argmax(axis=0)
    rows = np.arange(len(chosen))
    for position, subset in enumerate(subsets):
        subset.totals[chosen == position] = -np.inf
    return _Subset(
        is_excluded=np.array([subset.is_excluded for subset in subsets])[chosen, rows],
        states=np.array([subset.states for subset in subsets])[chosen, rows],
        totals=totals[chosen, rows],
    )
