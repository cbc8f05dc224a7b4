"""A cheap stand-in for the Hessian, where the objective was last evaluated."""

import numpy as np

from gmstats.core.arrays import Array
from gmstats.crf.objective import Objective

_LARGEST_BLOCK = 150  # dense columns whose correlations are taken in
_MOST_BLOCKS = 100


class Preconditioner:
    """Diagonal, except that each state has a full block for the dense columns if they are few.

    The states of a term share one value, which keeps steps off the direction that moves them all
    alike and changes no probability.
    """

    def __init__(
        self, objective: Objective, *, with_blocks: bool = True, for_bound: bool = False
    ) -> None:
        likelihood, is_free = objective.likelihood, objective.scale > 0
        matrix, variances = likelihood.matrix, likelihood.variances()
        n_dense, width = matrix.n_dense, variances.shape[1]
        weights = likelihood.units.per_row(likelihood.units.weights)
        typical = max(variances.sum() / weights.sum(), 0.5 if for_bound else 1e-12)
        # Confident rows can lose their confidence within a step, so they keep some curvature.
        # The bound, which must hold for any step, leaves them nearly all of it.
        variances += (0.5 if for_bound else 0.02) * typical / width * weights[:, None]
        by_row = variances.mean(axis=1, keepdims=True)
        by_term = np.empty((matrix.n_columns, 1))
        by_term[:n_dense] = np.square(matrix.dense).T @ by_row
        matrix.collect_sparse(by_row, by_term[n_dense:], likelihood.team, power=2)
        expected = likelihood.pair_scale()
        on_pairs = min(typical, 1) * (expected + 0.02 * expected.sum() / max(len(expected), 1))
        diagonal = np.concatenate([np.repeat(by_term, width), on_pairs])
        diagonal += objective.ridge + 1e-12 * typical
        damping = np.ones(len(diagonal))
        if matrix.sparse.shape[1] and objective.ridge.any():
            # Factors overlap (every one spans the intercept), and where their levels cancel only
            # the ridge curves. Scaling by the whole diagonal would make those directions crawl.
            usual = np.median(diagonal[n_dense * width : likelihood.n_unary : width])
            damping = np.maximum(diagonal / usual, 1) ** 0.6
        self.inverse = is_free * damping / diagonal
        self._blocks = np.zeros((width, 0, 0))
        if with_blocks and 1 < n_dense <= _LARGEST_BLOCK and width <= _MOST_BLOCKS:
            ridge, gain = (
                likelihood.split(part)[0][:n_dense].T
                for part in (objective.ridge, is_free * damping)
            )
            self._blocks = _invert_blocks(matrix.dense, variances, ridge, np.sqrt(gain))
        self.head_size = width * self._blocks.shape[1]

    def head(self, gradient: Array) -> Array:
        """The first `head_size` entries of the preconditioned gradient."""
        by_state = gradient[: self.head_size].reshape(-1, len(self._blocks)).T
        return (self._blocks @ by_state[:, :, None])[:, :, 0].T.ravel()

    def __call__(self, gradient: Array) -> Array:
        result = self.inverse * gradient
        result[: self.head_size] = self.head(gradient)
        return result


def _invert_blocks(dense: Array, variances: Array, ridge: Array, gain: Array) -> Array:
    """One matrix a state, zero where the gain is. A sample of the rows is enough."""
    stride = max(1, len(dense) // (200 * dense.shape[1]))
    rows = dense[::stride]
    blocks = np.array([(rows.T * own) @ rows for own in variances[::stride].T]) * stride
    diagonal = np.einsum("kii->ki", blocks)
    diagonal[:] = np.maximum(diagonal, variances.T @ np.square(dense)) * (1 + 1e-9) + ridge
    root = ((gain > 0) & (diagonal > 0)) / np.sqrt(np.maximum(diagonal, 1e-200))
    blocks *= root[:, :, None] * root[:, None, :]
    diagonal[:] = 1
    root *= gain
    return np.linalg.inv(blocks) * root[:, :, None] * root[:, None, :]
