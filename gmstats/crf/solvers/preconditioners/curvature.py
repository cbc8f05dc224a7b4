"""Roughly the diagonal of the Hessian, on which every preconditioner builds."""

from typing import NamedTuple

import numpy as np

from gmstats.crf.objective.likelihood import Likelihood
from gmstats.crf.objective.penalised import Objective
from gmstats.support.arrays import Array

# Confident rows can lose their confidence within a step, and unseen pairs can become likely. So
# each keeps this share of the typical curvature.
FLOOR = 0.02
_TINY = 1e-12  # This keeps every curvature positive when the labels are separated.

_GAIN_POWER = 0.6  # At 0 a step is divided by the whole diagonal, and at 1 by none of its excess.
_LEVELS_FOR_A_MEDIAN = 300  # A sample of this many places the median well enough.
_LARGEST_SINGLE = 1e30


class Variances(NamedTuple):
    cells: Array  # each row's count times p (1 - p), for each state
    typical: float  # of a row, summed over its states

    def shared(self) -> "Variances":
        """Return one column of variances that serves all the states."""
        return self._replace(cells=self.cells.mean(axis=1)[:, None])


class Diagonal(NamedTuple):
    """The diagonal preconditioner gain / curvature."""

    gain: Array  # 0 where the weight is fixed
    curvature: Array  # with the ridge


def variances_of(likelihood: Likelihood, floor: float = FLOOR, least: float = _TINY) -> Variances:
    """Return the variances at the last evaluation, raised by `floor` times the typical one.

    The typical one is taken to be at least `least`.
    """
    cells = likelihood.variances()
    counts = likelihood.row_counts
    typical = max(cells.sum() / counts.sum(), least)
    cells += floor * typical / cells.shape[1] * counts[:, None]
    return Variances(cells, typical)


def of_loss(likelihood: Likelihood, variances: Variances) -> Array:
    """Return each weight's curvature without the ridge: (X**2).T @ variances, and the pairs'."""
    matrix = likelihood.matrix
    by_term = np.empty((matrix.n_columns, variances.cells.shape[1]))
    by_term[: matrix.n_dense] = matrix.dense_squares(variances.cells)
    matrix.collect_sparse(variances.cells, by_term[matrix.n_dense :], likelihood.team, power=2)
    squares = likelihood.pair_squares()
    floor = FLOOR * squares.sum() / max(len(squares), 1)

    curvature = np.empty(likelihood.size)
    unary, pairs = likelihood.split(curvature)
    unary[:] = by_term
    pairs[:] = min(variances.typical, 1) * (squares + floor)
    curvature += _TINY * variances.typical
    return curvature


def gain_of(objective: Objective, curvature: Array, power: float = _GAIN_POWER) -> Array:
    """Return factors that lengthen the steps of weights with more than the median curvature.

    Factors overlap (every one spans the intercept), and where their levels cancel only the ridge
    curves. Dividing by the whole diagonal would make those directions crawl.
    """
    likelihood = objective.likelihood
    if not (likelihood.matrix.sparse.shape[1] and objective.ridge.any()):
        return np.ones(len(curvature))
    levels = likelihood.by_term(curvature)[likelihood.matrix.n_dense :]
    median = np.median(levels[:: len(levels) // _LEVELS_FOR_A_MEDIAN + 1])
    ratios = (curvature / median).clip(1, _LARGEST_SINGLE)
    return ratios.astype(np.float32) ** power  # several times as quick in single precision


def diagonal_of(objective: Objective, shared: Variances) -> Diagonal:
    """Return a diagonal in which the states of a term have one value.

    That keeps steps off the direction that moves them all alike, and changes no probability.
    """
    curvature = of_loss(objective.likelihood, shared) + objective.ridge
    return Diagonal(gain=objective.is_free * gain_of(objective, curvature), curvature=curvature)
