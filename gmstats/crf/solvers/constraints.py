"""Linear constraints: a feasible start, and steps that stay feasible.

They touch few weights, so each step is a quadratic programme whose dual is small. It has one
multiplier for each side of a constraint, and for each bound and l1 kink of a weight in one.
"""

from typing import NamedTuple

import numpy as np

from gmstats.crf.objective.penalised import Box, Objective, Point
from gmstats.crf.solvers.box_qp import solve_box_qp
from gmstats.optimize.conjugate_gradients import LinearMap
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError

# A linear constraint can be met only to rounding error. Within this of its level, it is active.
_FEASIBILITY_TOL = 1e-10


def feasible(objective: Objective, theta: Array) -> Array:
    """Return the point nearest to theta, by the sum of absolute changes, that keeps every limit."""
    theta = np.where(objective.is_free, theta, 0.0)
    if objective.box is not None:
        theta = np.clip(theta, objective.box.low, objective.box.high)
    linear = objective.linear
    if linear is None:
        return theta
    start = theta[linear.columns]
    sides = np.vstack([linear.matrix, -linear.matrix])
    slack = np.concatenate([linear.high, -linear.low]) - sides @ start
    if (slack < 0).any():
        is_finite = np.isfinite(slack)
        bounds = objective.bounds_of(linear.columns)
        theta[linear.columns] = _nearest(start, sides[is_finite], slack[is_finite], bounds)
    return theta


def _nearest(start: Array, sides: Array, slack: Array, bounds: Box) -> Array:
    """Return start + d within the bounds, for the least |d| with sides @ d <= slack."""
    from scipy.optimize import linprog

    # The variables are each weight's rise, and then each weight's fall.
    reaches = np.concatenate([bounds.high - start, start - bounds.low])
    found = linprog(
        c=np.ones(len(reaches)),
        A_ub=np.hstack([sides, -sides]),
        b_ub=slack,
        bounds=[(0, reach) for reach in reaches],
        options={"primal_feasibility_tolerance": _FEASIBILITY_TOL},
    )
    if not found.success:
        raise InputError("The constraints and bounds cannot all hold: no weights satisfy them.")
    rise, fall = np.split(found.x, 2)
    return np.clip(start + rise - fall, bounds.low, bounds.high)


class ConstrainedStep(NamedTuple):
    step: Array  # on the moving weights
    columns: Array  # the weights that are in some constraint
    target: Array  # exactly where a whole step takes those
    force: Array  # at the start of the step


class Constraints:
    """The conditions on the constrained weights x, each of the form row @ x against a level.

    An upper limit has a multiplier of at least 0, and a lower one of at most 0. The lasso's kink at
    zero is a condition too, whose multiplier lies within plus or minus the penalty.
    """

    def __init__(self, objective: Objective) -> None:
        linear = objective.linear
        assert linear is not None
        self.columns = linear.columns
        size = len(self.columns)
        self._bounds = objective.bounds_of(self.columns)
        self._lasso = np.zeros(size) if objective.lasso is None else objective.lasso[self.columns]

        identity = np.eye(size)
        rows = np.vstack([linear.matrix, linear.matrix, identity, identity, identity])
        limits = [linear.high, linear.low, self._bounds.high, self._bounds.low]
        levels = np.concatenate([*limits, np.zeros(size)])
        is_upper = np.repeat([True, False, True, False], [len(limit) for limit in limits])
        least = np.concatenate([np.where(is_upper, 0, -np.inf), -self._lasso])
        most = np.concatenate([np.where(is_upper, np.inf, 0), self._lasso])
        is_linear = np.arange(len(rows)) < 2 * len(linear.matrix)

        is_used = np.isfinite(levels) & (least < most)
        self._rows = rows[is_used]
        self._levels = levels[is_used]
        self._range = Box(least[is_used], most[is_used])  # of the multipliers
        self._is_linear = is_linear[is_used]

    def force(self, point: Point) -> Array:
        """Return the constraints' part of the Lagrangian's gradient, by the best multipliers."""
        x = point.theta[self.columns]
        gaps = np.abs(self._rows @ x - self._levels)
        rounding = _FEASIBILITY_TOL * (np.abs(self._rows) @ np.abs(x) + 1)
        is_active = gaps <= np.where(self._is_linear, rounding, 0)
        force = np.zeros(len(point.theta))
        if is_active.any():
            rows = self._rows[is_active]
            slope = point.gradient[self.columns] + self._lasso * np.sign(x)
            allowed = Box(self._range.low[is_active], self._range.high[is_active])
            multipliers = solve_box_qp(rows @ rows.T, -rows @ slope, allowed)
            force[self.columns] = (multipliers * self._is_linear[is_active]) @ rows
        return force

    def without_orthant(self, limits: Box, moving: Array) -> Box:
        """Let the constrained weights cross zero, since `step` has already minded their kinks."""
        places = np.searchsorted(moving, self.columns)
        low = limits.low.copy()
        high = limits.high.copy()
        low[places] = self._bounds.low
        high[places] = self._bounds.high
        return Box(low, high)

    def step(
        self, solve: LinearMap, point: Point, *, force: Array, slope: Array, moving: Array
    ) -> ConstrainedStep:
        """Return the minimum, under the conditions, of the model whose inverse is `solve`."""
        x = point.theta[self.columns]
        places = np.searchsorted(moving, self.columns)
        slope = slope[moving]
        slope[places] = point.gradient[self.columns]  # the multipliers supply the rest
        step = -solve(slope)

        # These are the rows of the inverse that belong to the constrained weights.
        responses = np.array([solve(np.eye(1, len(moving), place)[0]) for place in places])
        inverse = (responses[:, places] + responses[:, places].T) / 2
        excess = self._rows @ (x + step[places]) - self._levels
        multipliers = solve_box_qp(self._rows @ inverse @ self._rows.T, excess, self._range)
        step -= multipliers @ self._rows @ responses

        binds = (multipliers > self._range.low) & (multipliers < self._range.high)
        target = self._snapped(x + step[places], binds)
        step[places] = target - x
        return ConstrainedStep(step=step, columns=self.columns, target=target, force=force)

    def _snapped(self, x: Array, binds: Array) -> Array:
        """Move x onto the conditions that bind: exactly, for those of a single weight."""
        misses = (self._levels - self._rows @ x)[binds]
        x = x + np.linalg.lstsq(self._rows[binds], misses, rcond=None)[0]
        is_single = binds & ~self._is_linear
        x[self._rows[is_single].argmax(axis=1)] = self._levels[is_single]
        return np.clip(x, self._bounds.low, self._bounds.high)
