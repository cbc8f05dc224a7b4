"""The matrix S that is fitted: held whole when it is small or must be, else formed in tiles."""

from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from gmstats.gaussian.screening import _linkage
from gmstats.support.arrays import Array
from gmstats.support.parallel import checkpoint, interruptibly

LARGEST_WHOLE = 2048
_WORK_IN_A_STEP = 4 * 10**9  # multiplications


def _products(root: Array) -> Array:
    """root @ root.T, in steps that Ctrl-C need not wait long for."""
    p, n = root.shape

    def of_part(part: Array) -> Array:
        # NumPy's symmetric product is slow to mirror its result, so it pays only on long rows.
        return part @ (part.T if 4 * part.shape[1] > p else part.T.copy())

    step = max(256, _WORK_IN_A_STEP // max(p, 1) ** 2)
    parts = (partial(of_part, root[:, first : first + step]) for first in range(0, n, step))
    is_long = p * p * min(step, n) > 2 * _WORK_IN_A_STEP
    total = interruptibly(next(parts), is_long=is_long)
    for part in parts:
        checkpoint()
        total += interruptibly(part, is_long=is_long)
    return total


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
        return _products(self.root[nodes])

    def panel(self, first: int, last: int) -> Array:
        return self.root[first:last] @ self.root[:last].T


Covariance: TypeAlias = Whole | Tiled


def from_root(root: Array, units: Array) -> Covariance:
    """root @ root.T, with each variable in these units. May overwrite the root."""
    p, n = root.shape
    if p > LARGEST_WHOLE or p > max(500, 4 * n):  # with so few rows, forming beats fetching
        root *= 1 / units[:, None]
        return Tiled(np.ascontiguousarray(root))
    return Whole(_products(root) / np.outer(units, units))
