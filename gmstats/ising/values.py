"""The parameters of one Ising model."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gmstats.core.checks import checked, checked_edges, checked_finite, expect
from gmstats.ising.metadata import IsingMetadata
from gmstats.support.arrays import Array

LARGEST = 1e50  # sums of parameters must stay far from the kernels' log of zero, -1e100
_CELLS_IN_A_BLOCK = 2**22  # bounds the dense copy of sparse rows


class IsingValues(NamedTuple):
    """The edges and thresholds. A constant variable has an infinite threshold, and no edges."""

    rows: Array
    columns: Array  # each above its row
    values: Array
    thresholds: Array
    nodewise_cells: Array | None = None  # flat positions in the p x p matrix of slopes
    nodewise_values: Array | None = None
    nodewise_thresholds: Array | None = None
    node_lambdas: Array | None = None

    def check(self, metadata: IsingMetadata) -> None:
        """Refuse loaded values that no fit could have given."""
        p = len(metadata.names)
        non_constant = metadata.non_constant
        checked_edges(self.rows, self.columns, self.values, self.thresholds, non_constant, p)
        finite = np.append(self.values, self.thresholds[non_constant])
        expect(np.abs(finite).max(initial=0) < LARGEST, "size")
        nodewise = self.nodewise_cells, self.nodewise_values, self.nodewise_thresholds
        if any(part is not None for part in nodewise):
            n_slopes = len(checked_finite(self.nodewise_values, None))
            checked(self.nodewise_cells, "i", n_slopes, below=p * p)
            checked(self.nodewise_thresholds, "f", p)
        if self.node_lambdas is not None:
            checked_finite(self.node_lambdas, p)

    def matrix(self) -> sparse.csr_array:
        """Return the symmetric matrix of couplings."""
        p = len(self.thresholds)
        rows = np.concatenate([self.rows, self.columns]).astype(np.int32)
        columns = np.concatenate([self.columns, self.rows]).astype(np.int32)
        return sparse.csr_array((np.tile(self.values, 2), (rows, columns)), shape=(p, p))

    def pseudo_log_likelihoods(self, ones: Array | sparse.csr_array, non_constant: Array) -> Array:
        """Return the pseudo-log-likelihood of each row of a dense or sparse 0/1 matrix."""
        couplings = self.matrix()[non_constant]
        height = max(1, _CELLS_IN_A_BLOCK // len(self.thresholds))
        sums = np.empty(ones.shape[0])
        for first in range(0, len(sums), height):
            rows = slice(first, first + height)
            block = ones[rows] if isinstance(ones, np.ndarray) else ones[rows].toarray()
            by_variable = block.T.astype(float)
            log_odds = couplings @ by_variable + self.thresholds[non_constant, None]
            against_observed = (1 - 2 * by_variable[non_constant]) * log_odds
            sums[rows] = -np.logaddexp(0, against_observed).sum(axis=0)
        return sums

    def scores(self, ones: Array | sparse.csr_array, non_constant: Array) -> Array:
        """Return the log probability of each row, plus log Z."""
        rows = sparse.csr_array(ones, dtype=float)
        finite = np.zeros(len(self.thresholds))
        finite[non_constant] = self.thresholds[non_constant]
        return rows @ finite + np.ravel((rows @ self.matrix()).multiply(rows).sum(axis=1)) / 2
