"""Hands an objective to the solver that suits it."""

from dataclasses import replace

import numpy as np

from gmstats.core.arrays import Array
from gmstats.core.parallel import interruptibly
from gmstats.crf import lbfgs, projected
from gmstats.crf.bound import BoundMetric
from gmstats.crf.constraints import feasible
from gmstats.crf.matrix import Matrix
from gmstats.crf.objective import DEFAULT_ITERATIONS, Objective, Result

SOLVERS = ("auto", "lbfgs", "bound")
_MOST_ROTATED = 1500  # rows; beyond, the eigenvectors cost more than they save


def minimize(
    objective: Objective, theta: Array, solver: str, rank: int | None, tol: float, max_iter: int | None
) -> Result:
    """L-BFGS measured faster than the bound on every kind of problem, so "auto" takes it."""
    theta, budget = feasible(objective, theta), max_iter or DEFAULT_ITERATIONS
    if solver == "bound":
        return projected.minimize(objective, BoundMetric(objective, rank), theta, tol, budget)
    if not objective.is_smooth:
        return projected.minimize(objective, projected.DiagonalMetric(objective), theta, tol, budget)
    rough = _solve_in_row_space(objective, theta, tol, budget)
    if rough is None:
        return lbfgs.minimize(objective, theta, tol, budget)
    result = lbfgs.minimize(objective, rough.theta, tol, budget - rough.n_iter)
    return result._replace(trace=rough.trace[:-1] + result.trace, n_iter=rough.n_iter + result.n_iter)


def _solve_in_row_space(objective: Objective, theta: Array, tol: float, max_iter: int) -> Result | None:
    """With more dense columns than rows, a ridge keeps the weights in the span of the rows."""
    likelihood = objective.likelihood
    matrix, width = likelihood.matrix, likelihood.structure.width
    n_rows, n_dense = matrix.dense.shape
    if n_dense < 2 * n_rows or n_rows > _MOST_ROTATED:
        return None
    ridge = objective.ridge[width : n_dense * width : width]  # the first column may be an intercept
    if not ridge.min() > 0:
        return None
    root = np.sqrt(ridge)
    wide = matrix.dense[:, 1:] / root
    values, vectors = interruptibly(lambda: np.linalg.eigh(wide @ wide.T), is_long=n_rows > 500)
    is_kept = values > 1e-12 * values[-1]
    lengths, vectors = np.sqrt(values[is_kept]), vectors[:, is_kept]
    cut, end = (1 + len(lengths)) * width, n_dense * width

    def shrink(vector: Array, middle: Array | float) -> Array:
        middle = np.broadcast_to(middle, (len(lengths), width))
        return np.concatenate([vector[:width], middle.ravel(), vector[end:]])

    narrow = Matrix(np.column_stack([matrix.dense[:, 0], vectors * np.sqrt(n_rows)]), matrix.sparse)
    units = (lengths / np.sqrt(n_rows))[:, None]
    reduced = replace(
        objective,
        likelihood=likelihood.with_matrix(narrow),
        ridge=shrink(objective.ridge, units**-2.0),
        scale=shrink(objective.scale, objective.scale[width]),
    )
    start = vectors.T @ (matrix.dense[:, 1:] @ theta[width:end].reshape(-1, width)) / np.sqrt(n_rows)
    result = lbfgs.minimize(reduced, shrink(theta, start), tol / 3, max_iter)
    in_rows = vectors @ (result.theta[width:cut].reshape(-1, width) / units / lengths[:, None])
    full = (wide.T @ in_rows / root[:, None]).ravel()
    return result._replace(theta=np.concatenate([result.theta[:width], full, result.theta[cut:]]))
