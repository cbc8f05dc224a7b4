"""The logistic regression of each node on the others, and Newton steps for them."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from gmstats.ising.data import Patterns
from gmstats.ising.solvers.curvature import LONG_SWEEP, Curvature, Unformed
from gmstats.ising.solvers.kernels import _hessian, _hessian_free, _logistic
from gmstats.support import limits
from gmstats.support.arrays import Array
from gmstats.support.parallel import Team, interruptibly

TILE = _logistic.TILE_NODES
_WORTH_A_THREAD = 60_000  # ones in the data, times tiles
_WORK_IN_A_PIECE = 20_000_000
_CACHED_ENTRIES, _ROWS_A_PREDICTOR = 200_000, 5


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

    def curvature(self, coef: Array, working: Array, is_symmetric: bool) -> Curvature:
        size = 8.0 * ((working.sum(axis=1) + 8.0) ** 2).sum()
        limits.require_memory(size, "The Hessians of so dense a network", "Use a larger lambda.")
        hessians = _hessian.Hessians(working.view(np.uint8), is_symmetric)
        self._team.map(
            lambda first: hessians.fill(*self._rows, coef, first, 1 / self._total),
            range(0, len(coef), TILE),
        )
        return Curvature(hessians, working, is_symmetric)

    def unformed(self, coef: Array, working: Array, is_symmetric: bool) -> Unformed:
        build = partial(Unformed, *self._dense, coef, working, is_symmetric)
        return interruptibly(build, is_long=working.sum() * len(self.data.weights) > LONG_SWEEP)

    def quickest_model(
        self, coef: Array, working: Array, is_symmetric: bool
    ) -> Curvature | Unformed:
        """Hessians pay, unless they overflow the cache and the rows are few for their width."""
        sizes = working.sum(axis=1).astype(float)
        entries, n_rows = sizes @ sizes, len(self.data.weights)
        is_bulky = entries > _CACHED_ENTRIES and _ROWS_A_PREDICTOR * entries > n_rows * sizes.sum()
        build = self.unformed if is_bulky else self.curvature
        return build(coef, working, is_symmetric)

    @cached_property
    def _dense(self) -> tuple[Array, Array]:
        starts, ones, weights = self._rows
        n = len(weights)
        X = _hessian_free.zeros(self.data.n_nodes + 1, n + -n % _hessian_free.ROWS_IN_A_RUN)
        X[ones, np.repeat(np.arange(n), np.diff(starts))] = 1
        return X, np.pad(weights / self._total, (0, X.shape[1] - n)).astype(np.float32)
