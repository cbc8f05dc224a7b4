"""The matrix S that is fitted, as an operator: held whole if it must be, or formed in tiles."""

from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from gmstats.gaussian.screening import _linkage, _threshold
from gmstats.support.arrays import Array
from gmstats.support.parallel import checkpoint, interruptibly

LARGEST_WHOLE = 2048  # variables; such a matrix takes 34 MB
# With this many variables for each row, forming an entry is quicker than fetching it from memory.
_WIDE = 4
_ALWAYS_WHOLE = 500  # variables; such a matrix stays in the cache
_WORK_IN_A_STEP = 4 * 10**9  # multiplications between two chances for Ctrl-C
_SHORTEST_STEP = 256  # rows of data; a shorter product is inefficient


def _product(part: Array) -> Array:
    # NumPy's symmetric product is slow to mirror its result, so it pays only on long rows.
    is_long = _WIDE * part.shape[1] > len(part)
    return part @ (part.T if is_long else part.T.copy())


def _products(root: Array) -> Array:
    """Return root @ root.T, in steps that Ctrl-C need not wait long for."""
    p, n = root.shape
    step = max(_SHORTEST_STEP, _WORK_IN_A_STEP // max(p, 1) ** 2)
    is_long = p * p * min(step, n) > 2 * _WORK_IN_A_STEP
    total = interruptibly(partial(_product, root[:, :step]), is_long=is_long)
    for first in range(step, n, step):
        checkpoint()
        total += interruptibly(partial(_product, root[:, first : first + step]), is_long=is_long)
    return total


class Whole(NamedTuple):
    """A matrix that is held in full."""

    matrix: Array

    def diagonal(self) -> Array:
        return self.matrix.diagonal()

    def block(self, nodes: Array) -> Array:
        """Return a fresh copy of the rows and columns of these variables."""
        return _linkage.submatrix(self.matrix, nodes, nodes)

    def subset(self, nodes: Array) -> "Whole":
        return Whole(self.block(nodes))

    def panel(self, first: int, last: int) -> Array:
        """Return the rows from `first` to `last`, as far as the diagonal."""
        return self.matrix[first:last, :last].copy()

    def rectangle(self, rows: Array, columns: Array) -> Array:
        return _linkage.submatrix(self.matrix, rows.astype(np.int64), columns.astype(np.int64))

    def entries(self, rows: Array, columns: Array) -> Array:
        """Return the entry of each pair."""
        return self.matrix[rows, columns]


class Tiled(NamedTuple):
    """The matrix root @ root.T, whose parts are formed when they are wanted."""

    root: Array

    def diagonal(self) -> Array:
        return np.einsum("ij,ij->i", self.root, self.root)

    def block(self, nodes: Array) -> Array:
        return _products(self.root[nodes])

    def subset(self, nodes: Array) -> "Tiled":
        return Tiled(self.root[nodes])

    def panel(self, first: int, last: int) -> Array:
        return self.root[first:last] @ self.root[:last].T

    def rectangle(self, rows: Array, columns: Array) -> Array:
        return self.root[rows] @ self.root[columns].T

    def entries(self, rows: Array, columns: Array) -> Array:
        return _threshold.dots(self.root, rows.astype(np.int64), columns.astype(np.int64))


Covariance: TypeAlias = Whole | Tiled


class Part(NamedTuple):
    """The matrix of some of the variables, without a copy of their data."""

    parent: Covariance
    nodes: Array

    def block(self, nodes: Array) -> Array:
        return self.parent.block(self.nodes[nodes])

    def entries(self, rows: Array, columns: Array) -> Array:
        return self.parent.entries(self.nodes[rows], self.nodes[columns])


def from_root(root: Array, scale: Array) -> Covariance:
    """Return root @ root.T, with each variable divided by its scale. It may overwrite the root."""
    p, n = root.shape
    if p > LARGEST_WHOLE or p > max(_ALWAYS_WHOLE, _WIDE * n):
        root *= 1 / scale[:, None]
        return Tiled(np.ascontiguousarray(root))
    return Whole(_products(root) / np.outer(scale, scale))
