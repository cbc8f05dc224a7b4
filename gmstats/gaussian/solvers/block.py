"""A component's problem in full matrices, as the dense solvers see it, and its certificate."""

from functools import partial
from operator import call
from typing import Any, NamedTuple

import numpy as np

from gmstats.gaussian.precision import NO_ENTRIES, Precision
from gmstats.gaussian.solvers.kernels import _certificate, _residual
from gmstats.gaussian.solvers.sparse.certificate import gap_within
from gmstats.gaussian.solvers.task import step_tolerance
from gmstats.optimize.stall import StallDetector
from gmstats.support.arrays import Array
from gmstats.support.parallel import Team, checkpoint, interruptibly

_TWO_THREADS_FROM = 300  # variables; from here two factorisations are worth two threads
_SPARSE_SHARE = 0.04  # of p squared; with fewer edges, T @ W costs less than factorising W
_SLOW_FACTORISATION = 2500  # variables; from here one takes long enough to delay Ctrl-C
_SLOW_INVERSE = 1800  # variables; an inverse is three times the work
# The solvers' tolerances are absolute, so they want variances within this factor of 1.
_SCALE_FACTOR = 4
_PROGRESS_RATIO = 0.7  # a gap must fall to this share of the last one to count as progress


class Iterate(NamedTuple):
    """A primal and a dual point, and what is known about them."""

    W: Array
    T: Precision
    loss: float = np.inf
    penalty: float = 0.0
    log_det: float = -np.inf  # of T
    gap: float = np.inf  # for each variable
    n_iter: int = 0


def is_well_scaled(variances: Array) -> bool:
    return bool(variances.min() > 1 / _SCALE_FACTOR and variances.max() < _SCALE_FACTOR)


class Block(NamedTuple):
    """The dual's box: W has the diagonal of S, and is within L of it elsewhere."""

    S: Array
    L: Array  # square, or one row if all are alike; its diagonal is never read
    tol: float
    team: Team

    @property
    def step_tol(self) -> float:
        return step_tolerance(self.tol)

    def limits(self) -> Array:
        """Return L in full, with a zero diagonal."""
        full = np.broadcast_to(self.L, self.S.shape).copy()
        np.fill_diagonal(full, 0)
        return full

    def certify(self, W: Array, T: Precision, n_iter: int) -> Iterate:
        """Evaluate the primal at T and the dual near W, which may be in single precision."""
        p = len(self.S)
        is_sparse = p >= _TWO_THREADS_FROM and len(T.values) < _SPARSE_SHARE * p**2
        sides: list[Any] = [
            lambda: _certificate.primal(self.S, self.L, T.rows, T.columns, T.values, T.diagonal),
            partial(self._gap_by_residual if is_sparse else self._placed_dual, W, T),
        ]
        if p < _TWO_THREADS_FROM:
            primal, other = map(call, sides)
        else:
            is_long = p > _SLOW_FACTORISATION
            primal, other = interruptibly(lambda: self.team.map(call, sides), is_long=is_long)
        loss, penalty, log_det = primal
        objective = loss + penalty
        gap = other if is_sparse else objective - other
        if objective < np.inf and gap > p * self.tol:  # far off, W may be better as it stands
            gap = min(gap, objective - self.dual(W.astype(float, copy=False)))
        gap = max(0.0, gap / p) if objective < np.inf else np.inf
        return Iterate(W, T, loss=loss, penalty=penalty, log_det=log_det, gap=gap, n_iter=n_iter)

    def _placed_dual(self, W: Array, T: Precision) -> float:
        W = np.ascontiguousarray(W, float)
        return _certificate.dual(self.S, self.L, W, T.rows, T.columns, T.values)

    def _gap_by_residual(self, W: Array, T: Precision) -> float:
        """Bound the gap to `_placed_dual`, almost exactly; see sparse/certificate.py."""
        rows = T.tocsr()
        squares = _residual.trace_of_square(self.S, self.L, W, rows.indptr, rows.indices, rows.data)
        return gap_within(np.sqrt(np.maximum(squares, 0)))

    def clip(self, W: Array) -> Array:
        """Move W into the box, in place."""
        _certificate.clip(self.S, self.L, W)
        return W

    def dual(self, W: Array) -> float:
        """Evaluate the dual at the point of the box that is nearest to W."""
        return interruptibly(
            lambda: _certificate.dual(self.S, self.L, W, NO_ENTRIES, NO_ENTRIES, np.zeros(0)),
            is_long=len(W) > _SLOW_FACTORISATION,
        )


def log_det(matrix: Array) -> float:
    """Return the log determinant, or minus infinity unless the matrix is positive definite."""
    is_long = len(matrix) > _SLOW_FACTORISATION
    return interruptibly(lambda: _certificate.log_det(matrix.copy()), is_long=is_long)


def invert(matrix: Array) -> tuple[Array, float]:
    """Return the inverse, and what `log_det` would. If that is infinite there is no inverse."""
    inverse = matrix.copy()
    is_long = len(matrix) > _SLOW_INVERSE
    return inverse, interruptibly(lambda: _certificate.invert(inverse), is_long=is_long)


class BestIterate:
    """Keeps the best certified iterate, and tells when a solver has stopped improving on it."""

    def __init__(self, start: Iterate, patience: int) -> None:
        self._best = Iterate(start.W, start.T)
        self._stall = StallDetector(patience, required_ratio=_PROGRESS_RATIO, patience_grows=True)

    def has_stalled(self, iterate: Iterate) -> bool:
        checkpoint(iterate.gap)
        if iterate.gap <= self._best.gap:
            self._best = iterate
        return self._stall.has_stalled(iterate.gap, iterate.n_iter)

    def result(self, n_iter: int) -> Iterate:
        """Return the best iterate, or the start without a certificate if there was none."""
        return self._best._replace(n_iter=n_iter)
