"""The stepwise search among Gaussian graphs, which refits only the moves that may be the best.

The loss ``-log det T + tr(S T)`` is self-concordant (Nesterov 2004, "Introductory Lectures on
Convex Optimization"). So the score statistic of an addition bounds its gain from above, and the
Wald statistic of a removal bounds its cost from below. Moves are refitted in the order of those
bounds until no other can win, so each step is the one that refitting every move would take.

We depart from a plain descent at its end, by looking ahead through moves that lose a little.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import linalg

from gmstats.gaussian.inference.newton import GraphFit, Pairs, curvature, maximise
from gmstats.support.arrays import Array
from gmstats.support.errors import OutOfReach
from gmstats.support.parallel import checkpoint

if TYPE_CHECKING:
    from gmstats.gaussian.problem import GaussianProblem
    from gmstats.network.model import Network

_LEAST_GAIN = 1e-11  # A smaller fall of the loss may be rounding error, and must not cause a cycle.
# A forced move may lose up to this share of an edge's cost. Every useless addition loses all of it.
_AFFORDABLE = 0.75
_FORCED_MOVES = 20  # in one look ahead, which then costs about as much as a descent
# With fewer rows for each variable, the lowest criteria belong to dense and nearly singular fits,
# and a wider search only finds more of those.
_ROWS_TO_LOOK_AHEAD = 2
_PAIRS_IN_BLOCK = 512  # The score statistics are formed for this many pairs at a time.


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

    fit = maximise(S, is_free, T=np.eye(len(nodes)))
    if fit is None:
        raise OutOfReach(
            "The best graph on the path is too near to having no unpenalised fit for a stepwise "
            "search to start from it. Use 'ebic' with a larger gamma."
        )
    edge_cost /= problem.n_obs
    fit = _descend(S, fit, is_movable, edge_cost)
    if problem.n_obs > _ROWS_TO_LOOK_AHEAD * len(nodes):
        while (better := _look_ahead(S, fit, is_movable, edge_cost)) is not fit:
            fit = better
    rows, columns = np.nonzero(np.triu(fit.is_free, 1))
    return nodes[rows], nodes[columns]


def _descend(S: Array, fit: GraphFit, is_movable: Array, edge_cost: float) -> GraphFit:
    """Take the best move until none gains."""
    while (better := _best_move(S, fit, is_movable, edge_cost)) is not None:
        fit = better
    return fit


def _look_ahead(S: Array, fit: GraphFit, is_movable: Array, edge_cost: float) -> GraphFit:
    """Force each of the least harmful moves in turn and descend, keeping whatever ends better.

    Two edges may stand in for each other, and then no single move exchanges them.
    """

    def criterion(candidate: GraphFit) -> float:
        return candidate.loss + edge_cost * candidate.is_free.sum()

    gain_bounds = _gain_bounds(S, fit, is_movable, edge_cost, least=-_AFFORDABLE * edge_cost)
    moves = Pairs(*np.nonzero(gain_bounds > -_AFFORDABLE * edge_cost))
    forced = moves.take(np.argsort(-gain_bounds[moves], kind="stable")[:_FORCED_MOVES])
    for row, column in zip(forced.rows, forced.columns):
        if (moved := _refit_move(S, fit, row, column)) is None:
            continue
        others = is_movable.copy()
        others[row, column] = False
        moved = _descend(S, moved, others, edge_cost)
        if criterion(moved) < criterion(fit) - _LEAST_GAIN:
            fit = _descend(S, moved, is_movable, edge_cost)
    return fit


def _gain_bounds(
    S: Array, fit: GraphFit, is_movable: Array, edge_cost: float, least: float
) -> Array:
    """Bound each move's gain from above. One that cannot gain the least may get minus infinity."""
    gain_bounds = np.full(S.shape, -np.inf)
    removals = Pairs(*np.nonzero(is_movable & fit.is_free))
    gain_bounds[removals] = edge_cost - _least_rises(fit)[removals]
    # The variance of a score is least when all other pairs are free. That rules out most cheaply.
    variances = np.outer(fit.T.diagonal(), fit.T.diagonal())
    may_gain = _most_fall(np.abs(S - fit.W) * np.sqrt(2 * variances)) - edge_cost > least
    additions = Pairs(*np.nonzero(is_movable & ~fit.is_free & may_gain))
    gain_bounds[additions] = _most_fall(_decrements(S, fit, additions)) - edge_cost
    return gain_bounds


def _best_move(S: Array, fit: GraphFit, is_movable: Array, edge_cost: float) -> GraphFit | None:
    """Return the fit after the move that gains most, or None if none gains."""
    gain_bounds = _gain_bounds(S, fit, is_movable, edge_cost, least=0)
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


def _least_rises(fit: GraphFit) -> Array:
    """Bound the rise of the loss when a free entry is held at 0, for each such entry."""
    free = Pairs(*np.nonzero(fit.is_free))
    inverse_root, _ = linalg.lapack.dtrtri(fit.hessian_root, lower=True)
    variances = np.square(inverse_root).sum(axis=0) / 2
    distances = np.zeros(fit.T.shape)
    distances[free] = np.abs(fit.T[free]) / np.sqrt(variances)
    return distances - np.log1p(distances)


def _decrements(S: Array, fit: GraphFit, pairs: Pairs) -> Array:
    """Return the Newton decrement at the present fit, if one of these pairs were freed."""
    W = fit.W
    free = Pairs(*np.nonzero(fit.is_free))
    variances = W.diagonal()[pairs.rows] * W.diagonal()[pairs.columns] + W[pairs] ** 2
    for first in range(0, len(variances), _PAIRS_IN_BLOCK):
        checkpoint()
        block = slice(first, first + _PAIRS_IN_BLOCK)
        shared = curvature(W, free, pairs.take(block))
        explained = linalg.solve_triangular(fit.hessian_root, shared, lower=True)
        variances[block] -= np.square(explained).sum(axis=0)
    return np.abs(S - W)[pairs] * np.sqrt(2 / np.maximum(variances, np.finfo(float).eps))


def _refit_move(S: Array, fit: GraphFit, row: int, column: int) -> GraphFit | None:
    is_free = fit.is_free.copy()
    is_free[row, column] = not is_free[row, column]
    # Moving an entry's size to the two diagonal entries keeps the matrix positive definite.
    T = fit.T.copy()
    T[[row, column], [row, column]] += abs(T[row, column])
    T[[row, column], [column, row]] = 0
    return maximise(S, is_free, T)
