"""The unpenalised Gaussian fit on a small graph by Newton's method, which leaves its Hessian.

A graph has no such fit if the loss ``-log det T + tr(S T)`` is unbounded below on it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from gmstats.support import limits
from gmstats.support.arrays import Array
from gmstats.support.parallel import checkpoint

# A fit ends when half its squared Newton decrement, which is about its excess loss, is below this.
_TOLERANCE = 1e-13
# Near a singular matrix rounding error stops the steps sooner. Such a fit must get this far.
_STALLED_TOLERANCE = 1e-8
# Where there is no optimum, each step doubles some weight. A fit that has one takes about five.
_MOST_NEWTON_STEPS = 60
_SUFFICIENT_DECREASE = 0.25  # Armijo's share of the decrease that the slope promises
_SHORTEST_STEP = 1e-6


class Pairs(NamedTuple):
    """Positions in the upper triangle of a matrix."""

    rows: Array
    columns: Array

    def take(self, members: Array | slice) -> Pairs:
        return Pairs(self.rows[members], self.columns[members])


class GraphFit(NamedTuple):
    """The maximum-likelihood estimate on one graph."""

    is_free: Array  # True in the upper triangle for the edges, and on the diagonal
    T: Array
    W: Array  # the inverse of T
    loss: float
    hessian_root: Array  # the lower Cholesky factor of `curvature` among the free entries


def curvature(W: Array, first: Pairs, second: Pairs) -> Array:
    """Return half the Hessian, where each parameter is added to an entry and to its mirror."""
    # Columns are picked first, from the small matrix, so that the large ones gather whole rows.
    at_rows = W.take(second.rows, axis=1)
    at_columns = W.take(second.columns, axis=1)
    hessian = at_rows[first.rows] * at_columns[first.columns]
    hessian += at_columns[first.rows] * at_rows[first.columns]
    return hessian


def maximise(S: Array, is_free: Array, T: Array) -> GraphFit | None:
    """Fit one graph by Newton's method from T, or return None if it has no optimum."""
    free = Pairs(*np.nonzero(is_free))
    limits.require_memory(
        40.0 * len(free.rows) ** 2,
        f"A stepwise search among {len(free.rows) - len(S):,} edges",
        "Use refit=True without stepwise.",
    )
    loss = _loss(S, T)
    for _ in range(_MOST_NEWTON_STEPS):
        checkpoint()
        try:
            W = np.linalg.inv(T)
        except np.linalg.LinAlgError:
            return None
        root, has_failed = lapack.dpotrf(curvature(W, free, free).T, lower=True, overwrite_a=True)
        if has_failed:
            return None
        residuals = (W - S)[free]
        step, _ = lapack.dpotrs(root, residuals, lower=True)
        excess = float(residuals @ step)
        if excess < _TOLERANCE:
            return GraphFit(is_free, T, W, loss, root)
        upper = np.zeros(T.shape)
        upper[free] = step
        direction = upper + upper.T
        length = 1.0
        while (trial := _loss(S, T + length * direction)) > (
            loss - _SUFFICIENT_DECREASE * length * 2 * excess
        ):
            if excess < _STALLED_TOLERANCE:
                return GraphFit(is_free, T, W, loss, root)
            length /= 2
            if length < _SHORTEST_STEP:
                return None
        T = T + length * direction
        loss = trial
    return None


def _loss(S: Array, T: Array) -> float:
    root, has_failed = lapack.dpotrf(T, lower=True)
    if has_failed:
        return np.inf
    return float(np.vdot(S, T) - 2 * np.log(root.diagonal()).sum())
