"""What the solvers minimise, in the standardised weights."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gmstats.core.arrays import Array
from gmstats.crf.likelihood import Likelihood

FLOOR=[0.02,1]
DEFAULT_ITERATIONS = 20_000
_LARGEST_BLOCK = 150  # dense columns whose correlations the preconditioner takes in


class Linear(NamedTuple):
    """low <= matrix @ theta[columns] <= high"""

    columns: Array
    matrix: Array
    low: Array
    high: Array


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

    def smooth_part(self, theta: Array) -> tuple[float, Array]:
        loss, gradient = self.likelihood(theta)
        pull = self.ridge * theta
        gradient += pull
        return loss + pull @ theta / 2, gradient

    def rounding(self, value: float) -> float:
        """Objectives closer than this cannot be told apart."""
        return 3e-14 * (abs(value) + self.likelihood.rows_in_a_unit)


class Preconditioner:
    """A cheap stand-in for the Hessian where the objective was last evaluated.

    It is diagonal, except that each state has a full block for the dense columns if they are few.
    """

    def __init__(self, objective: Objective, *, with_blocks: bool = True, for_bound: bool = False) -> None:
        likelihood, is_free = objective.likelihood, objective.scale > 0
        matrix, variances = likelihood.matrix, likelihood.variances()
        weights = likelihood.units.per_row(likelihood.units.weights)
        typical = max(variances.sum() / weights.sum(), 1e-12)
        # Confident rows can lose their confidence within a step, so they keep some curvature.
        # The bound, which must hold for any step, leaves them nearly all of it.
        typical = max(typical, 0.5) if for_bound else typical
        variances += ((0.5 if for_bound else FLOOR[0]) * typical / variances.shape[1]) * weights[:, None]
        self.diagonal = np.empty(likelihood.size)
        unary, pairs = likelihood.split(self.diagonal)
        unary[: matrix.n_dense] = np.square(matrix.dense).T @ variances
        matrix.collect_sparse(variances, unary[matrix.n_dense :], likelihood.team, power=2)
        expected = likelihood.pair_scale()
        pairs[:] = FLOOR[1]*min(typical, 1) * (expected + 0.02 * expected.sum() / max(len(expected), 1))
        self.diagonal += objective.ridge + 1e-12 * typical
        self.inverse = is_free / self.diagonal
        self._blocks = None
        if with_blocks and 1 < matrix.n_dense <= _LARGEST_BLOCK and variances.shape[1] <= 100:
            ridge, free = (likelihood.split(part)[0][: matrix.n_dense].T for part in (objective.ridge, is_free))
            self._blocks = _invert_blocks(matrix.dense, variances, ridge, free)

    def __call__(self, gradient: Array) -> Array:
        result = self.inverse * gradient
        if self._blocks is not None:
            width, size, _ = self._blocks.shape
            head = gradient[: size * width].reshape(size, width).T
            result[: size * width] = (self._blocks @ head[:, :, None])[:, :, 0].T.ravel()
        return result


def _invert_blocks(dense: Array, variances: Array, ridge: Array, is_free: Array) -> Array:
    """One matrix a state. A sample of the rows is enough for a preconditioner."""
    stride = max(1, len(dense) // (200 * dense.shape[1]))
    exact = variances.T @ np.square(dense)
    rows = dense[::stride]
    blocks = np.array([(rows.T * own) @ rows for own in variances[::stride].T]) * stride
    diagonal = np.einsum("kii->ki", blocks)
    diagonal[:] = np.maximum(diagonal, exact) * (1 + 1e-9) + ridge
    root = np.where(is_free & (diagonal > 0), 1 / np.sqrt(np.maximum(diagonal, 1e-200)), 0)
    units = root[:, :, None] * root[:, None, :]
    blocks *= units
    diagonal[:] = 1
    return np.linalg.inv(blocks) * units
