"""Projected gradient on the dual, with modified Barzilai-Borwein steps (Sra and Kim 2011)."""

from typing import NamedTuple

import numpy as np

from gmstats.gaussian.solvers.block import Block, Iterate, Precision, Progress, invert
from gmstats.support.arrays import Array
from gmstats.support.parallel import checkpoint

_STEPS_BETWEEN_CHECKS = 10
_SUFFICIENT = 1e-4
_SHRINK = 0.9
_PATIENCE = 5000


class _Point(NamedTuple):
    U: Array  # W - S
    T: Array  # the inverse of W, which is the gradient of log det
    log_det: float


def _at(block: Block, U: Array) -> _Point:
    return _Point(U, *invert(block.S + U))


def _has_risen(new: _Point, old: _Point) -> bool:
    predicted = np.vdot(old.T, new.U - old.U)
    rounding = 1e-14 * (abs(old.log_det) + old.T.trace())
    return bool(new.log_det - old.log_det >= _SUFFICIENT * predicted - rounding)


def _backtrack(block: Block, L: Array, point: _Point, step: float) -> tuple[_Point, float]:
    for _ in range(200):
        checkpoint()
        new = _at(block, np.clip(point.U + step * point.T, -L, L))
        if _has_risen(new, point):
            return new, step
        step /= 4
    return point, step


def solve(block: Block, start: Iterate, max_iter: int) -> Iterate:
    """`start.W` must be feasible and positive definite."""
    L = block.limits()
    lowest = -L
    point = anchor = _at(block, np.clip(start.W - block.S, lowest, L))
    if point.log_det == -np.inf:
        return start
    step, scale, progress = 1 / np.abs(point.T).sum(axis=1).max() ** 2, 1.0, Progress(_PATIENCE)
    for n_iter in range(1, max_iter + 1):
        checkpoint()
        U = point.U + scale * step * point.T
        new = _at(block, np.minimum(np.maximum(U, lowest, out=U), L, out=U))
        if new.log_det == -np.inf:
            point = max(point, anchor, key=lambda candidate: candidate.log_det)
            new, step = _backtrack(block, L, point, step / 4)
            anchor = new
        # An entry is binding when it sits on its bound and the gradient pushes it outward.
        is_binding = np.copysign(L, new.T) == new.U
        is_free = ~is_binding
        s, y = (new.U - point.U) * is_free, (point.T - new.T) * is_free
        curvature, point = np.vdot(s, y), new
        if curvature > 0:
            step = np.vdot(s, s) / curvature if n_iter % 2 else curvature / np.vdot(y, y)
            step = float(np.clip(step, 1e-30, 1e6))
        else:
            step = min(2 * step, 1e6)
        if n_iter % _STEPS_BETWEEN_CHECKS and n_iter < max_iter:
            continue
        # Optimistic scaling: shrink only after a stretch that failed to gain enough.
        scale = min(1.0, scale / _SHRINK**0.5) if _has_risen(point, anchor) else scale * _SHRINK
        anchor = max(point, anchor, key=lambda candidate: candidate.log_det)
        root = np.sqrt(point.T.diagonal())
        residual = np.abs(point.T * is_free / root / root[:, None]).max()
        if residual > 10 * block.step_tol and n_iter % 100 and n_iter < max_iter:
            continue
        iterate = block.certify(
            block.S + point.U, Precision.of_matrix(point.T * is_binding), n_iter
        )
        if iterate.gap <= block.tol and residual <= block.step_tol:
            return iterate
        if progress.has_stalled(iterate):
            break
    return progress.result(n_iter)
