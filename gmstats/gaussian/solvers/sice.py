"""Projected gradient on the dual, with modified Barzilai-Borwein steps.

This is Algorithm 1 of Sra and Kim (2011), whose Theorem 9 proves convergence. The steps are
measured on the entries that are not binding, and descent is tested only every few steps. We depart
from the paper by letting the step's scale recover after a test that passes, and by testing
definiteness at every step and backtracking when it is lost.
"""

from operator import attrgetter
from typing import NamedTuple

import numpy as np

from gmstats.gaussian.precision import Precision
from gmstats.gaussian.solvers.block import BestIterate, Block, Iterate, invert
from gmstats.optimize.line_search import Trial, line_search
from gmstats.support.arrays import Array
from gmstats.support.parallel import checkpoint

_STEPS_BETWEEN_TESTS = 10
_STEPS_BETWEEN_CERTIFICATES = 100  # while the residual is still large
_NEARLY_SETTLED = 10  # within this factor of its tolerance, the residual earns a certificate
_SHRINK = 0.9  # of the scale, after a test that fails
_BACKTRACK = 0.25
_MAX_TRIALS = 200
_SHORTEST_STEP = 1e-30
_LONGEST_STEP = 1e6
_PATIENCE = 5000  # steps without progress
_LOG_DET = attrgetter("log_det")


class _Point(NamedTuple):
    U: Array  # W - S
    T: Array  # the inverse of W, which is the gradient of log det
    log_det: float


def _at(block: Block, U: Array) -> _Point:
    T, log_det = invert(block.S + U)
    return _Point(U, T, log_det)


def _trial(new: _Point, old: _Point, step: float) -> Trial[tuple[_Point, float]]:
    return Trial(
        point=(new, step),
        change=old.log_det - new.log_det,
        predicted=-float(np.vdot(old.T, new.U - old.U)),
        rounding=1e-14 * (abs(old.log_det) + old.T.trace()),
    )


def _backtrack(block: Block, L: Array, point: _Point, step: float) -> tuple[_Point, float]:
    def try_step(length: float) -> Trial[tuple[_Point, float]]:
        checkpoint()
        return _trial(_at(block, np.clip(point.U + length * point.T, -L, L)), point, length)

    found = line_search(try_step, step, shrink=_BACKTRACK, max_trials=_MAX_TRIALS)
    return found or (point, _SHORTEST_STEP)


def _barzilai_borwein(move: Array, change: Array, step: float, *, is_long: bool) -> float:
    """Return the next step, from the last move and the change that it made in the gradient."""
    curvature = np.vdot(move, change)
    if not curvature > 0:
        return min(2 * step, _LONGEST_STEP)
    step = np.vdot(move, move) / curvature if is_long else curvature / np.vdot(change, change)
    return float(np.clip(step, _SHORTEST_STEP, _LONGEST_STEP))


def solve(block: Block, start: Iterate, max_iter: int) -> Iterate:
    """Ascend from `start.W`, which must be feasible and positive definite."""
    L = block.limits()
    lowest = -L
    point = anchor = _at(block, np.clip(start.W - block.S, lowest, L))
    if point.log_det == -np.inf:
        return start
    step = 1 / np.abs(point.T).sum(axis=1).max() ** 2
    scale = 1.0
    best = BestIterate(start, _PATIENCE)
    for n_iter in range(1, max_iter + 1):
        checkpoint()
        U = point.U + scale * step * point.T
        new = _at(block, np.minimum(np.maximum(U, lowest, out=U), L, out=U))
        if new.log_det == -np.inf:
            point = max(point, anchor, key=_LOG_DET)
            new, step = _backtrack(block, L, point, _BACKTRACK * step)
            anchor = new
        # An entry is binding when it sits on its bound and the gradient pushes it outward.
        is_binding = np.copysign(L, new.T) == new.U
        is_free = ~is_binding
        move = (new.U - point.U) * is_free
        step = _barzilai_borwein(move, (point.T - new.T) * is_free, step, is_long=n_iter % 2 == 1)
        point = new
        is_last = n_iter == max_iter
        if n_iter % _STEPS_BETWEEN_TESTS and not is_last:
            continue

        if _trial(point, anchor, step).is_sufficient():
            scale = min(1.0, scale / _SHRINK**0.5)
        else:
            scale *= _SHRINK
        anchor = max(point, anchor, key=_LOG_DET)
        root = np.sqrt(point.T.diagonal())
        residual = np.abs(point.T * is_free / root / root[:, None]).max()
        is_far = residual > _NEARLY_SETTLED * block.step_tol
        if is_far and n_iter % _STEPS_BETWEEN_CERTIFICATES and not is_last:
            continue

        T = Precision.of_matrix(point.T * is_binding)
        iterate = block.certify(block.S + point.U, T, n_iter)
        if iterate.gap <= block.tol and residual <= block.step_tol:
            return iterate
        if best.has_stalled(iterate):
            break
    return best.result(n_iter)
