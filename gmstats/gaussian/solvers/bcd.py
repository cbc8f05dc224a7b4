"""Block coordinate descent on the dual, until the gap closes."""

import numpy as np

from gmstats.gaussian.solvers.block import Block, Iterate, Precision, Progress
from gmstats.gaussian.solvers.kernels import _bcd
from gmstats.support.parallel import checkpoint

_PATIENCE = 300  # sweeps without progress
_SINGLE_FROM = 200  # variables; smaller blocks sit in the cache anyway
_SINGLE_FLOOR = 1e-5  # the smallest change to ask of single precision


def solve(
    block: Block, start: Iterate, max_iter: int, change: float = 0.1, *, careful: bool = False
) -> Iterate:
    """Sweep from `start`, which is expected to move by about `change`.

    If W is not positive definite, or rounding makes it so, the result is `start` uncertified.
    """
    is_single = len(block.S) >= _SINGLE_FROM and not careful
    descent = _bcd.Descent(block.S, block.L, start.W, *start.T, change, is_single, careful)
    target, until, earlier = block.step_tol, 50, 0
    progress = Progress(_PATIENCE)
    while True:
        reachable = max(target, _SINGLE_FLOOR) if is_single else target
        while not descent.advance(reachable, min(until, max_iter) - earlier):
            checkpoint()
        n_sweeps = earlier + descent.n_sweeps
        if descent.has_failed:
            return progress.result(n_sweeps) if progress.best else start._replace(n_iter=n_sweeps)
        W, T = descent.covariance(), Precision(*descent.precision())
        if reachable == target or n_sweeps >= max_iter:
            iterate = block.certify(W, T, n_sweeps)
            if iterate.gap <= block.tol and descent.change <= block.step_tol:
                return iterate
            if progress.has_stalled(iterate) or n_sweeps >= max_iter or descent.change == 0:
                return progress.result(n_sweeps)
            if descent.change <= target:
                shortfall = float(np.clip(np.sqrt(block.tol / iterate.gap) / 2, 0.01, 0.3))
                target = max(descent.change * shortfall, 1e-16)
        if is_single:
            np.fill_diagonal(W, block.S.diagonal())
            descent = _bcd.Descent(block.S, block.L, W, *T, descent.change, False, careful)
            is_single, earlier = False, n_sweeps
        until = n_sweeps + max(50, n_sweeps // 4)


def sample_density(block: Block, start: Iterate) -> float:
    """The share of non-zero coefficients in the lassos of a few columns, spread evenly."""
    p = len(block.S)
    columns = np.linspace(0, p - 1, 6).astype(np.int64)
    descent = _bcd.Descent(block.S, block.L, start.W, *start.T, 0.01, True, False)
    return descent.probe(columns) / (len(columns) * (p - 1))
