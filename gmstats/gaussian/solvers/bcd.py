"""Block coordinate descent on the dual, until the gap closes.

This is the graphical lasso algorithm of Friedman, Hastie and Tibshirani (2008, section 2). We
depart from it by solving each lasso on a working set, and by over-relaxing. A large block rests its
settled columns, is extrapolated, and is swept in single precision until double is needed.
The sweeps are in kernels/_sweep.pxd.
"""

import numpy as np

from gmstats.gaussian.precision import Precision
from gmstats.gaussian.solvers.block import BestIterate, Block, Iterate
from gmstats.gaussian.solvers.sweeps import Sweeps
from gmstats.gaussian.solvers.warm_start import Blend

COLD_CHANGE = 0.1  # how far the entries of a cold start are expected to move
_PATIENCE = 300  # sweeps without progress
_SINGLE_FROM = 200  # variables; smaller blocks sit in the cache anyway
_SINGLE_FLOOR = 1e-5  # the smallest change to ask of single precision
_DOUBLE_FLOOR = 1e-16
_SWEEPS_BETWEEN_CERTIFICATES = 50  # or a quarter of those so far, if that is more
_COLUMNS_SAMPLED = 6
_CHANGE_WHEN_SAMPLING = 0.01  # this sets the lassos' tolerance, which need only find their support
# A target that left the gap above tol is cut to a share of the last change, within these bounds.
_DEEPEST_CUT = 0.01
_MILDEST_CUT = 0.3


def solve(
    block: Block,
    start: Iterate,
    max_iter: int,
    change: float = COLD_CHANGE,
    *,
    careful: bool = False,
) -> Iterate:
    """Sweep from `start`, which is expected to move by about `change`.

    If W is not positive definite, or rounding makes it so, the result is `start` uncertified.
    The W of a start, and of a result that has converged, may be in single precision.
    """
    is_single = len(block.S) >= _SINGLE_FROM and not careful
    sweeps = Sweeps(block, start.W, start.T, change, is_single=is_single, is_careful=careful)
    target = block.step_tol
    next_certificate = _SWEEPS_BETWEEN_CERTIFICATES
    earlier_sweeps = 0  # those of a descent in single precision that has been left
    best = BestIterate(start, _PATIENCE)
    while True:
        reachable = max(target, _SINGLE_FLOOR) if is_single else target
        sweeps.advance(reachable, min(next_certificate, max_iter) - earlier_sweeps)
        descent = sweeps.descent
        n_sweeps = earlier_sweeps + descent.n_sweeps
        if descent.has_failed:
            return best.result(n_sweeps)
        W = descent.matrix if is_single else descent.covariance()
        T = Precision(*descent.precision())
        if reachable == target or n_sweeps >= max_iter:
            iterate = block.certify(W, T, n_sweeps)
            if iterate.gap <= block.tol and descent.change <= block.step_tol:
                return iterate
            iterate = iterate._replace(W=W.astype(float, copy=False))
            is_stuck = descent.change == 0 and not is_single
            if best.has_stalled(iterate) or n_sweeps >= max_iter or is_stuck:
                return best.result(n_sweeps)
            if descent.change <= target:
                target = _tighter_target(descent.change or target, iterate.gap, block.tol)
        if is_single:
            W = W.astype(float)
            np.fill_diagonal(W, block.S.diagonal())
            sweeps = Sweeps(
                block, W, T, descent.change or target, is_single=False, is_careful=careful
            )
            is_single = False
            earlier_sweeps = n_sweeps
        next_certificate = n_sweeps + max(_SWEEPS_BETWEEN_CERTIFICATES, n_sweeps // 4)


def sweep_until_settled(block: Block, W: Blend, T: Precision, change: float) -> Iterate | None:
    """Sweep in single precision as `solve` would, but stop short of the certificate.

    Returns None if that is not enough for the entries to settle.
    """
    if block.step_tol < _SINGLE_FLOOR:
        return None
    sweeps = Sweeps(block, W, T, change, is_single=True, is_careful=False)
    sweeps.advance(block.step_tol, _SWEEPS_BETWEEN_CERTIFICATES)
    descent = sweeps.descent
    if descent.has_failed or descent.change > block.step_tol:
        return None
    return Iterate(descent.matrix, Precision(*descent.precision()), n_iter=descent.n_sweeps)


def _tighter_target(change: float, gap: float, tol: float) -> float:
    """Return the change at which the gap, which goes with its square, is a quarter of tol."""
    share = np.sqrt(tol / 4 / gap) if gap else _MILDEST_CUT
    return max(change * float(np.clip(share, _DEEPEST_CUT, _MILDEST_CUT)), _DOUBLE_FLOOR)


def sample_density(block: Block, start: Iterate) -> float:
    """Return the share of non-zero coefficients in the lassos of a few columns, spread evenly."""
    p = len(block.S)
    columns = np.linspace(0, p - 1, _COLUMNS_SAMPLED).astype(np.int64)
    sweeps = Sweeps(
        block, start.W, start.T, _CHANGE_WHEN_SAMPLING, is_single=True, is_careful=False
    )
    return sweeps.descent.probe(columns) / (len(columns) * (p - 1))
