"""What the solvers minimise, in the standardised weights."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gmstats.crf.objective.likelihood import Likelihood
from gmstats.crf.solvers import _secants
from gmstats.support.arrays import Array

DEFAULT_ITERATIONS = 20_000


class Linear(NamedTuple):
    """low <= matrix @ theta[columns] <= high"""

    columns: Array
    matrix: Array
    low: Array
    high: Array


class Point(NamedTuple):
    """The smooth part of the objective somewhere, and the certificate if there is no other part."""

    theta: Array
    value: float
    gradient: Array
    violation: float


class Result(NamedTuple):
    theta: Array
    trace: list[float]
    optimality: float
    n_iter: int


@dataclass(frozen=True)
class Objective:
    """likelihood + ridge @ theta^2 / 2 + lasso @ |theta|, within limits."""

    likelihood: Likelihood
    ridge: Array
    scale: Array  # turns a gradient into the certificate; 0 where the weight is fixed at zero
    lasso: Array | None = None
    box: tuple[Array, Array] | None = None
    linear: Linear | None = None

    @property
    def is_smooth(self) -> bool:
        return self.lasso is None and self.box is None and self.linear is None

    def at(self, theta: Array) -> Point:
        loss, gradient = self.likelihood(theta)
        penalty, violation = _secants.add_ridge(gradient, theta, self.ridge, self.scale)
        return Point(theta, loss + penalty, gradient, violation)

    def rounding(self, value: float) -> float:
        """Objectives closer than this cannot be told apart."""
        return 3e-14 * (abs(value) + self.likelihood.rows_in_a_unit)


class Watch:
    """Says when a solver should stop: at the tolerance, at the limit, or once it has stalled."""

    def __init__(self, tol: float, max_iter: int) -> None:
        self._tol, self._max_iter = tol, max_iter
        self._lowest, self._lowest_at = np.inf, 0

    def is_over(self, violation: float, n_iter: int) -> bool:
        if violation < self._lowest:
            self._lowest, self._lowest_at = violation, n_iter
        patience = 1000 if self._lowest > 1e-13 else 20  # that low, it is rounding error
        return violation <= self._tol or n_iter >= min(self._max_iter, self._lowest_at + patience)
