"""Inverses of X' diag(variances) X + diag(ridge), for the dense columns X: whole, or in part."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from gmstats.support.arrays import Array
from gmstats.support.parallel import checkpoint, interruptibly

_ROWS_A_COLUMN = 100  # A sample of this many puts the eigenvalues within about a fifth.
_DAMPING = 1e-9  # This share of the diagonal keeps a block of aliased columns definite.
_LONG_INVERSION = 1000  # From this many columns it would delay Ctrl-C.
# Inverting a block of d columns costs about as much as summing 4 d rows into it. Work is counted
# as in likelihood.py.
_INVERSION_IN_ROWS = 4
_SKETCH_IN_ROWS = 200  # Likewise, decomposing a sketch costs as much as this many more rows.
_PRODUCTS_AT_ONCE = 25

_N_DIRECTIONS = 16  # They take in a few common factors, and cost little beside an evaluation.
# The sketch's base stays within this factor of the diagonal. Columns on very unlike scales would
# otherwise need more directions than the sketch has.
_LEEWAY = 10
_TINY = 1e-12  # It keeps a curvature positive.
_DEEPEST_CUT = 1e-10  # Rounding error would swamp a smaller share of a direction.


class Factored(NamedTuple):
    """The matrix diag(diagonal) + directions.T @ diag(gains) @ directions."""

    diagonal: Array
    directions: Array
    gains: Array

    def times(self, columns: Array) -> Array:
        along = self.gains[:, None] * (self.directions @ columns)
        return self.diagonal[:, None] * columns + self.directions.T @ along


def work_of_leading(n_rows: int, n_columns: int) -> float:
    return 2 * _N_DIRECTIONS * (n_rows + _SKETCH_IN_ROWS) * n_columns / _PRODUCTS_AT_ONCE


def work_of_whole(n_rows: int, n_columns: int) -> float:
    n_sampled = min(n_rows, _ROWS_A_COLUMN * n_columns)
    return (n_sampled + _INVERSION_IN_ROWS * n_columns) * n_columns**2 / _PRODUCTS_AT_ONCE


def whole(dense: Array, variances: Array, *, totals: Array, ridge: Array, gain: Array) -> Array:
    """Return the inverse, with its rows and columns multiplied by `gain`."""
    root = root_of_whole(dense, variances, totals=totals, ridge=ridge, gain=gain)
    return interruptibly(lambda: root.T @ root, is_long=len(ridge) > _LONG_INVERSION)


def root_of_whole(
    dense: Array, variances: Array, *, totals: Array, ridge: Array, gain: Array
) -> Array:
    """Return the matrix R for which R.T @ R is the inverse of `whole`.

    A column with no gain is left out. A sample of the rows is enough, provided that a column which
    the sample misses keeps its diagonal; `totals` is that diagonal, over all the rows.
    """
    stride = max(1, len(dense) // (_ROWS_A_COLUMN * dense.shape[1]))
    rows = dense[::stride] * np.sqrt(stride * variances[::stride, None])

    def invert() -> Array:
        block = rows.T @ rows
        diagonal = np.maximum(block.diagonal(), totals) * (1 + _DAMPING) + ridge
        is_used = (gain > 0) & (diagonal > 0)
        scales = is_used / np.sqrt(np.maximum(diagonal, 1e-200))
        block *= np.outer(scales, scales)
        np.fill_diagonal(block, 1)
        factor, _ = dpotrf(block.T, overwrite_a=True)
        inverse_factor, _ = dtrtri(factor, overwrite_c=True)
        return inverse_factor.T * (scales * gain)

    return interruptibly(invert, is_long=len(ridge) > _LONG_INVERSION)


def leading(
    dense: Array, variances: Array, *, diagonal: Array, ridge: Array, is_free: Array
) -> Factored:
    """Return an inverse that is diagonal but for the directions of most curvature.

    Those come from a sketch (Halko, Martinsson and Tropp 2011) that starts at a sample of the rows,
    and costs two passes over the columns. Each is cut down to the curvature of the weakest.
    """
    scales = (is_free / np.sqrt(_base(variances, diagonal, ridge)))[:, None]
    roots = np.sqrt(variances)[:, None]
    weight_so_far = np.cumsum(variances)
    marks = (np.arange(_N_DIRECTIONS) + 0.5) * (weight_so_far[-1] / _N_DIRECTIONS)
    sampled = dense[np.minimum(weight_so_far.searchsorted(marks), len(dense) - 1)]
    span = np.linalg.qr(roots * (dense @ (scales**2 * sampled.T))).Q
    checkpoint()
    sketch = scales * ((roots * span).T @ dense).T
    directions, singular_values, _ = np.linalg.svd(sketch, full_matrices=False)
    curvatures = singular_values**2 + np.median(ridge * scales[:, 0] ** 2) + _TINY
    kept_shares = np.clip(max(curvatures[-1], 1) / curvatures, _DEEPEST_CUT, 1)
    return Factored(
        diagonal=scales[:, 0] ** 2,
        directions=np.ascontiguousarray((scales * directions).T),
        gains=kept_shares - 1,
    )


def _base(variances: Array, diagonal: Array, ridge: Array) -> Array:
    """Return a diagonal in proportion to the least curvature that each column meets.

    The fewer rows carry the variance, the more directions only the ridge curves. Steps scaled by
    the whole diagonal would stray into those, and leave them slowly.
    """
    is_penalised = ridge > 0
    if not is_penalised.any():
        return diagonal
    n_effective = variances.sum() ** 2 / (variances @ variances)
    # This is the least eigenvalue of a sample correlation matrix, by Marchenko and Pastur's law.
    lower_edge = max(0, 1 - np.sqrt(len(ridge) / n_effective)) ** 2
    base = np.maximum(ridge, (lower_edge + _TINY) * diagonal)
    base *= np.median((diagonal / base)[is_penalised])
    return np.where(is_penalised, base.clip(diagonal / _LEEWAY, diagonal * _LEEWAY), diagonal)
