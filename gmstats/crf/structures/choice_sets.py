"""Choice sets: the conditional logit. A row is an alternative, and its label is 1 if chosen."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from gmstats.crf.structures.base import NO_PAIRS, Product, Structure, Units
from gmstats.crf.structures.kernels import _outcomes
from gmstats.crf.structures.rows import best_of_rows, bound_of_rows
from gmstats.support.arrays import Array


def _tables(column: Array, units: Units) -> Iterator[tuple[slice, Array]]:
    """Yield each run of sets of one size, with a view of the column that has one row a set.

    The runs are few, because the sets were sorted by size when they were read.
    """
    sizes = units.lengths
    cuts = [0, *(np.flatnonzero(np.diff(sizes)) + 1), len(sizes)]
    for first, last in pairwise(cuts):
        rows = column[units.starts[first] : units.starts[last]]
        yield slice(first, last), rows.reshape(last - first, -1)


class Choices(Structure):
    """Each set is a unit, in which exactly one row is chosen."""

    width = 1

    def infer(self, scores: Array, pairs: Array, units: Units) -> tuple[Array, Array]:
        log_z = np.empty(len(units.counts))
        for sets, table in _tables(scores, units):
            _outcomes.softmax(table, counts=units.counts[sets], log_z=log_z[sets])
        return log_z, NO_PAIRS

    def bound(self, scores: Array, pairs: Array, units: Units) -> Product:
        parts = [bound_of_rows(table, units.counts[sets]) for sets, table in _tables(scores, units)]

        def product(direction: Array, _: Array) -> Array:
            for part, (_sets, table) in zip(parts, _tables(direction, units)):
                part(table, NO_PAIRS)
            return NO_PAIRS

        return product

    def best(self, scores: Array, pairs: Array, units: Units, k: int) -> tuple[Array, Array]:
        labels = np.zeros((k, len(scores), 1), np.int64)
        totals = np.empty((k, len(units.counts)))
        for sets, table in _tables(scores, units):
            chosen, totals[:, sets] = best_of_rows(table, k)
            labels[np.arange(k)[:, None], units.starts[:-1][sets] + chosen] = 1
        return labels, totals

    def ruled_out(self, labels: Array, units: Units) -> Array:
        is_decided = units.per_row(np.maximum.reduceat(labels[:, 0], units.starts[:-1]) == 1)
        return (labels == 0) | ((labels < 0) & is_decided[:, None])

    def observed(self, labels: Array, units: Units) -> tuple[Array, Array]:
        return np.flatnonzero(labels == 1), NO_PAIRS
