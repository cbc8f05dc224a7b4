"""A feasible, positive definite W to start from, or the proof that there is none.

Such a W is enough for a solution to exist; compare Theorem 5 of Sra and Kim (2011).
"""

import numpy as np
from scipy.linalg import eigvalsh

from gmstats.gaussian.precision import Precision
from gmstats.gaussian.solvers import bcd
from gmstats.gaussian.solvers.block import Block, Iterate, log_det
from gmstats.support.arrays import Array
from gmstats.support.errors import OutOfReach

SINGULAR = 1e-11  # a smaller eigenvalue, on the scale of correlations, is lost to rounding
# Moving this share of the way to its diagonal makes S definite, even if it passed for semidefinite
# with a slightly negative eigenvalue.
_SAFE_SHARE = 1e-4
_NEGATIVE = -1e-8  # an eigenvalue between this and zero is reported as zero
# The search by a shrinking ridge solves each of its problems only roughly.
_FIRST_EIGENVALUE = 0.1
_RIDGE_ROUNDS = 300
_RIDGE_SWEEPS = 30
_RIDGE_TOL = 1e-4


def _with_ridge(matrix: Array, ridge: float) -> Array:
    shifted = matrix.copy()
    shifted.flat[:: len(matrix) + 1] += ridge
    return shifted


def is_definite(W: Array) -> bool:
    return log_det(_with_ridge(W, -SINGULAR)) > -np.inf


def _smallest_eigenvalue(matrix: Array) -> float:
    return float(eigvalsh(matrix, subset_by_index=[0, 0], check_finite=False)[0])


def cold_start(block: Block, is_semidefinite: bool) -> Iterate:
    """Move S towards its diagonal as far as the box allows, and search if that is not enough."""
    variances = block.S.diagonal()
    sizes = np.abs(block.S)
    np.fill_diagonal(sizes, 0)
    if len(block.L) == 1:
        share = min(1.0, block.L[0, 0] / max(sizes.max(), 1e-300))
    else:
        share = float(np.min(block.L[sizes > 0] / sizes[sizes > 0], initial=1.0))
    W = np.multiply(block.S, 1 - share, out=sizes)
    np.fill_diagonal(W, variances)
    if not (is_semidefinite and share > _SAFE_SHARE) and not is_definite(W):
        W = _shrink_ridge(block, W)
    return Iterate(W, Precision.of_diagonal(1 / variances))


def _shrink_ridge(block: Block, W: Array) -> Array:
    """Solve roughly with a ridge on S, and lower the ridge by what W can spare, down to zero."""
    ridge = max(0.0, -_smallest_eigenvalue(W)) + _FIRST_EIGENVALUE
    point = Iterate(_with_ridge(W, ridge), Precision.of_diagonal(np.ones(len(W))))
    for _ in range(_RIDGE_ROUNDS if block.limits().any() else 0):
        ridged = block._replace(S=_with_ridge(block.S, ridge), tol=_RIDGE_TOL)
        point = bcd.solve(ridged, point, _RIDGE_SWEEPS, careful=True)
        spare = _smallest_eigenvalue(point.W)
        if spare > max(1.1 * ridge, ridge + SINGULAR):
            return _with_ridge(point.W, -ridge)
        # Any definite T bounds the smallest eigenvalue of every W in the box.
        ceiling = np.inf
        if point.loss < np.inf:
            linear_part = point.loss + point.log_det + point.penalty
            ceiling = linear_part / point.T.diagonal.sum() - ridge
        if ceiling < SINGULAR or spare < SINGULAR:
            break
        cut = min(0.8 * spare, 0.9 * ridge)
        ridge -= cut
        point = Iterate(_with_ridge(point.W, -cut), point.T)
    smallest = _smallest_eigenvalue(block.S)
    kind = "singular" if smallest > _NEGATIVE else "not positive semidefinite"
    raise no_solution(
        f"{kind} (its smallest eigenvalue, as a correlation matrix, is {smallest:.2g})"
    )


def no_solution(fault: str) -> OutOfReach:
    return OutOfReach(
        f"No solution exists: the matrix is {fault}, and the penalty is too weak to make up for "
        "that. Use a larger lambda, tau above 0, or fewer unpenalised edges."
    )
