"""Quasi-Newton steps that keep exact zeros, bounds and linear constraints, and never go uphill.

Weights that rest on a bound or at zero and are pushed no further stay out of a step; the others
move within their orthant. This is the two-metric projection of Bertsekas (1982), with the orthants
of Andrew and Gao's OWL-QN (2007). Unlike OWL-QN it restricts the secants to the moving weights, and
does not force the step's signs to be the slope's. The metric that the secants correct is either a
cheap preconditioner (L-BFGS) or the quadratic bound (bound majorisation).
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gmstats.crf.objective.penalised import Box, Objective, Point, Result
from gmstats.crf.solvers.constraints import ConstrainedStep, Constraints
from gmstats.crf.solvers.preconditioners import kinds
from gmstats.crf.solvers.stopping import StoppingRule
from gmstats.optimize.conjugate_gradients import LinearMap
from gmstats.optimize.line_search import Trial, line_search
from gmstats.optimize.secants import SecantMemory
from gmstats.support.arrays import Array, least_subgradient
from gmstats.support.parallel import checkpoint

# On nine lasso, bounded and bound-metric fits, 4 secants took up to 90% more evaluations. With 30
# they took up to 42% fewer, but every secant is cut down to the moving weights at every step.
_CAPACITY = 12
_LONGEST_STEP = 1e3  # No standardised weight needs more; a flat metric can ask for far more.
_SHRINK = 0.4  # On the same fits, halving took about as many evaluations.
# A search that fails with secants is repeated without them, so only that one need be thorough.
_TRIALS_WITH_SECANTS = 25
_TRIALS_WITHOUT_SECANTS = 60

# The diagonal costs about one evaluation, and renewing it loses no secants, so it is renewed often.
_RENEWAL_GROWTH = 1.3
_RENEWAL_GAP = 3

_DIFFERENCE = 1e-7  # Truncation and rounding errors balance near the root of the precision.
_LEAST_CURVATURE = 1e-6  # A smaller one is lost in those errors.
_EVALUATIONS_IN_A_STEP = 3  # This counts its line search and its algebra.


class Metric(Protocol):
    def at(self, theta: Array, moving: Array) -> LinearMap:
        """Return the inverse metric on the moving weights. Theta was the last point evaluated."""


class DiagonalMetric:
    """Roughly the diagonal of the Hessian."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._n_calls = 0
        self._renew_at = 0

    def at(self, theta: Array, moving: Array) -> LinearMap:
        if self._n_calls >= self._renew_at:
            self._inverse = kinds.diagonal(self._objective).inverse
            self._renew_at = int(_RENEWAL_GROWTH * self._n_calls) + _RENEWAL_GAP
        self._n_calls += 1
        inverse = self._inverse[moving]
        return lambda vector: inverse * vector


class HessianMetric:
    """The whole Hessian, by differences of the gradient, for few weights of unlike curvature."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._free = np.flatnonzero(objective.is_free)
        self._n_calls = 0

    def at(self, theta: Array, moving: Array) -> LinearMap:
        # It costs an evaluation for each weight, and is renewed once the steps have cost as much.
        if self._n_calls % max(len(self._free) // _EVALUATIONS_IN_A_STEP, 1) == 0:
            self._hessian = self._by_differences(theta)
        self._n_calls += 1
        places = np.searchsorted(self._free, moving)
        values, vectors = np.linalg.eigh(self._hessian[np.ix_(places, places)])
        values = np.maximum(np.abs(values), _LEAST_CURVATURE)
        if self._objective.lasso is not None:
            # It pushes along flat directions, so damp the step by what vanishes at the optimum.
            values += largest_violation(self._objective, self._objective.at(theta))
        return lambda vector: vectors @ (vector @ vectors / values)

    def _by_differences(self, theta: Array) -> Array:
        gradient = self._objective.at(theta).gradient
        hessian = np.empty((len(self._free), len(self._free)))
        for row, position in zip(hessian, self._free):
            checkpoint()
            moved = theta.copy()
            moved[position] += _DIFFERENCE
            row[:] = (self._objective.at(moved).gradient - gradient)[self._free] / _DIFFERENCE
        return (hessian + hessian.T) / 2


@dataclass(slots=True)
class _SearchPath:
    """The points clip(theta + length * step) on the moving weights, for a line search."""

    objective: Objective
    start: Point
    value: float  # at the start, with the lasso
    moving: Array
    step: Array
    limits: Box
    constrained: ConstrainedStep | None = None

    def try_length(self, length: float) -> Trial[Point]:
        objective = self.objective
        before = self.start.theta[self.moving]
        theta = self.start.theta.copy()
        theta[self.moving] = np.clip(before + length * self.step, self.limits.low, self.limits.high)
        if self.constrained is not None and length == 1:
            theta[self.constrained.columns] = self.constrained.target
        point = objective.at(theta)

        after = theta[self.moving]
        moved = after - before
        gradient = self.start.gradient[self.moving]
        predicted = gradient @ moved
        if objective.lasso is not None:
            predicted += objective.lasso[self.moving] @ (np.abs(after) - np.abs(before))
        change = point.value + objective.lasso_penalty(theta) - self.value
        if abs(change) <= objective.rounding(self.value):
            # The values are too close to tell, so integrate the slope.
            if self.constrained is not None:  # Rounding across a constraint must not count.
                predicted += self.constrained.force[self.moving] @ moved
            change = predicted + (point.gradient[self.moving] - gradient) @ moved / 2
        if self.constrained is None and not predicted < 0:  # Clipping has turned the step uphill.
            change = np.inf
        return Trial(point, change, predicted)


def minimise(
    objective: Objective, metric: Metric, theta: Array, tol: float, max_iter: int
) -> Result:
    """Descend from theta, which must be feasible, until the largest violation is at most `tol`."""
    constraints = None if objective.linear is None else Constraints(objective)
    memory = SecantMemory(_CAPACITY)
    stopping = StoppingRule(tol, max_iter)
    point = objective.at(theta)
    trace = [point.value + objective.lasso_penalty(theta)]
    while True:
        checkpoint()
        force = None if constraints is None else constraints.force(point)
        slope = _steepest_slope(objective, point, force)
        violation = float(np.abs(slope * objective.scale).max(initial=0))
        if stopping.is_met(violation, n_iter=len(trace) - 1):
            break

        is_moving = (slope != 0) | ~is_resting(objective, point.theta)
        if constraints is not None:
            is_moving[constraints.columns] = True
        moving = np.flatnonzero(is_moving)
        among = slice(None) if is_moving.all() else moving  # A slice takes no copies.
        solve = memory.inverse(metric.at(point.theta, moving), among)
        limits = _limits(objective, point.theta, slope, moving)
        if constraints is None or force is None:
            path = _SearchPath(objective, point, trace[-1], moving, -solve(slope[moving]), limits)
        else:
            found = constraints.step(solve, point, force=force, slope=slope, moving=moving)
            limits = constraints.without_orthant(limits, moving)
            path = _SearchPath(
                objective, point, trace[-1], moving, found.step, limits, constrained=found
            )

        reached = line_search(
            path.try_length,
            _LONGEST_STEP / max(float(np.abs(path.step).max()), _LONGEST_STEP),
            shrink=_SHRINK,
            max_trials=_TRIALS_WITH_SECANTS if len(memory) else _TRIALS_WITHOUT_SECANTS,
        )
        if reached is not None:
            memory.add(reached.theta - point.theta, reached.gradient - point.gradient)
            point = reached
            trace.append(point.value + objective.lasso_penalty(point.theta))
        elif len(memory):  # The secants misled us, so start afresh from the residuals here.
            memory.clear()
            point = objective.at(point.theta)
        else:
            break
    return Result(point.theta, trace, violation, n_iter=len(trace) - 1)


def largest_violation(objective: Objective, point: Point) -> float:
    """Return the certificate that `minimise` would give at this feasible point."""
    force = None if objective.linear is None else Constraints(objective).force(point)
    return float(np.abs(_steepest_slope(objective, point, force) * objective.scale).max(initial=0))


def _steepest_slope(objective: Objective, point: Point, force: Array | None) -> Array:
    """Return the steepest slope within the bounds, which is zero at the optimum.

    `force` is the linear constraints' part of the Lagrangian's gradient.
    """
    slope = point.gradient if force is None else point.gradient + force
    if objective.lasso is not None:
        slope = least_subgradient(slope, point.theta, objective.lasso)
    if objective.box is not None:
        low, high = objective.box
        slope = slope * np.where(slope > 0, point.theta > low, point.theta < high)
    return slope * objective.is_free


def is_resting(objective: Objective, theta: Array) -> Array:
    """Return a mask of the weights that are fixed, on a bound, or at the lasso's kink."""
    rests = ~objective.is_free
    if objective.lasso is not None:
        rests |= (theta == 0) & (objective.lasso > 0)
    if objective.box is not None:
        rests |= (theta <= objective.box.low) | (theta >= objective.box.high)
    return rests


def _limits(objective: Objective, theta: Array, slope: Array, moving: Array) -> Box:
    """Return how far each moving weight may go: to its bounds, and under a lasso not past zero."""
    bounds = objective.bounds_of(moving)
    if objective.lasso is None:
        return bounds
    side = np.where(theta[moving] != 0, theta[moving], -slope[moving])
    has_kink = objective.lasso[moving] > 0
    return Box(
        low=np.where(has_kink & (side > 0), np.maximum(bounds.low, 0), bounds.low),
        high=np.where(has_kink & (side < 0), np.minimum(bounds.high, 0), bounds.high),
    )
