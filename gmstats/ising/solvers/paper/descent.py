"""The loop of Höfling and Tibshirani's (2009) Algorithms 1, 2 and 3.

Algorithm 1 minimises a local approximation and backtracks along the line to that minimum.
Algorithms 2 and 3 run it on an active set, which an outer loop grows. We always search the line,
and leave out the fixed step that their section 3.2.2 offers in its place. Their Appendix A proves
convergence for any approximation that has the right gradient.

A matrix has one row a node, with the thresholds in its last column, and holds each coupling twice.
"""

from typing import NamedTuple, Protocol

import numpy as np

from gmstats.ising.data import Patterns
from gmstats.ising.solvers.solution import Solution
from gmstats.optimize.line_search import Trial, line_search
from gmstats.support.arrays import Array, least_subgradient
from gmstats.support.parallel import checkpoint

_RELATIVE_ROUNDING = 1e-13  # Two values of a criterion closer than this cannot be told apart.


class Point(NamedTuple):
    coef: Array
    loss: float
    gradient: Array


class Criterion(Protocol):
    """A smooth convex loss. An infinite penalty marks a coupling that is held at zero."""

    data: Patterns

    def at(self, coef: Array, penalty: Array) -> Point:
        """Return the loss, and its gradient wherever the penalty is finite."""

    def local_minimum(self, point: Point, penalty: Array) -> Array:
        """Return the minimum of the penalty plus an approximation that has the loss's gradient."""


def inner_product(a: Array, b: Array) -> float:
    """Return the sum of products over the thresholds and the couplings, each coupling once."""
    return float(np.vdot(a, b) + a[:, -1] @ b[:, -1]) / 2


def violations(data: Patterns, point: Point, penalty: Array) -> Array:
    """Return how far each parameter is from its optimality condition, in the user's coding."""
    gradient = point.gradient.copy()
    shift = gradient[:, -1:] * data.is_flipped
    gradient[:, :-1] -= shift + shift.T
    return np.abs(least_subgradient(gradient, point.coef, penalty))


def minimise(
    criterion: Criterion, start: Array, penalty: Array, *, tol: float, max_iter: int
) -> Solution:
    """Run Algorithm 2 or 3: converge on the active variables, and then look at all the others."""
    point = criterion.at(start, penalty)
    is_active = start != 0
    is_active[:, -1] = True
    n_iter = 0
    while True:
        on_active = np.where(is_active, penalty, np.inf)
        point, n_steps = descend(criterion, point, on_active, tol=tol, max_iter=max_iter - n_iter)
        n_iter += n_steps
        point = criterion.at(point.coef, penalty)
        violation = violations(criterion.data, point, penalty)
        has_newcomers = (violation[~is_active] > tol).any()
        if not has_newcomers or n_iter >= max_iter:
            break
        is_active = (point.coef != 0) | (violation > 0)
        is_active[:, -1] = True
    return Solution(
        coef=point.coef,
        loss=point.loss,
        objective=point.loss + inner_product(_finite(penalty), np.abs(point.coef)),
        optimality=float(violation.max()),
        n_iter=n_iter,
    )


def descend(
    criterion: Criterion, point: Point, penalty: Array, *, tol: float, max_iter: int
) -> tuple[Point, int]:
    """Run Algorithm 1, and return where it ends and its number of steps."""
    for n_steps in range(max_iter):
        violation = float(violations(criterion.data, point, penalty).max())
        checkpoint(violation)
        if violation <= tol:
            return point, n_steps
        reached = _backtrack(criterion, point, criterion.local_minimum(point, penalty), penalty)
        if reached is None:
            return point, n_steps + 1
        point = reached
    return point, max_iter


def _backtrack(criterion: Criterion, start: Point, target: Array, penalty: Array) -> Point | None:
    def try_length(length: float) -> Trial[Point]:
        point = criterion.at((1 - length) * start.coef + length * target, penalty)
        step = point.coef - start.coef
        in_penalty = inner_product(_finite(penalty), np.abs(point.coef) - np.abs(start.coef))
        in_loss = point.loss - start.loss
        if abs(in_loss) <= _RELATIVE_ROUNDING * (1 + abs(start.loss)):
            in_loss = inner_product(start.gradient + point.gradient, step) / 2  # a trapezium
        predicted = inner_product(start.gradient, step) + in_penalty
        change = in_loss + in_penalty if predicted < 0 else np.inf
        return Trial(point, change=change, predicted=predicted)

    return line_search(try_length, 1.0)


def _finite(penalty: Array) -> Array:
    return np.where(np.isinf(penalty), 0, penalty)
