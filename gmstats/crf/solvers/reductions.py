"""Smaller problems with the same ridge optimum. Each comes with the maps to it and back."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmstats.crf.objective.matrix import Matrix
from gmstats.crf.objective.penalised import Objective
from gmstats.support.arrays import Array
from gmstats.support.parallel import checkpoint, interruptibly

_MOST_ROTATED = 1500  # rows; beyond, the eigenvectors cost more than they save
_COLUMNS_IN_A_RUN = 512


class Reduction(NamedTuple):
    objective: Objective
    start: Array
    restore: Callable[[Array], Array]


def _swap(vector: Array, first: int, last: int, middle: Array) -> Array:
    return np.concatenate([vector[:first], middle.ravel(), vector[last:]])


def _gram_of_rows(wide: Array, scales: Array) -> Array:
    """With the columns scaled a run at a time, so that the design is not copied."""
    gram = np.zeros((len(wide), len(wide)))
    for first in range(0, len(scales), _COLUMNS_IN_A_RUN):
        checkpoint()
        run = slice(first, first + _COLUMNS_IN_A_RUN)
        scaled = wide[:, run] * scales[run]
        gram += scaled @ scaled.T
    return gram


def price_of_row_space(objective: Objective) -> float:
    """In iterations of the whole problem; infinite where it does not apply."""
    likelihood = objective.likelihood
    n_rows, n_dense = likelihood.matrix.dense.shape
    if n_dense < 2 * n_rows or n_rows > _MOST_ROTATED:
        return np.inf
    if not likelihood.split(objective.ridge)[0][1:n_dense].min() > 0:
        return np.inf
    nanoseconds = n_rows**2 * (n_dense / 20 + n_rows / 3 + 150)
    return nanoseconds / likelihood.iteration_time


def to_row_space(objective: Objective, theta: Array) -> Reduction | None:
    """With more dense columns than rows, a ridge keeps the weights in the span of the rows."""
    likelihood = objective.likelihood
    matrix, width = likelihood.matrix, likelihood.structure.width
    n_rows, n_dense = matrix.dense.shape
    first, last = width, n_dense * width  # the first column may be an intercept, so it stays
    if price_of_row_space(objective) == np.inf:
        return None
    wide, ridge = matrix.dense[:, 1:], objective.ridge[first:last:width]
    gram = _gram_of_rows(wide, ridge**-0.5)
    values, vectors = interruptibly(lambda: np.linalg.eigh(gram), is_long=n_rows > 500)
    is_kept = values > 1e-12 * values[-1]
    values, basis = values[is_kept, None], vectors[:, is_kept] * np.sqrt(n_rows)
    shape = len(values), width
    reduced = replace(
        objective,
        likelihood=likelihood.with_matrix(
            Matrix(np.hstack([matrix.dense[:, :1], basis]), matrix.sparse)
        ),
        ridge=_swap(objective.ridge, first, last, np.broadcast_to(n_rows / values, shape)),
        scale=_swap(objective.scale, first, last, np.full(shape, 3 * objective.scale[first])),
    )

    def restore(small: Array) -> Array:
        end = first + values.size * width
        in_rows = basis @ (small[first:end].reshape(shape) / values)
        return _swap(small, first, end, (in_rows.T @ wide / ridge).T)

    start = basis.T @ (wide @ theta[first:last].reshape(-1, width)) / n_rows
    return Reduction(reduced, _swap(theta, first, last, start), restore)


def merge_equal_columns(objective: Objective, theta: Array) -> Reduction | None:
    """Levels that mark the same rows, as a rare word and its suffix do, get equal weights."""
    likelihood = objective.likelihood
    matrix, width = likelihood.matrix, likelihood.structure.width
    if matrix.sparse.shape[1] < 1000:
        return None
    first, last = matrix.n_dense * width, likelihood.n_unary
    ridge = objective.ridge[first:last:width]
    # A chance match of these sums would only slow the solver, which finishes on the whole problem.
    sums = np.random.default_rng(0).random(matrix.sparse.shape[0]) @ matrix.sparse
    keys = np.where(ridge > 0, sums, np.inf) + 1j * np.where(
        ridge > 0, ridge, np.arange(len(ridge))
    )
    _, kept, kind, sizes = np.unique(
        keys, return_index=True, return_inverse=True, return_counts=True
    )
    if len(kept) > 0.9 * len(keys):
        return None
    order = np.argsort(kept)
    kept, kind, sizes = kept[order], np.argsort(order)[kind], sizes[order, None]

    def of_kept(vector: Array, factor: Array | int) -> Array:
        return _swap(vector, first, last, vector[first:last].reshape(-1, width)[kept] * factor)

    def restore(small: Array) -> Array:
        end = first + len(kept) * width
        return _swap(small, first, end, (small[first:end].reshape(-1, width) / sizes)[kind])

    reduced = replace(
        objective,
        likelihood=likelihood.with_matrix(Matrix(matrix.dense, matrix.sparse[:, kept])),
        ridge=of_kept(objective.ridge, 1 / sizes),
        scale=of_kept(objective.scale, 1),
    )
    return Reduction(reduced, of_kept(theta, sizes), restore)
