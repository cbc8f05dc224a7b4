"""When a solver of conditional random fields stops."""

from gmstats.optimize.stall import StallDetector

# A quasi-Newton method lowers the objective, not the violation, which can hover for a long time on
# an ill-conditioned problem. But once the violation is at rounding error, waiting is of no use.
_PATIENCE = 1000
_ROUNDING_ERROR = 1e-13
_PATIENCE_AT_ROUNDING_ERROR = 20


class StoppingRule:
    """Stops at the tolerance, at the limit on iterations, or once the solver has stalled."""

    def __init__(self, tol: float, max_iter: int) -> None:
        self._tol = tol
        self._max_iter = max_iter
        self._stall = StallDetector(_PATIENCE)

    def is_met(self, violation: float, n_iter: int) -> bool:
        if violation <= self._tol or n_iter >= self._max_iter:
            return True
        if violation <= _ROUNDING_ERROR:
            self._stall.patience = _PATIENCE_AT_ROUNDING_ERROR
        return self._stall.has_stalled(violation, n_iter)
