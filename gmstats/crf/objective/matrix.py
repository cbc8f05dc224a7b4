"""The design as the solvers multiply by it."""

from functools import reduce
from itertools import pairwise

import numpy as np
from scipy import sparse

from gmstats.crf.objective import _products
from gmstats.support.arrays import Array
from gmstats.support.parallel import Team

_ENTRIES_IN_A_PIECE = 40_000


def _parts(matrix: sparse.csr_array) -> tuple[Array, Array, Array | None]:
    values = None if (matrix.data == 1).all() else matrix.data
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.intc, copy=False), values


class Matrix:
    """Dense columns, then sparse ones."""

    def __init__(self, dense: Array, scattered: sparse.csr_array) -> None:
        self.dense, self.sparse = np.ascontiguousarray(dense), scattered
        self.n_dense = dense.shape[1]
        self.n_columns = self.n_dense + scattered.shape[1]
        self._by_row = _parts(scattered)
        self._by_column: tuple[Array, Array, Array | None] | None = None

    def multiply(self, weights: Array, rows: slice, out: Array) -> None:
        """out = X[rows] @ weights"""
        if 0 < min(self.n_dense, out.shape[1]) <= _products.NARROW:
            _products.multiply_dense(self.dense[rows], weights[: self.n_dense], out)
        elif self.n_dense or not self.sparse.nnz:
            np.matmul(self.dense[rows], weights[: self.n_dense], out=out)
        if self.sparse.nnz:
            starts, columns, values = self._by_row
            own = starts[rows.start : rows.stop + 1]
            _products.multiply(own, columns, values, weights[self.n_dense :], out, self.n_dense > 0)

    def collect_dense(self, terms: Array, rows: slice) -> Array:
        """(dense columns)[rows].T @ terms"""
        if self.n_dense and terms.shape[1] <= _products.NARROW:
            return _products.collect_dense(self.dense[rows], terms)
        return self.dense[rows].T @ terms

    def dense_squares(self, terms: Array) -> Array:
        """(dense columns ** 2).T @ terms, in runs of rows that stay in the cache."""
        height = max(1, 50_000 // max(self.n_dense, 1))
        runs = [slice(first, first + height) for first in range(0, len(terms), height)]
        return reduce(np.add, (np.square(self.dense[rows]).T @ terms[rows] for rows in runs))

    def collect_sparse(self, terms: Array, out: Array, team: Team, power: int = 1) -> None:
        """out = (sparse columns ** power).T @ terms. Threads take columns, so none shares a sum."""
        if not self.sparse.nnz:
            out[:] = 0
            return
        starts, rows, values = self._by_column = self._by_column or _parts(self.sparse.T.tocsr())
        values = values if power == 1 or values is None else values**power
        targets = np.arange(0, starts[-1], _ENTRIES_IN_A_PIECE)
        cuts = sorted({*starts.searchsorted(targets).tolist(), len(out)})

        def job(first: int, last: int) -> None:
            _products.multiply(
                starts[first : last + 1], rows, values, terms, out[first:last], False
            )

        team.map(lambda ends: job(*ends), list(pairwise(cuts)))
