"""Proximal gradient on the primal, for the joint l1 and trace-norm penalty (Maurya 2014).

This is the algorithm of his section 2.2.2, whose rate is his Theorem 3.2.

The trace norm of a positive definite matrix is its trace. So its proximal map only lowers the
diagonal, by the tau that S already carries, and needs no eigendecomposition. We also depart from
the paper by restarting each step from a Barzilai-Borwein estimate, and letting the objective rise.
There is no floor under the eigenvalues: a step that loses definiteness is shortened instead.
"""

from collections import deque
from functools import partial
from typing import NamedTuple

import numpy as np

from gmstats.gaussian.precision import Precision
from gmstats.gaussian.solvers.block import BestIterate, Block, Iterate, invert
from gmstats.optimize.line_search import Trial, line_search
from gmstats.support.arrays import Array, soft_threshold
from gmstats.support.parallel import checkpoint

_MEMORY = 20  # a step must be majorised, or else improve on the worst of this many objectives
_PATIENCE = 10_000  # steps without progress
_BACKTRACK = 1 / 3
_MAX_TRIALS = 200
_STEPS_BETWEEN_CERTIFICATES = 100
_STEPS_BETWEEN_CERTIFICATES_ONCE_SETTLED = 5
_RECENT_CURVATURES = 5


class _Restart:
    """Picks each step's first curvature from Barzilai and Borwein's two estimates.

    Where they disagree the gradient mixes steep and flat directions, and a few short steps damp
    the steep ones, so that the next long step can be taken in full.
    """

    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=_RECENT_CURVATURES)
        self._agreement = 0.5

    def next(self, low: float, high: float) -> float:
        self._recent.append(high)
        is_mixed = low < self._agreement * high
        self._agreement = min(1.0, self._agreement * (0.9 if is_mixed else 1.1))
        return max(self._recent) if is_mixed else low


class _Point(NamedTuple):
    T: Array
    W: Array  # its inverse
    objective: float  # infinite unless T is positive definite


class _Step(NamedTuple):
    end: _Point
    move: Array
    curvature: float  # the inverse of the step's length
    secant: float  # the move, times the change in the gradient


class _Primal:
    def __init__(self, block: Block) -> None:
        self._S = block.S
        self._L = block.limits()
        self._finite_limits = np.where(np.isinf(self._L), 0, self._L)

    def at(self, T: Array) -> _Point:
        W, log_det = invert(T)
        return _Point(T, W, np.vdot(self._S, T) - log_det + np.vdot(self._finite_limits, np.abs(T)))

    def try_step(self, point: _Point, worst: float, length: float) -> Trial[_Step]:
        checkpoint()
        end = self.at(soft_threshold(point.T - length * (self._S - point.W), length * self._L))
        move = end.T - point.T
        if not end.objective < np.inf:
            return Trial(_Step(end, move, 1 / length, 0.0), change=np.inf, predicted=0.0)
        squared_move = float(np.vdot(move, move))
        secant = float(np.vdot(move, point.W - end.W))
        # By convexity this implies majorisation, and unlike the objective it is safe from rounding.
        is_majorised = secant <= squared_move / length / 2
        return Trial(
            _Step(end, move, 1 / length, secant),
            change=-np.inf if is_majorised else end.objective - worst,
            predicted=-squared_move / length,
            rounding=1e-14 * (abs(end.objective) + end.T.trace()),
        )


def solve(block: Block, start: Iterate, max_iter: int) -> Iterate:
    """Descend from `start.T`, or from a diagonal matrix if that is not positive definite."""
    primal = _Primal(block)
    point = primal.at(start.T.toarray())
    if point.objective == np.inf:
        point = primal.at(np.diag(1 / block.S.diagonal()))
    objectives = deque([point.objective], _MEMORY)
    curvature = float(np.abs(point.W).sum(axis=1).max() ** 2)
    best = BestIterate(start, _PATIENCE)
    restart = _Restart()
    for n_iter in range(1, max_iter + 1):
        try_step = partial(primal.try_step, point, max(objectives))
        step = line_search(try_step, 1 / curvature, shrink=_BACKTRACK, max_trials=_MAX_TRIALS)
        if step is None:
            break
        curvature = step.curvature
        is_settled = curvature * np.abs(step.move).max() <= block.step_tol
        if step.secant > 0:
            change = (point.W - step.end.W) * (step.end.T != 0)
            curvature = restart.next(
                low=step.secant / np.vdot(step.move, step.move),
                high=np.vdot(change, change) / step.secant,
            )
        point = step.end
        objectives.append(point.objective)
        interval = (
            _STEPS_BETWEEN_CERTIFICATES_ONCE_SETTLED if is_settled else _STEPS_BETWEEN_CERTIFICATES
        )
        if n_iter % interval == 0 or n_iter == max_iter:
            iterate = block.certify(point.W, Precision.of_matrix(point.T), n_iter)
            if iterate.gap <= block.tol and is_settled:
                return iterate
            if best.has_stalled(iterate):
                break
    return best.result(n_iter)
