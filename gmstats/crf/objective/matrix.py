"""The design matrix X, as the solvers multiply by it."""

from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gmstats.crf.objective import _products
from gmstats.support.arrays import Array
from gmstats.support.parallel import Team

_SPARSE_ENTRIES_IN_A_PIECE = 40_000  # This many are worth handing to a thread.
_DENSE_ENTRIES_IN_A_RUN = 50_000  # The squares of this many stay in the cache.


class _Compressed(NamedTuple):
    """A CSR matrix in the types that the kernel takes."""

    starts: Array
    columns: Array
    values: Array | None  # None if all are ones, as the levels of factors are

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "_Compressed":
        return cls(
            starts=matrix.indptr.astype(np.int64),
            columns=matrix.indices.astype(np.intc, copy=False),
            values=None if (matrix.data == 1).all() else matrix.data,
        )

    def multiply(self, rows: slice, weights: Array, out: Array, *, adds: bool) -> None:
        starts = self.starts[rows.start : rows.stop + 1]
        _products.multiply(starts, self.columns, self.values, weights=weights, out=out, adds=adds)


class Matrix:
    """A design whose dense columns come first, and then its sparse ones.

    To "collect" is to multiply by the transpose, which turns residuals into a gradient.
    """

    def __init__(self, dense: Array, scattered: sparse.csr_array) -> None:
        self.dense = np.ascontiguousarray(dense)
        self.sparse = scattered
        self.n_dense = dense.shape[1]
        self.n_columns = self.n_dense + scattered.shape[1]
        self._n_entries = scattered.nnz  # SciPy works it out afresh whenever it is asked.
        self._by_row = _Compressed.of(scattered)
        self._by_column: _Compressed | None = None  # made on first use; prediction needs none

    @property
    def sparse_entries_in_a_row(self) -> float:
        return self._n_entries / max(1, len(self.dense))

    def of_columns(self, columns: Array) -> "Matrix":
        """Return the design of some of the columns, whose positions must be rising."""
        n_dense = int(columns.searchsorted(self.n_dense))
        scattered = self.sparse
        if scattered.shape[1]:  # SciPy is slow even on an empty matrix.
            scattered = scattered[:, columns[n_dense:] - self.n_dense]
        return Matrix(self.dense.take(columns[:n_dense], axis=1), scattered)

    def multiply(self, weights: Array, rows: slice, out: Array) -> None:
        """Set out = X[rows] @ weights."""
        if 0 < min(self.n_dense, out.shape[1]) <= _products.NARROW:
            _products.multiply_dense(self.dense[rows], weights[: self.n_dense], out)
        elif self.n_dense or not self._n_entries:
            np.matmul(self.dense[rows], weights[: self.n_dense], out=out)
        if self._n_entries:
            self._by_row.multiply(rows, weights[self.n_dense :], out, adds=self.n_dense > 0)

    def collect_dense(self, terms: Array, rows: slice) -> Array:
        """Return (dense columns)[rows].T @ terms."""
        if self.n_dense and terms.shape[1] <= _products.NARROW:
            return _products.collect_dense(self.dense[rows], terms)
        return self.dense[rows].T @ terms

    def dense_squares(self, terms: Array) -> Array:
        """Return (dense columns ** 2).T @ terms, without a squared copy of the design."""
        height = max(1, _DENSE_ENTRIES_IN_A_RUN // max(self.n_dense, 1))
        runs = [slice(first, first + height) for first in range(0, len(terms), height)]
        return reduce(np.add, (np.square(self.dense[rows]).T @ terms[rows] for rows in runs))

    def collect_sparse(self, terms: Array, out: Array, team: Team, power: int = 1) -> None:
        """Set out = (sparse columns ** power).T @ terms. Threads take columns, to share no sum."""
        if not self._n_entries:
            out[:] = 0
            return
        if self._by_column is None:
            self._by_column = _Compressed.of(self.sparse.T.tocsr())
        transposed = self._by_column
        if power != 1 and transposed.values is not None:
            transposed = transposed._replace(values=transposed.values**power)
        targets = np.arange(0, self._n_entries, _SPARSE_ENTRIES_IN_A_PIECE)
        cuts = sorted({*transposed.starts.searchsorted(targets).tolist(), len(out)})
        team.map(
            lambda columns: transposed.multiply(columns, terms, out[columns], adds=False),
            [slice(first, last) for first, last in pairwise(cuts)],
        )
