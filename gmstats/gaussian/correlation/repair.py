"""The repair of a correlation matrix that was estimated pair by pair."""

import numpy as np
from scipy.linalg import eigvalsh

from gmstats.gaussian.solvers.block import log_det
from gmstats.support.arrays import Array
from gmstats.support.errors import plural
from gmstats.support.parallel import checkpoint, interruptibly

_ROUNDING = 1e-9  # an eigenvalue down to minus this is taken for zero
_SLOW = 1000  # variables; from here one eigendecomposition would delay Ctrl-C


def repaired(matrix: Array, notes: list[str]) -> Array:
    """Return a true correlation matrix near this one, and add to the notes what was changed."""
    np.fill_diagonal(matrix, 1)
    n_undefined = np.isnan(matrix).sum() // 2
    if n_undefined:
        notes.append(
            f"Too few rows are shared to give a correlation for {plural(n_undefined, 'pair')} of "
            "variables; 0 is used."
        )
    matrix = np.clip(np.nan_to_num((matrix + matrix.T) / 2), -1, 1)
    if not len(matrix) or log_det(matrix + _ROUNDING * np.eye(len(matrix))) > -np.inf:
        return matrix
    smallest = interruptibly(
        lambda: eigvalsh(matrix, subset_by_index=[0, 0])[0], is_long=len(matrix) > _SLOW
    )
    nearest = nearest_correlation(matrix)
    notes.append(
        f"The correlation matrix had a negative eigenvalue ({smallest:.2g}), so the nearest one "
        "that is positive semidefinite was used; no entry moved by more than "
        f"{np.abs(nearest - matrix).max():.2g}. That matrix is singular, so AIC, BIC and EBIC "
        "cannot be trusted: they favour the smallest lambdas."
    )
    return nearest


def nearest_correlation(matrix: Array) -> Array:
    """Return the nearest positive semidefinite matrix with a unit diagonal, in the Frobenius norm.

    It is the positive part of `matrix` with a shifted diagonal, and the shift minimises a smooth
    convex function (Malick 2004).
    """
    from scipy.optimize import minimize

    def positive_root(shift: Array) -> Array:
        checkpoint()
        shifted = matrix + np.diag(shift)
        values, vectors = interruptibly(lambda: np.linalg.eigh(shifted), is_long=len(shift) > _SLOW)
        return vectors[:, values > 0] * np.sqrt(values[values > 0])

    def dual(shift: Array) -> tuple[float, Array]:
        squares = positive_root(shift) ** 2
        return (squares.sum(axis=0) ** 2).sum() / 2 - shift.sum(), squares.sum(axis=1) - 1

    options = {"gtol": 1e-8, "ftol": 0, "maxiter": 200}
    found = minimize(dual, np.zeros(len(matrix)), jac=True, method="L-BFGS-B", options=options)
    root = positive_root(found.x)
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return root @ root.T
