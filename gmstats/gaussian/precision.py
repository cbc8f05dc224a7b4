"""A sparse symmetric matrix, in the form in which solvers return it and models hold it."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from gmstats.support.arrays import Array

NO_ENTRIES = np.zeros(0, np.int64)


class Precision(NamedTuple):
    """The non-zero entries above the diagonal, and the diagonal."""

    rows: Array
    columns: Array  # each is greater than its row
    values: Array
    diagonal: Array

    @classmethod
    def of_diagonal(cls, diagonal: Array) -> Self:
        return cls(NO_ENTRIES, NO_ENTRIES, np.zeros(0), diagonal)

    @classmethod
    def of_matrix(cls, matrix: Array) -> Self:
        rows, columns = np.array(np.nonzero(np.triu(matrix, 1)), np.int64)
        return cls(rows, columns, matrix[rows, columns], matrix.diagonal().copy())

    @classmethod
    def of_sparse(cls, matrix: sparse.csr_array) -> Self:
        upper = sparse.triu(matrix, 1).tocoo()
        rows = upper.row.astype(np.int64)
        return cls(rows, upper.col.astype(np.int64), upper.data, matrix.diagonal())

    def toarray(self) -> Array:
        matrix = np.diag(self.diagonal)
        matrix[self.rows, self.columns] = matrix[self.columns, self.rows] = self.values
        return matrix

    def tocsr(self) -> sparse.csr_array:
        nodes = np.arange(len(self.diagonal))
        rows = np.concatenate([self.rows, self.columns, nodes]).astype(np.int32)
        columns = np.concatenate([self.columns, self.rows, nodes]).astype(np.int32)
        values = np.concatenate([self.values, self.values, self.diagonal])
        return sparse.csr_array((values, (rows, columns)), shape=(len(nodes), len(nodes)))

    def scaled(self, factors: Array) -> Self:
        """Return the matrix with each row and each column multiplied by its factor."""
        values = self.values * factors[self.rows] * factors[self.columns]
        return self._replace(values=values, diagonal=self.diagonal * factors**2)

    def renumbered(self, numbers: Array, diagonal: Array) -> Self:
        """Return the matrix with this diagonal, and the edges of variable j at numbers[j]."""
        first = numbers[self.rows]
        second = numbers[self.columns]
        return self._replace(
            rows=np.minimum(first, second), columns=np.maximum(first, second), diagonal=diagonal
        )

    def within(self, start: int, stop: int) -> "Precision":
        """Return the square part from variable `start` up to, but without, `stop`."""
        is_inside = (self.rows >= start) & (self.columns < stop)
        return Precision(
            rows=self.rows[is_inside] - start,
            columns=self.columns[is_inside] - start,
            values=self.values[is_inside],
            diagonal=self.diagonal[start:stop],
        )


def join(parts: list[tuple[int, Precision]], diagonal: Array) -> Precision:
    """Make one matrix from square parts that start at these places, with `diagonal` elsewhere."""
    if not parts:
        return Precision.of_diagonal(diagonal)
    for first, part in parts:
        if len(part.diagonal) == len(diagonal):  # it is the only part
            return part
        diagonal[first : first + len(part.diagonal)] = part.diagonal
    return Precision(
        rows=np.concatenate([part.rows + first for first, part in parts]),
        columns=np.concatenate([part.columns + first for first, part in parts]),
        values=np.concatenate([part.values for _, part in parts]),
        diagonal=diagonal,
    )
