"""Any closed convex set of weights, known only by its projection P.

This is the method of multipliers (Bertsekas 1982, Constrained Optimization and Lagrange Multiplier
Methods). With v = w + y / stiffness, each round adds stiffness |v - P(v)|^2 / 2 to the objective.
That term is smooth, so the usual solvers minimise the sum, with their preconditioners, the lasso
and all other limits. Then y becomes stiffness (v - P(v)), which is normal to the set at P(v).
So the certificate is the KKT violation at P(v), with y as the set's multiplier.
"""

from collections.abc import Callable
from functools import partial
from itertools import count
from typing import TypeAlias

import numpy as np

from gmstats.crf.objective.penalised import Objective, Point, Result, Surrogate
from gmstats.crf.solvers import projected
from gmstats.optimize.stall import StallDetector
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError

Solve: TypeAlias = Callable[[Objective, Array, float, int], Result]

# A round that leaves more than this share of the distance to the set calls for a stiffer term.
# Both are the textbook's values.
_SLOW = 0.25
_STIFFENING = 10
_PATIENCE = 25  # rounds; enough to reach the most stiffness, whatever the columns' scales
_MOST_STIFFNESS = 1e8  # times the loss's curvature; beyond, rounding error swamps the gradient
_ROUND_SHARE = 0.03  # A round aims at this share of the last violation.
# No round aims below this share of `tol`, and other limits keep the answer no further off the set.
_FINEST_SHARE = 1e-3
_APART = 1e-3  # Standardised weights that stay this far from the set can never reach it.


def set_binds(objective: Objective, theta: Array, tol: float) -> bool:
    """Tell whether theta would be no optimum without the objective's convex set."""
    if objective.convex_set is None:
        return False
    return projected.largest_violation(objective, objective.at(theta)) > tol


class Multipliers:
    """The set's multiplier and the stiffness, which carry over from one solve to the next."""

    def __init__(self, objective: Objective) -> None:
        assert objective.convex_set is not None
        self._set = objective.convex_set
        self._multiplier = np.zeros(len(self._set.positions))
        self._nearest = np.zeros(len(self._set.positions))  # where the multiplier is normal
        # The loss curves about this much along each of the user's weights.
        curvatures = objective.likelihood.rows_in_a_unit * self._set.spread**2
        curvatures += objective.ridge[self._set.positions] * self._set.spread**2
        self._stiffness = float(curvatures.min())
        self._most_stiffness = _MOST_STIFFNESS * float(curvatures.max())

    def minimise(
        self, objective: Objective, solve: Solve, theta: Array, tol: float, max_iter: int
    ) -> Result:
        """Return the minimum in the set. The trace has one value a round, at a point of the set."""
        augmented = Surrogate.of(objective, smooth_part=partial(self._augmented, objective))
        trace = []
        n_iter = 0
        finest = _FINEST_SHARE * tol
        round_tol = _ROUND_SHARE * min(self.violation(objective, objective.at(theta)), 1)
        stall = StallDetector(_PATIENCE, required_ratio=0.5)
        last_distance = np.inf
        for n_rounds in count():
            found = solve(augmented, theta, round_tol, max_iter - n_iter)
            theta = found.theta
            n_iter += found.n_iter
            self._nearest, self._multiplier = self._project(theta)
            point = objective.at(self._in_the_set(objective, theta))
            trace.append(point.value + objective.lasso_penalty(point.theta))
            violation = self.violation(objective, point)
            is_near = self._distance(point.theta) <= finest
            if (
                (violation <= tol and is_near)
                or n_iter >= max_iter
                or stall.has_stalled(violation, n_rounds)
            ):
                break
            distance = self._distance(theta)
            if found.n_iter and distance > max(_SLOW * last_distance, finest):
                self._stiffen(distance)
            last_distance = distance
            round_tol = max(min(_ROUND_SHARE * violation, round_tol / 2), finest)
        return Result(point.theta, trace, violation, n_iter)

    def violation(self, objective: Objective, point: Point) -> float:
        """Return the certificate, which counts any distance from where the multiplier holds."""
        gradient = point.gradient.copy()
        gradient[self._set.positions] += self._multiplier / self._set.spread
        in_gradient = projected.largest_violation(objective, point._replace(gradient=gradient))
        return max(in_gradient, self._distance(point.theta))

    def _project(self, theta: Array) -> tuple[Array, Array]:
        """Return P(v), and the gradient of the added term in the user's weights."""
        shifted = theta[self._set.positions] / self._set.spread + self._multiplier / self._stiffness
        nearest = self._set.project(shifted)
        return nearest, self._stiffness * (shifted - nearest)

    def _augmented(self, objective: Objective, theta: Array) -> tuple[float, Array]:
        point = objective.at(theta)
        _, force = self._project(theta)
        point.gradient[self._set.positions] += force / self._set.spread
        return point.value + force @ force / (2 * self._stiffness), point.gradient

    def _in_the_set(self, objective: Objective, theta: Array) -> Array:
        """Move to P(v), but for the weights that the lasso or another limit holds exactly."""
        moved = theta.copy()
        moved[self._set.positions] = self._nearest * self._set.spread
        is_held = projected.is_resting(objective, theta)
        if objective.linear is not None:
            is_held[objective.linear.columns] = True
        moved[is_held] = theta[is_held]
        return moved if objective.box is None else moved.clip(objective.box.low, objective.box.high)

    def _distance(self, theta: Array) -> float:
        return float(np.abs(theta[self._set.positions] - self._nearest * self._set.spread).max())

    def _stiffen(self, distance: float) -> None:
        if self._stiffness < self._most_stiffness:
            self._stiffness *= _STIFFENING
        elif distance > _APART:
            raise InputError(
                "No weights were found in the set of project= that also keep the bounds and "
                "constraints. Check that they can all hold, or rescale the predictors alike."
            )
