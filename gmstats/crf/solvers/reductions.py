"""Smaller problems with the same ridge optimum. Each comes with the maps to it and back."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmstats.crf.objective.matrix import Matrix
from gmstats.crf.objective.penalised import Objective
from gmstats.optimize.conjugate_gradients import LinearMap
from gmstats.support.arrays import Array
from gmstats.support.parallel import checkpoint, interruptibly

_LEAST_COLUMNS_A_ROW = 2  # The span of the rows should at least halve the problem.
_MOST_ROWS = 1500  # Beyond, the eigenvectors cost more than they save.
_LONG_DECOMPOSITION = 500  # From this many rows it would delay Ctrl-C.
_COLUMNS_IN_A_RUN = 512  # They are scaled this many at a time, so that the design is not copied.
_NULL_EIGENVALUE = 1e-12  # Below this share of the largest, an eigenvalue is rounding error.
# One column's gradient gathers those of many eigenvectors, so theirs must be smaller than `tol`.
_STRICTER = 3
# For each pair of rows, the Gram matrix costs a product for each column. Its eigenvectors cost some
# for each row, and a fixed part. Work is counted as in likelihood.py.
_GRAM_PRODUCTS_AT_ONCE = 20
_EIGEN_PRODUCTS_AT_ONCE = 3
_EIGEN_OVERHEAD = 150

# Merging copies the design, which pays only if that is large and shrinks by a fair share.
_FEWEST_COLUMNS_TO_MERGE = 1000
_MOST_KEPT_SHARE = 0.9


class Reduction(NamedTuple):
    objective: Objective
    start: Array
    restore: LinearMap  # from its weights to those of the whole problem


def _spliced(vector: Array, part: slice, replacement: Array) -> Array:
    return np.concatenate([vector[: part.start], replacement.ravel(), vector[part.stop :]])


def _gram_of_rows(wide: Array, scales: Array) -> Array:
    """Return (wide * scales) @ (wide * scales).T."""
    gram = np.zeros((len(wide), len(wide)))
    for first in range(0, len(scales), _COLUMNS_IN_A_RUN):
        checkpoint()
        run = slice(first, first + _COLUMNS_IN_A_RUN)
        scaled = wide[:, run] * scales[run]
        gram += scaled @ scaled.T
    return gram


def price_of_row_space(objective: Objective) -> float:
    """Return what `to_row_space` costs in iterations, or infinity where it does not apply."""
    likelihood = objective.likelihood
    n_rows, n_dense = likelihood.matrix.dense.shape
    if n_dense < _LEAST_COLUMNS_A_ROW * n_rows or n_rows > _MOST_ROWS:
        return np.inf
    if not likelihood.by_term(objective.ridge)[1:n_dense].min() > 0:
        return np.inf
    if not likelihood.by_term(objective.is_free)[1:n_dense].all():
        return np.inf
    for_a_pair = (
        n_dense / _GRAM_PRODUCTS_AT_ONCE + n_rows / _EIGEN_PRODUCTS_AT_ONCE + _EIGEN_OVERHEAD
    )
    return n_rows**2 * for_a_pair / likelihood.iteration_work


def to_row_space(objective: Objective, theta: Array) -> Reduction | None:
    """Replace the dense columns by the eigenvectors of their rows' Gram matrix, if those are fewer.

    A ridge keeps the weights in the span of the rows. The first column stays as it is, because it
    may be an intercept.
    """
    if price_of_row_space(objective) == np.inf:
        return None
    likelihood = objective.likelihood
    matrix = likelihood.matrix
    width = likelihood.structure.width
    n_rows, n_dense = matrix.dense.shape
    replaced = slice(width, n_dense * width)
    wide = matrix.dense[:, 1:]
    ridge = objective.ridge[replaced][::width]

    gram = _gram_of_rows(wide, ridge**-0.5)
    values, vectors = interruptibly(
        lambda: np.linalg.eigh(gram), is_long=n_rows > _LONG_DECOMPOSITION
    )
    is_kept = values > _NULL_EIGENVALUE * values[-1]
    values = values[is_kept, None]
    basis = vectors[:, is_kept] * np.sqrt(n_rows)  # with a mean square of 1, as the columns had
    shape = (len(values), width)
    replacing = slice(width, width + len(values) * width)

    scale = np.full(shape, _STRICTER * objective.scale[replaced.start])
    reduced = replace(
        objective,
        likelihood=likelihood.with_matrix(
            Matrix(np.hstack([matrix.dense[:, :1], basis]), matrix.sparse)
        ),
        ridge=_spliced(objective.ridge, replaced, np.broadcast_to(n_rows / values, shape)),
        scale=_spliced(objective.scale, replaced, scale),
    )

    def restore(small: Array) -> Array:
        of_rows = basis @ (small[replacing].reshape(shape) / values)
        return _spliced(small, replacing, (of_rows.T @ wide / ridge).T)

    start = np.zeros(shape)
    if theta[replaced].any():
        start = basis.T @ (wide @ theta[replaced].reshape(-1, width)) / n_rows
    return Reduction(reduced, _spliced(theta, replaced, start), restore)


def merge_equal_columns(objective: Objective, theta: Array) -> Reduction | None:
    """Keep one of each group of equal sparse columns, with the sum of the group's weights.

    Levels that mark the same rows, as a rare word and its suffix do, get equal weights.
    """
    likelihood = objective.likelihood
    matrix = likelihood.matrix
    if matrix.sparse.shape[1] < _FEWEST_COLUMNS_TO_MERGE:
        return None
    width = likelihood.structure.width
    replaced = slice(matrix.n_dense * width, likelihood.n_unary)
    kept, group, sizes = _equal_columns(matrix, ridge=objective.ridge[replaced][::width])
    if len(kept) > _MOST_KEPT_SHARE * len(group):
        return None
    replacing = slice(replaced.start, replaced.start + len(kept) * width)
    sizes = sizes[:, None]

    def of_kept(vector: Array, factor: Array | int) -> Array:
        return _spliced(vector, replaced, vector[replaced].reshape(-1, width)[kept] * factor)

    def restore(small: Array) -> Array:
        whole = _spliced(small, replacing, (small[replacing].reshape(-1, width) / sizes)[group])
        return whole * objective.is_free  # Equal columns need not have the same weights fixed.

    reduced = replace(
        objective,
        likelihood=likelihood.with_matrix(Matrix(matrix.dense, matrix.sparse[:, kept])),
        ridge=of_kept(objective.ridge, 1 / sizes),
        scale=of_kept(objective.scale, 1),
    )
    return Reduction(reduced, of_kept(theta, sizes), restore)


def _equal_columns(matrix: Matrix, ridge: Array) -> tuple[Array, Array, Array]:
    """Return the first sparse column of each group, each column's group, and each group's size.

    Columns are grouped by their ridge and a random sum of their entries; an unpenalised one stays
    alone. A chance match would only slow the solver, which finishes on the whole problem.
    """
    sums = np.random.default_rng(0).random(matrix.sparse.shape[0]) @ matrix.sparse
    # Complex numbers sort as pairs do, and far faster than the rows of a matrix.
    keys = np.where(ridge > 0, sums + 1j * ridge, -1j * (1 + np.arange(len(ridge))))
    _, firsts, group, sizes = np.unique(
        keys, return_index=True, return_inverse=True, return_counts=True
    )
    order = np.argsort(firsts)
    return firsts[order], np.argsort(order)[group], sizes[order]
