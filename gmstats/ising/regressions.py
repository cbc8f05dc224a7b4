"""The logistic regression of each node on the others, and Newton steps for them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gmstats.core import limits
from gmstats.core.arrays import Array
from gmstats.core.parallel import Team
from gmstats.ising import _hessian, _logistic
from gmstats.ising.data import Patterns

TILE = _logistic.TILE_NODES
_WORTH_A_THREAD = 60_000  # ones in the data, times tiles
_WORK_IN_A_PIECE = 20_000_000


class Point(NamedTuple):
    coef: Array  # one row a node; the last column is the intercept
    losses: Array
    gradient: Array


class Regressions:
    """The regressions of a run of nodes."""

    def __init__(self, data: Patterns, nodes: slice, team: Team) -> None:
        self.data, self.nodes = data, nodes
        self._moments = data.moments[:-1][nodes]
        self._rows = data.starts, data.ones, data.weights
        self._total = float(data.weights.sum())
        n_nodes = len(self._moments)
        self._own = np.arange(n_nodes), np.arange(data.n_nodes)[nodes]
        n_tiles, work = -(-n_nodes // TILE), len(data.ones) + 10 * len(data.weights)
        self._team = team if n_tiles * work > _WORTH_A_THREAD else Team(1)
        step = TILE * max(1, min(-(-n_tiles // self._team.size), _WORK_IN_A_PIECE // work))
        self._pieces = [slice(first, first + step) for first in range(0, n_nodes, step)]

    def _each_piece(self, job: Callable[[slice], None]) -> None:
        self._team.map(job, self._pieces)

    def _losses(self, coef: Array, softplus: Array) -> Array:
        return softplus / self._total - np.einsum("ij,ij->i", coef, self._moments)

    def evaluate(self, coef: Array) -> Point:
        softplus, gradient = np.empty(len(coef)), np.empty(coef.shape)
        self._each_piece(
            lambda own: _logistic.evaluate(*self._rows, coef[own], softplus[own], gradient[own])
        )
        gradient *= 1 / self._total
        gradient -= self._moments
        gradient[self._own] = 0
        return Point(coef, self._losses(coef, softplus), gradient)

    def fit_intercepts(self, coef: Array) -> Array:
        """Refit the last column in place, with the rest held; return the losses."""
        softplus, totals = np.empty(len(coef)), self._moments[:, -1] * self._total
        self._each_piece(
            lambda own: _logistic.fit_intercepts(*self._rows, totals[own], coef[own], softplus[own])
        )
        return self._losses(coef, softplus)

    def curvature(self, coef: Array, working: Array, is_symmetric: bool) -> "Curvature":
        size = 8.0 * ((working.sum(axis=1) + 8.0) ** 2).sum()
        limits.require_memory(size, "The Hessians of so dense a network", "Use a larger lambda.")
        hessians = _hessian.Hessians(working.view(np.uint8), is_symmetric)
        self._team.map(
            lambda first: hessians.fill(*self._rows, coef, first, 1 / self._total),
            range(0, len(coef), TILE),
        )
        return Curvature(hessians, working, is_symmetric)


class Curvature:
    """A quadratic model of the summed losses over a working set.

    Its vectors have one entry a variable: a coefficient, or an edge's two equal ones.
    """

    def __init__(self, hessians: _hessian.Hessians, working: Array, is_symmetric: bool) -> None:
        self._hessians, self.working = hessians, working
        nodes, predictors, _, mirror = np.asarray(hessians.variables).T
        width = working.shape[1]
        self.cells = nodes * width + predictors
        self._is_edge = mirror >= 0
        self._mirrors = (predictors * width + nodes)[self._is_edge] if is_symmetric else None
        self._no_correction = np.zeros((len(nodes), 0)), np.zeros(0)

    def gather(self, matrix: Array) -> Array:
        """Sum a gradient, or a penalty, over each variable's coefficients."""
        values = matrix.take(self.cells)
        if self._mirrors is not None:
            values[self._is_edge] += matrix.take(self._mirrors)
        return values

    def scatter(self, values: Array) -> Array:
        matrix = np.zeros(self.working.shape)
        matrix.put(self.cells, values)
        if self._mirrors is not None:
            matrix.put(self._mirrors, values[self._is_edge])
        return matrix

    def centred(self, values: Array, *, is_gradient: bool) -> Array:
        converted = values.copy()
        self._hessians.convert(converted, -1 if is_gradient else 1, is_gradient)
        return converted

    def product(self, centred_step: Array) -> Array:
        return self._hessians.product(centred_step)

    def minimiser(
        self,
        x: Array,
        gradient: Array,
        penalty: Array,
        tolerance: float,
        correction: tuple[Array, Array] | None = None,
    ) -> Array:
        """The minimum of the model around x plus penalty @ |x|."""
        target, slope = x.copy(), self.centred(gradient, is_gradient=True)
        self._hessians.descend(
            target, slope, penalty, tolerance, *correction or self._no_correction
        )
        step = target - x
        self._hessians.convert(step, -1, False)
        return np.where(penalty > 0, target, x + step)
