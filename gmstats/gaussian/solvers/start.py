"""A feasible, positive definite W to start from, or the proof that there is none."""

import numpy as np
from scipy.linalg import eigvalsh

from gmstats.gaussian.solvers import bcd
from gmstats.gaussian.solvers.block import Block, Iterate, Precision, log_det
from gmstats.support.arrays import Array
from gmstats.support.errors import OutOfReach

_SINGULAR = 1e-11  # a smaller eigenvalue, on the scale of correlations, is lost to rounding


def _with_ridge(matrix: Array, ridge: float) -> Array:
    shifted = matrix.copy()
    shifted.flat[:: len(matrix) + 1] += ridge
    return shifted


def is_definite(W: Array) -> bool:
    return log_det(_with_ridge(W, -_SINGULAR)) > -np.inf


def _smallest_eigenvalue(matrix: Array) -> float:
    return float(eigvalsh(matrix, subset_by_index=[0, 0], check_finite=False)[0])


def shrink(block: Block) -> tuple[Iterate, bool]:
    """S moved towards its diagonal as far as the box allows, and whether that is far enough to
    make a semidefinite S definite."""
    S, diagonal = block.S, block.S.diagonal()
    sizes = np.abs(S)
    np.fill_diagonal(sizes, 0)
    if len(block.L) == 1:
        share = min(1.0, block.L[0, 0] / max(sizes.max(), 1e-300))
    else:
        share = float(np.min(block.L[sizes > 0] / sizes[sizes > 0], initial=1.0))
    W = np.multiply(S, 1 - share, out=sizes)
    np.fill_diagonal(W, diagonal)
    return Iterate(W, Precision.of_diagonal(1 / diagonal)), share > 1e-6


def cold_start(block: Block, is_semidefinite: bool) -> Iterate:
    start, is_enough = shrink(block)
    if (is_semidefinite and is_enough) or is_definite(start.W):
        return start
    return start._replace(W=_shrink_ridge(block, start.W))


def _shrink_ridge(block: Block, W: Array) -> Array:
    """Solve roughly with a ridge on S, and lower the ridge by what W can spare, down to zero."""
    smallest = _smallest_eigenvalue(block.S)
    ridge = max(0.0, -_smallest_eigenvalue(W)) + 0.1
    point = Iterate(_with_ridge(W, ridge), Precision.of_diagonal(np.ones(len(W))))
    for _ in range(300 if block.limits().any() else 0):
        ridged = block._replace(S=_with_ridge(block.S, ridge), tol=1e-4)
        point = bcd.solve(ridged, Iterate(point.W, point.T), 30, careful=True)
        spare = _smallest_eigenvalue(point.W)
        if spare > max(1.1 * ridge, ridge + _SINGULAR):
            return _with_ridge(point.W, -ridge)
        # Any definite T bounds the smallest eigenvalue of every W in the box.
        ceiling = np.inf
        if point.loss < np.inf:
            linear_part = point.loss + point.log_det + point.penalty
            ceiling = linear_part / point.T.diagonal.sum() - ridge
        if ceiling < _SINGULAR or spare < _SINGULAR:
            break
        cut = min(0.8 * spare, 0.9 * ridge)
        ridge -= cut
        point = Iterate(_with_ridge(point.W, -cut), point.T)
    kind = "singular" if smallest > -1e-8 else "not positive semidefinite"
    raise OutOfReach(
        f"No solution exists: the matrix is {kind} (its smallest eigenvalue, as a correlation "
        f"matrix, is {smallest:.2g}), and the penalty is too weak to make up for that. Use a "
        "larger lambda, tau above 0, or fewer unpenalised edges."
    )
