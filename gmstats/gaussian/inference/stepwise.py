"""The stepwise search among Gaussian graphs, which refits only the moves that may be the best.

The loss ``-log det T + tr(S T)`` is self-concordant (Nesterov 2004, "Introductory Lectures on Convex
Optimization", section 4.1). So the score statistic of an addition bounds its gain from above, and
the Wald statistic of a removal bounds its cost from below. Moves are refitted in the order of
those bounds until no other can win, so each step is the one that refitting every move would take.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import linalg

from gmstats.support import limits
from gmstats.support.arrays import Array
from gmstats.support.errors import OutOfReach
from gmstats.support.parallel import checkpoint

if TYPE_CHECKING:
    from gmstats.gaussian.problem import GaussianProblem
    from gmstats.network.model import Network

# A fit ends when half its squared Newton decrement, which is about its excess loss, is below this.
_TOLERANCE = 1e-13
# Near a singular matrix rounding error stops the steps sooner. Such a fit must get this far.
_STALLED_TOLERANCE = 1e-8
# Where there is no optimum, each step doubles some weight. A fit that has one takes about five.
_MOST_NEWTON_STEPS = 60
_SUFFICIENT_DECREASE = 0.25  # Armijo's share of the decrease that the slope promises
_SHORTEST_STEP = 1e-6
_LEAST_GAIN = 1e-11  # A smaller fall of the loss may be rounding error, and must not cause a cycle.
_PAIRS_IN_BLOCK = 512  # The score statistics are formed for this many pairs at a time.


class Pairs(NamedTuple):
    """Positions in the upper triangle of a matrix."""

    rows: Array
    columns: Array

    def take(self, members: Array | slice) -> Pairs:
        return Pairs(self.rows[members], self.columns[members])


class _Fit(NamedTuple):
    """The maximum-likelihood estimate on one graph."""

    is_free: Array  # True in the upper triangle for the edges, and on the diagonal
    T: Array
    W: Array  # the inverse of T
    loss: float
    hessian_root: Array  # the lower Cholesky factor of `_curvature` among the free entries


def search(problem: GaussianProblem, start: Network, edge_cost: float) -> tuple[Array, Array]:
    """Return the sources and targets of the graph at which the search from this refit ends."""
    nodes = problem.metadata.non_constant
    sources, targets, _ = start._edge_arrays()
    if len(nodes) < 2:
        return sources, targets
    covariance = problem.covariance.block(np.arange(len(nodes)))
    spread = np.sqrt(covariance.diagonal())
    S = covariance / np.outer(spread, spread)
    is_free = np.eye(len(nodes), dtype=bool)
    is_free[np.searchsorted(nodes, sources), np.searchsorted(nodes, targets)] = True
    is_movable = np.zeros_like(is_free)
    movable_sources, movable_targets = problem.penalised_pairs()
    is_movable[np.searchsorted(nodes, movable_sources), np.searchsorted(nodes, movable_targets)] = 1

    fit = _maximise(S, is_free, T=np.eye(len(nodes)))
    if fit is None:
        raise OutOfReach(
            "The best graph on the path is too near to having no unpenalised fit for a stepwise "
            "search to start from it. Use 'ebic' with a larger gamma."
        )
    while (better := _best_move(S, fit, is_movable, edge_cost / problem.n_obs)) is not None:
        fit = better
    rows, columns = np.nonzero(np.triu(fit.is_free, 1))
    return nodes[rows], nodes[columns]


def _best_move(S: Array, fit: _Fit, is_movable: Array, edge_cost: float) -> _Fit | None:
    """Return the fit after the move that gains most, or None if none gains."""
    gain_bounds = np.full(S.shape, -np.inf)
    removals = Pairs(*np.nonzero(is_movable & fit.is_free))
    gain_bounds[removals] = edge_cost - _least_rises(fit)[removals]
    # The variance of a score is least when all other pairs are free. That rules out most cheaply.
    variances = np.outer(fit.T.diagonal(), fit.T.diagonal())
    may_gain = _most_fall(np.abs(S - fit.W) * np.sqrt(2 * variances)) > edge_cost
    additions = Pairs(*np.nonzero(is_movable & ~fit.is_free & may_gain))
    gain_bounds[additions] = _most_fall(_decrements(S, fit, additions)) - edge_cost

    moves = Pairs(*np.nonzero(gain_bounds > 0))
    best = None
    best_gain = _LEAST_GAIN
    for move in np.argsort(-gain_bounds[moves], kind="stable"):
        row = moves.rows[move]
        column = moves.columns[move]
        if gain_bounds[row, column] <= best_gain:
            break
        if (moved := _refit_move(S, fit, row, column)) is None:
            continue
        saving = edge_cost if fit.is_free[row, column] else -edge_cost
        if (gain := fit.loss - moved.loss + saving) > best_gain:
            best = moved
            best_gain = gain
    return best


def _most_fall(decrements: Array) -> Array:
    """Bound the fall of the loss from points with these Newton decrements."""
    bounds = np.full(decrements.shape, np.inf)
    is_bounded = decrements < 1
    bounds[is_bounded] = -decrements[is_bounded] - np.log1p(-decrements[is_bounded])
    return bounds


def _least_rises(fit: _Fit) -> Array:
    """Bound the rise of the loss when a free entry is held at 0, for each such entry."""
    free = Pairs(*np.nonzero(fit.is_free))
    inverse_root, _ = linalg.lapack.dtrtri(fit.hessian_root, lower=True)
    variances = np.square(inverse_root).sum(axis=0) / 2
    distances = np.zeros(fit.T.shape)
    distances[free] = np.abs(fit.T[free]) / np.sqrt(variances)
    return distances - np.log1p(distances)


def _decrements(S: Array, fit: _Fit, pairs: Pairs) -> Array:
    """Return the Newton decrement at the present fit, if one of these pairs were freed."""
    W = fit.W
    free = Pairs(*np.nonzero(fit.is_free))
    variances = W.diagonal()[pairs.rows] * W.diagonal()[pairs.columns] + W[pairs] ** 2
    for first in range(0, len(variances), _PAIRS_IN_BLOCK):
        checkpoint()
        block = slice(first, first + _PAIRS_IN_BLOCK)
        shared = _curvature(W, free, pairs.take(block))
        explained = linalg.solve_triangular(fit.hessian_root, shared, lower=True)
        variances[block] -= np.square(explained).sum(axis=0)
    return np.abs(S - W)[pairs] * np.sqrt(2 / np.maximum(variances, np.finfo(float).eps))


def _curvature(W: Array, first: Pairs, second: Pairs) -> Array:
    """Return half the Hessian, where each parameter is added to an entry and to its mirror."""
    by_rows = W[first.rows]
    by_columns = W[first.columns]
    return (
        by_rows[:, second.rows] * by_columns[:, second.columns]
        + by_rows[:, second.columns] * by_columns[:, second.rows]
    )


def _refit_move(S: Array, fit: _Fit, row: int, column: int) -> _Fit | None:
    is_free = fit.is_free.copy()
    is_free[row, column] = not is_free[row, column]
    # Moving an entry's size to the two diagonal entries keeps the matrix positive definite.
    T = fit.T.copy()
    T[[row, column], [row, column]] += abs(T[row, column])
    T[[row, column], [column, row]] = 0
    return _maximise(S, is_free, T)


def _maximise(S: Array, is_free: Array, T: Array) -> _Fit | None:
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
            root = np.linalg.cholesky(_curvature(W, free, free))
        except np.linalg.LinAlgError:
            return None
        residuals = (W - S)[free]
        step = linalg.cho_solve((root, True), residuals, check_finite=False)
        excess = float(residuals @ step)
        if excess < _TOLERANCE:
            return _Fit(is_free, T, W, loss, root)
        upper = np.zeros(T.shape)
        upper[free] = step
        direction = upper + upper.T
        length = 1.0
        while (trial := _loss(S, T + length * direction)) > (
            loss - _SUFFICIENT_DECREASE * length * 2 * excess
        ):
            if excess < _STALLED_TOLERANCE:
                return _Fit(is_free, T, W, loss, root)
            length /= 2
            if length < _SHORTEST_STEP:
                return None
        T = T + length * direction
        loss = trial
    return None


def _loss(S: Array, T: Array) -> float:
    try:
        root = np.linalg.cholesky(T)
    except np.linalg.LinAlgError:
        return np.inf
    return float(np.vdot(S, T) - 2 * np.log(root.diagonal()).sum())
