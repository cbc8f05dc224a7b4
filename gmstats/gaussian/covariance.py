"""The matrix S that is fitted: held whole when it is small or must be, else formed in tiles."""

from typing import NamedTuple, TypeAlias

import numpy as np

from gmstats.core.arrays import Array
from gmstats.gaussian import _linkage

LARGEST_WHOLE = 2048


class Whole(NamedTuple):
    matrix: Array

    def diagonal(self) -> Array:
        return self.matrix.diagonal()

    def block(self, nodes: Array) -> Array:
        return _linkage.submatrix(self.matrix, nodes)

    def panel(self, first: int, last: int) -> Array:
        """Rows first to last, as far as the diagonal."""
        return self.matrix[first:last, :last].copy()


class Tiled(NamedTuple):
    root: Array  # S = root @ root.T

    def diagonal(self) -> Array:
        return np.einsum("ij,ij->i", self.root, self.root)

    def block(self, nodes: Array) -> Array:
        rows = self.root[nodes]
        return rows @ rows.T.copy()  # NumPy's symmetric product is slow to mirror its result

    def panel(self, first: int, last: int) -> Array:
        return self.root[first:last] @ self.root[:last].T


Covariance: TypeAlias = Whole | Tiled


def from_root(root: Array) -> Covariance:
    p, n = root.shape
    if p > LARGEST_WHOLE or p > max(500, 4 * n):  # with so few rows, forming beats fetching
        return Tiled(np.ascontiguousarray(root))
    return Whole(root @ root.T)
