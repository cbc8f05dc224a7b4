"""Inverses of X' diag(variances) X + ridge, for the dense columns X: whole, or in part."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from gmstats.support.arrays import Array
from gmstats.support.parallel import checkpoint, interruptibly

_SAMPLED = 100  # rows for each column
_DIRECTIONS = 16
_LEEWAY = 10


def price_of_whole(n_rows: int, n_columns: int) -> float:
    """In nanoseconds, roughly."""
    return (min(n_rows, _SAMPLED * n_columns) + 4 * n_columns) * n_columns**2 / 25


def whole(dense: Array, variances: Array, totals: Array, ridge: Array, gain: Array) -> Array:
    """Scaled on both sides by the gain.

    A sample of the rows is enough, if a column that it misses keeps its diagonal: `totals`.
    """
    stride = max(1, len(dense) // (_SAMPLED * dense.shape[1]))
    rows = dense[::stride] * np.sqrt(stride * variances[::stride, None])

    def invert() -> Array:
        block = rows.T @ rows
        diagonal = np.maximum(block.diagonal(), totals) * (1 + 1e-9) + ridge
        root = ((gain > 0) & (diagonal > 0)) / np.sqrt(np.maximum(diagonal, 1e-200))
        block *= np.outer(root, root)
        np.fill_diagonal(block, 1)
        factor = dpotrf(block.T, overwrite_a=True)[0]
        half = dtrtri(factor, overwrite_c=True)[0] * (root * gain)[:, None]
        return half @ half.T

    return interruptibly(invert, is_long=len(ridge) > 1000)


def _base(variances: Array, diagonal: Array, ridge: Array) -> Array:
    """A diagonal in proportion to the least curvature that each column meets.

    The fewer rows carry the variance, the more directions only the ridge curves. Steps scaled by
    the whole diagonal would stray into those, and leave them slowly.
    """
    if not (is_penalised := ridge > 0).any():
        return diagonal
    n_effective = variances.sum() ** 2 / (variances @ variances)
    lower_edge = max(0, 1 - np.sqrt(len(ridge) / n_effective)) ** 2  # Marchenko and Pastur's
    base = np.maximum(ridge, (lower_edge + 1e-12) * diagonal)
    base *= np.median((diagonal / base)[is_penalised])
    # Columns in very unlike units would otherwise need more directions than the sketch has.
    return np.where(is_penalised, base.clip(diagonal / _LEEWAY, diagonal * _LEEWAY), diagonal)


def leading(
    dense: Array, variances: Array, diagonal: Array, ridge: Array, is_free: Array
) -> Callable[[Array], Array]:
    """The product with an inverse that is diagonal but for the directions of most curvature.

    Those come from a random sketch, at the cost of three passes over the columns.
    """
    scales = (is_free / np.sqrt(_base(variances, diagonal, ridge)))[:, None]
    roots = np.sqrt(variances)[:, None]

    def to_columns(of_rows: Array) -> Array:
        checkpoint()
        return scales * ((roots * of_rows).T @ dense).T

    noise = np.random.default_rng(0).normal(size=(len(dense), _DIRECTIONS))
    span = np.linalg.qr(roots * (dense @ (scales * to_columns(noise))))[0]
    directions, singular, _ = np.linalg.svd(to_columns(span), full_matrices=False)
    curvatures = singular**2 + np.median(ridge * scales[:, 0] ** 2) + 1e-12
    cuts = 1 - np.maximum(max(curvatures[-1], 1) / curvatures, 1e-10).clip(max=1)[:, None]

    def product(gradient: Array) -> Array:
        scaled = scales * gradient
        return scales * (scaled - directions @ (cuts * (directions.T @ scaled)))

    return product
