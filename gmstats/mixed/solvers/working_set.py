"""The pairs of nodes whose blocks a solver may move, laid out for the kernels."""

import numpy as np

from gmstats.mixed.blocks import block_entries
from gmstats.support.arrays import Array, offsets


class WorkingSet:
    """Some blocks of the symmetric matrix of coefficients.

    The solver's vectors hold the blocks' entries, one block after another. The kernels read the
    matrix by rows, in which every entry has two slots: one for each of its two features.
    """

    def __init__(self, feature_starts: Array, is_working: Array) -> None:
        self.pairs = np.nonzero(np.triu(is_working, 1))
        self.block_starts, rows, columns = block_entries(feature_starts, *self.pairs)
        self.sizes = np.diff(self.block_starts)
        self.features = np.array([rows, columns])
        n_features = feature_starts[-1]

        rows_of_both = self.features.ravel()
        columns_of_both = self.features[::-1].ravel()
        order = np.argsort(rows_of_both * n_features + columns_of_both)
        self.slot_starts = offsets(np.bincount(rows_of_both, minlength=n_features))
        self.slot_rows = rows_of_both[order]
        self.slot_columns = columns_of_both[order].astype(np.intc)
        self.slot_entries = order % max(len(rows), 1)
        slots = np.empty(len(order), np.int64)
        slots[order] = np.arange(len(order))
        self.slots = slots.reshape(2, -1)

    def gather(self, matrix: Array) -> Array:
        """Return the entries of a matrix over the features."""
        return matrix[self.features[0], self.features[1]]

    def scatter(self, entries: Array) -> Array:
        """Return the symmetric matrix that has these entries, and zeros elsewhere."""
        matrix = np.zeros((len(self.slot_starts) - 1,) * 2)
        matrix[self.features[0], self.features[1]] = entries
        matrix[self.features[1], self.features[0]] = entries
        return matrix

    def sums(self, entries: Array) -> Array:
        """Return the sum of each block."""
        return np.add.reduceat(entries, self.block_starts[:-1])

    def norms(self, entries: Array) -> Array:
        """Return the Frobenius norm of each block."""
        return np.sqrt(self.sums(entries * entries))

    def spread(self, of_blocks: Array) -> Array:
        """Return each block's value at each of its entries."""
        return np.repeat(of_blocks, self.sizes)
