"""Smaller problems with the same ridge optimum. Each comes with the maps to it and back."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpstrf

from gmstats.crf.objective.matrix import Matrix
from gmstats.crf.objective.penalised import Objective
from gmstats.optimize.conjugate_gradients import LinearMap
from gmstats.support.arrays import Array
from gmstats.support.parallel import checkpoint, interruptibly

_LEAST_COLUMNS_A_ROW = 2  # The span of the rows should at least halve the problem.
_MOST_ROWS = 1500  # Beyond, their Gram matrix costs more than it saves.
_LONG_DECOMPOSITION = 1000  # From this many rows it would delay Ctrl-C.
_COLUMNS_IN_A_RUN = 256  # They are scaled this many at a time, so that the design is not copied.
_NULL_SHARE = 1e-12  # Below this share of the largest row's square, a remainder is rounding error.
# One column's gradient gathers those of many new ones, so theirs must be smaller than `tol`.
_STRICTER = 3
# For each pair of rows, the Gram matrix costs a product for each column. Its factor costs one for
# each row, and a fixed part. Work is counted as in likelihood.py.
_GRAM_PRODUCTS_AT_ONCE = 20
_FACTOR_PRODUCTS_AT_ONCE = 45
_FACTOR_OVERHEAD = 15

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


def work_of_row_space(objective: Objective) -> float:
    """Return what `to_row_space` costs, or infinity where it does not apply."""
    likelihood = objective.likelihood
    n_rows, n_dense = likelihood.matrix.dense.shape
    if n_dense < _LEAST_COLUMNS_A_ROW * n_rows or n_rows > _MOST_ROWS:
        return np.inf
    if not likelihood.by_term(objective.ridge)[1:n_dense].min() > 0:
        return np.inf
    if not likelihood.by_term(objective.is_free)[1:n_dense].all():
        return np.inf
    for_a_pair = (
        n_dense / _GRAM_PRODUCTS_AT_ONCE + n_rows / _FACTOR_PRODUCTS_AT_ONCE + _FACTOR_OVERHEAD
    )
    return n_rows**2 * for_a_pair


def to_row_space(objective: Objective, theta: Array) -> Reduction | None:
    """Replace the dense columns by the Cholesky factor of their rows' Gram matrix, if it has fewer.

    A ridge keeps the weights in the span of the rows. The first column stays as it is, because it
    may be an intercept. With pivots, the new columns are not far from orthogonal; eigenvectors
    would save a third of the steps, but cost more than that.
    """
    if work_of_row_space(objective) == np.inf:
        return None
    likelihood = objective.likelihood
    matrix = likelihood.matrix
    width = likelihood.structure.width
    n_rows, n_dense = matrix.dense.shape
    replaced = slice(width, n_dense * width)
    wide = matrix.dense[:, 1:]
    ridge = objective.ridge[replaced][::width]

    gram = _gram_of_rows(wide, ridge**-0.5)
    factor, pivots, rank, _ = interruptibly(
        lambda: dpstrf(gram.T, tol=_NULL_SHARE * gram.max(), lower=True, overwrite_a=True),
        is_long=n_rows > _LONG_DECOMPOSITION,
    )
    if not rank:
        return None
    factor = np.tril(factor[:, :rank])
    spanning = pivots[:rank] - 1  # the rows that span the others
    squares = np.einsum("ij,ij->j", factor, factor)[:, None] / n_rows
    factor /= np.sqrt(squares.T)  # to a mean square of 1, as the columns had
    columns = np.empty((n_rows, 1 + rank))
    columns[:, 0] = matrix.dense[:, 0]
    columns[pivots - 1, 1:] = factor
    shape = (rank, width)
    replacing = slice(width, width + rank * width)

    scale = np.full(shape, _STRICTER * objective.scale[replaced.start])
    reduced = replace(
        objective,
        likelihood=likelihood.with_matrix(Matrix(columns, matrix.sparse)),
        ridge=_spliced(objective.ridge, replaced, np.broadcast_to(1 / squares, shape)),
        scale=_spliced(objective.scale, replaced, scale),
    )

    def restore(small: Array) -> Array:
        of_rows = np.zeros((n_rows, width))
        weights = small[replacing].reshape(shape) / squares
        of_rows[spanning] = dtrsm(1.0, factor[:rank], weights, lower=True, trans_a=True)
        return _spliced(small, replacing, (of_rows.T @ wide / ridge).T)

    start = np.zeros(shape)
    if theta[replaced].any():
        scores = wide @ theta[replaced].reshape(-1, width)
        start = dtrsm(1.0, factor[:rank], scores[spanning], lower=True)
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
