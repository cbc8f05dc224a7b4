"""Proximal gradient on the primal, for the joint l1 and trace-norm penalty (Maurya 2014).

The trace norm of a positive definite matrix is its trace. So its proximal map only lowers the
diagonal, by the tau that S already carries, and needs no eigendecomposition.
"""

from collections import deque

import numpy as np

from gmstats.gaussian.solvers.block import Block, Iterate, Precision, Progress, invert
from gmstats.support.arrays import soft_threshold
from gmstats.support.parallel import checkpoint

_MEMORY = 20  # a step must be majorised, or else improve on the worst of this many objectives
_PATIENCE = 10_000


class _Restart:
    """Picks each step's first curvature from Barzilai and Borwein's two estimates.

    Where they disagree the gradient mixes steep and flat directions, and a few short steps damp
    the steep ones, so that the next long step can be taken in full.
    """

    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=5)
        self._agreement = 0.5

    def next(self, low: float, high: float) -> float:
        self._recent.append(high)
        is_mixed = low < self._agreement * high
        self._agreement = min(1.0, self._agreement * (0.9 if is_mixed else 1.1))
        return max(self._recent) if is_mixed else low


def solve(block: Block, start: Iterate, max_iter: int) -> Iterate:
    S, L = block.S, block.limits()
    finite_limits = np.where(np.isinf(L), 0, L)
    T = start.T.toarray()
    W, log_det = invert(T)
    if log_det == -np.inf:
        T = np.diag(1 / S.diagonal())
        W, log_det = invert(T)
    objectives = deque([np.vdot(S, T) - log_det + np.vdot(finite_limits, np.abs(T))], _MEMORY)
    curvature, progress = float(np.abs(W).sum(axis=1).max() ** 2), Progress(_PATIENCE)
    restart = _Restart()
    for n_iter in range(1, max_iter + 1):
        for _ in range(200):
            checkpoint()
            new_T = soft_threshold(T - (S - W) / curvature, L / curvature)
            new_W, log_det = invert(new_T)
            move = new_T - T
            length = np.vdot(move, move)
            if log_det > -np.inf:
                objective = np.vdot(S, new_T) - log_det + np.vdot(finite_limits, np.abs(new_T))
                secant = np.vdot(move, W - new_W)
                # By convexity the first test implies majorisation, and it is safe from rounding.
                is_majorised = secant <= curvature * length / 2
                rounding = 1e-14 * (abs(objective) + new_T.trace())
                if (
                    is_majorised
                    or objective <= max(objectives) - 1e-4 * curvature * length + rounding
                ):
                    break
            curvature *= 3
        else:
            return progress.result(n_iter) if progress.best else start._replace(n_iter=n_iter)
        residual = curvature * np.abs(move).max()
        if secant > 0:
            change = (W - new_W) * (new_T != 0)
            curvature = restart.next(secant / length, np.vdot(change, change) / secant)
        T, W = new_T, new_W
        objectives.append(objective)
        is_settled = residual <= block.step_tol
        if (is_settled and n_iter % 5 == 0) or n_iter % 100 == 0 or n_iter == max_iter:
            iterate = block.certify(W, Precision.of_matrix(T), n_iter)
            if iterate.gap <= block.tol and is_settled:
                return iterate
            if progress.has_stalled(iterate):
                break
    return progress.result(n_iter)
