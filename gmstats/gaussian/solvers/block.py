"""One block's problem, as every solver sees it, and its certificate.

The diagonal penalty and tau are already added to S, since both only multiply the diagonal of T.
"""

from typing import NamedTuple

import numpy as np

from gmstats.gaussian.solvers.kernels import _certificate
from gmstats.support.arrays import Array
from gmstats.support.parallel import Team, checkpoint, interruptibly

_LARGE = 400  # from here two factorisations are worth two threads
_SLOW = 2500  # from here one takes long enough to delay Ctrl-C
NO_ENTRIES = np.zeros(0, np.int64)


class Precision(NamedTuple):
    """A symmetric matrix: its non-zero entries above the diagonal, and the diagonal."""

    rows: Array
    columns: Array
    values: Array
    diagonal: Array

    @classmethod
    def of_diagonal(cls, diagonal: Array) -> "Precision":
        return cls(NO_ENTRIES, NO_ENTRIES, np.zeros(0), diagonal)

    @classmethod
    def of_matrix(cls, matrix: Array) -> "Precision":
        rows, columns = np.array(np.nonzero(np.triu(matrix, 1)), np.int64)
        return cls(rows, columns, matrix[rows, columns], matrix.diagonal().copy())

    def toarray(self) -> Array:
        matrix = np.diag(self.diagonal)
        matrix[self.rows, self.columns] = matrix[self.columns, self.rows] = self.values
        return matrix

    def scaled(self, factors: Array) -> "Precision":
        values = self.values * factors[self.rows] * factors[self.columns]
        return Precision(self.rows, self.columns, values, self.diagonal * factors**2)


class Iterate(NamedTuple):
    """A primal and a dual point, and what is known about them."""

    W: Array
    T: Precision
    loss: float = np.inf
    penalty: float = 0.0
    log_det: float = -np.inf  # of T
    gap: float = np.inf  # for each variable
    n_iter: int = 0


def step_tolerance(tol: float) -> float:
    """The gap is quadratic in the error, so the entries get a tolerance of their own."""
    return max(tol**0.75, 1e-14)


def is_well_scaled(variances: Array) -> bool:
    return bool(variances.min() > 0.25 and variances.max() < 4)


class Block(NamedTuple):
    S: Array
    L: Array  # square, or one row if all are alike; its diagonal is never read
    tol: float
    team: Team

    @property
    def step_tol(self) -> float:
        return step_tolerance(self.tol)

    def limits(self) -> Array:
        """L in full, with a zero diagonal."""
        full = np.broadcast_to(self.L, self.S.shape).copy()
        np.fill_diagonal(full, 0)
        return full

    def certify(self, W: Array, T: Precision, n_iter: int) -> Iterate:
        S, L, p = self.S, self.L, len(self.S)
        if p < _LARGE:
            primal, dual = _certificate.primal(S, L, *T), _certificate.dual(S, L, W, *T[:3])
        else:
            sides = [
                lambda: _certificate.primal(S, L, *T),
                lambda: _certificate.dual(S, L, W, *T[:3]),
            ]
            primal, dual = interruptibly(
                lambda: self.team.map(lambda side: side(), sides), is_long=p > _SLOW
            )
        objective = primal[0] + primal[1]
        if np.inf > objective > dual + p * self.tol:  # far off, W may be better as it stands
            dual = max(dual, self.dual(W))
        return Iterate(W, T, *primal, max(0.0, (objective - dual) / p), n_iter)

    def clip(self, W: Array) -> Array:
        """Move W into the box, in place."""
        _certificate.clip(self.S, self.L, W)
        return W

    def dual(self, W: Array) -> float:
        return interruptibly(
            lambda: _certificate.dual(self.S, self.L, W, NO_ENTRIES, NO_ENTRIES, np.zeros(0)),
            is_long=len(W) > _SLOW,
        )


def log_det(matrix: Array) -> float:
    """Minus infinity unless the matrix is positive definite."""
    return interruptibly(lambda: _certificate.log_det(matrix.copy()), is_long=len(matrix) > _SLOW)


def invert(matrix: Array) -> tuple[Array, float]:
    """The inverse, which is meaningless if the log determinant is minus infinity, and that."""
    inverse = matrix.copy()
    return inverse, interruptibly(lambda: _certificate.invert(inverse), is_long=len(matrix) > 1800)


class Progress:
    """Keeps the best certified iterate, and tells when a solver has stopped improving on it."""

    def __init__(self, patience: int) -> None:
        self.best: Iterate | None = None
        self._patience = patience
        self._mark, self._marked_at = np.inf, 0

    def has_stalled(self, iterate: Iterate) -> bool:
        checkpoint(iterate.gap)
        if self.best is None or iterate.gap <= self.best.gap:
            self.best = iterate
        if iterate.gap < 0.7 * self._mark:
            self._mark, self._marked_at = iterate.gap, iterate.n_iter
        return iterate.n_iter - self._marked_at > max(self._patience, self._marked_at)

    def result(self, n_iter: int) -> Iterate:
        assert self.best is not None
        return self.best._replace(n_iter=n_iter)
