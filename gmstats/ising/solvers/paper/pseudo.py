"""The pseudo-likelihood by diagonal steps: Höfling and Tibshirani's (2009) Algorithms 1 and 2.

The local approximation (their section 3.1) is a quadratic with the gradient and only the diagonal
of the Hessian, so soft thresholding finds its penalised minimum.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import expit

from gmstats.ising.data import Patterns
from gmstats.ising.solvers.paper import descent
from gmstats.ising.solvers.paper.descent import Point
from gmstats.ising.solvers.regressions import Regressions
from gmstats.ising.solvers.solution import Solution
from gmstats.support.arrays import Array, soft_threshold
from gmstats.support.parallel import Team

DEFAULT_ITERATIONS = 20_000  # Strongly tied variables take thousands of diagonal steps.
_LEAST_CURVATURE = 1e-10  # Where the data separate, the true curvature vanishes.


class PseudoLikelihood:
    """Half the negative pseudo-likelihood, which puts its penalty on the likelihood's scale."""

    def __init__(self, data: Patterns, team: Team) -> None:
        self.data = data
        self._regressions = Regressions(data, slice(None), team)
        shape = (len(data.counts), data.n_nodes + 1)
        self._rows = sparse.csr_array((np.ones(len(data.ones)), data.ones, data.starts), shape)
        self._shares = data.counts[:, None] / data.counts.sum()

    def at(self, coef: Array, penalty: Array) -> Point:
        by_node = self._regressions.evaluate(coef)
        return Point(coef, float(by_node.losses.sum()) / 2, _by_parameter(by_node.gradient))

    def curvatures(self, coef: Array) -> Array:
        """Return the diagonal of the Hessian, laid out as the parameters are."""
        chances = expit(self._rows @ coef.T)
        variances = self._shares * chances * (1 - chances)
        return np.maximum(_by_parameter((self._rows.T @ variances).T), _LEAST_CURVATURE)

    def local_minimum(self, point: Point, penalty: Array) -> Array:
        return diagonal_step(point, self.curvatures(point.coef), penalty)

    def solve(self, start: Array, penalty: Array, tol: float, max_iter: int | None) -> Solution:
        """Return the fit, with the loss and objective of the whole pseudo-likelihood."""
        half = descent.minimise(
            self, start, penalty, tol=tol, max_iter=max_iter or DEFAULT_ITERATIONS
        )
        return replace(half, loss=2 * half.loss, objective=2 * half.objective)


def diagonal_step(point: Point, curvatures: Array, penalty: Array) -> Array:
    """Take each parameter's Newton step as if the others stood still, and soft-threshold it."""
    return soft_threshold(point.coef - point.gradient / curvatures, penalty / curvatures)


def _by_parameter(by_node: Array) -> Array:
    """Halve the regressions' derivatives, and add the two that belong to each coupling."""
    halves = by_node / 2
    halves[:, :-1] = halves[:, :-1] + halves[:, :-1].T
    return halves
