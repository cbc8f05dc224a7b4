"""The logistic regression of each node on the others: losses, gradients and quadratic models."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gmstats.ising.data import Patterns
from gmstats.ising.solvers.kernels import _hessian, _hessian_free, _logistic
from gmstats.ising.solvers.quadratic_models import (
    LONG_SWEEP,
    HessianFreeModel,
    HessianModel,
    QuadraticModel,
)
from gmstats.support import limits
from gmstats.support.arrays import Array
from gmstats.support.parallel import Team, interruptibly

TILE = _logistic.TILE_NODES  # The kernels take this many nodes at once.

# The unit of work is a one in the data, for one tile.
_WORK_OF_A_ROW = 10  # This is its exponential and logarithm.
_WORTH_A_THREAD = 60_000  # Less work than this is done before another thread has woken.
_WORK_IN_A_PIECE = 20_000_000  # Ctrl-C is heard between pieces.

# Hessians pay unless they overflow the cache, and the rows are few for their width.
_CACHED_ENTRIES = 200_000
_ROWS_A_PREDICTOR = 5
_PADDING = 8.0  # A Hessian's rows are padded to whole registers, of at most this many entries.


class Point(NamedTuple):
    coef: Array
    losses: Array  # of each node
    gradient: Array


def count_tiles(n_nodes: int) -> int:
    return (n_nodes + TILE - 1) // TILE


class Regressions:
    """The regressions of a run of nodes.

    With eta = X @ coef, a node's loss is the mean of log(1 + exp(eta)) - y * eta. The second part
    is linear in the data's moments, so only the first needs a pass over the rows.
    """

    def __init__(self, data: Patterns, nodes: slice, team: Team) -> None:
        self.data = data
        self._moments = data.moments[:-1][nodes]
        self._total = float(data.counts.sum())
        n_nodes = len(self._moments)
        self._diagonal = np.arange(n_nodes), np.arange(data.n_nodes)[nodes]

        n_tiles = count_tiles(n_nodes)
        work_of_a_tile = len(data.ones) + _WORK_OF_A_ROW * len(data.counts)
        self._team = team if n_tiles * work_of_a_tile > _WORTH_A_THREAD else Team(1)
        tiles_a_thread = (n_tiles + self._team.size - 1) // self._team.size
        size = TILE * max(1, min(tiles_a_thread, _WORK_IN_A_PIECE // work_of_a_tile))
        self._pieces = [slice(first, first + size) for first in range(0, n_nodes, size)]

    def _losses(self, coef: Array, softplus: Array) -> Array:
        return softplus / self._total - np.einsum("ij,ij->i", coef, self._moments)

    def evaluate(self, coef: Array) -> Point:
        data = self.data
        softplus = np.empty(len(coef))
        gradient = np.empty(coef.shape)

        def job(nodes: slice) -> None:
            _logistic.evaluate(
                data.starts,
                data.ones,
                data.counts,
                coef=coef[nodes],
                softplus=softplus[nodes],
                expected=gradient[nodes],
            )

        self._team.map(job, self._pieces)
        gradient *= 1 / self._total
        gradient -= self._moments
        gradient[self._diagonal] = 0  # no node predicts itself
        return Point(coef, self._losses(coef, softplus), gradient)

    def fit_intercepts(self, coef: Array) -> Array:
        """Refit the last column in place, with the rest held, and return the losses."""
        data = self.data
        softplus = np.empty(len(coef))
        totals = self._moments[:, -1] * self._total

        def job(nodes: slice) -> None:
            _logistic.fit_intercepts(
                data.starts,
                data.ones,
                data.counts,
                totals=totals[nodes],
                coef=coef[nodes],
                softplus=softplus[nodes],
            )

        self._team.map(job, self._pieces)
        return self._losses(coef, softplus)

    def quickest_model(self, coef: Array, working: Array, is_symmetric: bool) -> QuadraticModel:
        """Return the quadratic model at `coef`, in whichever form is quicker to minimise."""
        sizes = working.sum(axis=1).astype(float)
        n_entries = sizes @ sizes
        has_few_rows = len(self.data.counts) * sizes.sum() < _ROWS_A_PREDICTOR * n_entries
        if n_entries > _CACHED_ENTRIES and has_few_rows:
            return self.hessian_free_model(coef, working, is_symmetric)
        return self.hessian_model(coef, working, is_symmetric)

    def hessian_model(self, coef: Array, working: Array, is_symmetric: bool) -> HessianModel:
        data = self.data
        n_bytes = 8.0 * ((working.sum(axis=1) + _PADDING) ** 2).sum()
        limits.require_memory(n_bytes, "The Hessians of so dense a network", "Use a larger lambda.")
        hessians = _hessian.Hessians(working.view(np.uint8), is_symmetric)

        def job(first: int) -> None:
            hessians.fill(
                data.starts, data.ones, data.counts, coef=coef, first=first, factor=1 / self._total
            )

        self._team.map(job, range(0, len(coef), TILE))
        return HessianModel(hessians, working, is_symmetric)

    def hessian_free_model(
        self, coef: Array, working: Array, is_symmetric: bool
    ) -> HessianFreeModel:
        X, shares = self._dense_rows
        return interruptibly(
            lambda: HessianFreeModel(X, shares, coef, working, is_symmetric),
            is_long=working.sum() * len(self.data.counts) > LONG_SWEEP,
        )

    @cached_property
    def _dense_rows(self) -> tuple[Array, Array]:
        """The predictors by rows, and each row's share of the counts, padded to whole runs."""
        data = self.data
        n_rows = len(data.counts)
        padding = -n_rows % _hessian_free.ROWS_IN_A_RUN
        X = _hessian_free.zeros(data.n_nodes + 1, n_rows + padding)
        X[data.ones, np.repeat(np.arange(n_rows), np.diff(data.starts))] = 1
        return X, np.pad(data.counts / self._total, (0, padding)).astype(np.float32)
