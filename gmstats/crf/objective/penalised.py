"""What the solvers minimise, in the standardised weights, and what they return."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from gmstats.crf.objective import _ridge
from gmstats.crf.objective.likelihood import Likelihood
from gmstats.support.arrays import Array

SmoothFunction: TypeAlias = Callable[[Array], tuple[float, Array]]  # gives a value and a gradient

_RELATIVE_ROUNDING = 3e-14  # The objective is a long sum, so it errs by a hundred ulps or so.


class Box(NamedTuple):
    """The bounds low <= theta <= high."""

    low: Array
    high: Array


class Linear(NamedTuple):
    """The constraints low <= matrix @ theta[columns] <= high."""

    columns: Array
    matrix: Array
    low: Array
    high: Array


class ConvexSet(NamedTuple):
    """A set that holds the user's weights theta[positions] / spread, and its nearest-point map."""

    positions: Array
    spread: Array
    project: Callable[[Array], Array]


class Point(NamedTuple):
    """The smooth part of the objective somewhere, and the certificate if there is no other part."""

    theta: Array
    value: float
    gradient: Array
    violation: float


class Result(NamedTuple):
    theta: Array
    trace: list[float]  # the objective at the start, and after each iteration
    optimality: float
    n_iter: int


@dataclass(frozen=True)
class Objective:
    """The function likelihood + ridge @ theta**2 / 2 + lasso @ |theta|, and the limits on theta."""

    likelihood: Likelihood
    ridge: Array
    scale: Array  # turns a gradient into a violation; 0 where the weight is fixed at zero
    lasso: Array | None = None
    box: Box | None = None
    linear: Linear | None = None
    convex_set: ConvexSet | None = None

    @property
    def is_smooth(self) -> bool:
        return all(part is None for part in (self.lasso, self.box, self.linear, self.convex_set))

    @property
    def is_free(self) -> Array:
        """A mask of the weights that are not fixed at zero."""
        return self.scale > 0

    def at(self, theta: Array) -> Point:
        """Evaluate the likelihood and the ridge."""
        loss, gradient = self.likelihood(theta)
        penalty, violation = _ridge.add_ridge(gradient, theta, ridge=self.ridge, scale=self.scale)
        return Point(theta, loss + penalty, gradient, violation)

    def lasso_penalty(self, theta: Array) -> float:
        return 0.0 if self.lasso is None else float(self.lasso @ np.abs(theta))

    def penalty(self, theta: Array) -> float:
        """Return the ridge and lasso penalties together."""
        return float(self.ridge * theta @ theta / 2) + self.lasso_penalty(theta)

    def bounds_of(self, positions: Array) -> Box:
        """Return new arrays of these weights' bounds, which are infinite if there is no box."""
        if self.box is None:
            return Box(np.full(len(positions), -np.inf), np.full(len(positions), np.inf))
        return Box(self.box.low[positions], self.box.high[positions])

    def rounding(self, value: float) -> float:
        """Return the least difference from this value of the objective that can be trusted."""
        return _RELATIVE_ROUNDING * (abs(value) + self.likelihood.rows_in_a_unit)


@dataclass(frozen=True, kw_only=True)
class Surrogate(Objective):
    """An objective with another function in place of its likelihood and ridge.

    It keeps the lasso, the bounds and the linear constraints, but leaves out any convex set.
    """

    smooth_part: SmoothFunction

    @classmethod
    def of(cls, objective: Objective, smooth_part: SmoothFunction) -> Self:
        parts = {field.name: getattr(objective, field.name) for field in fields(Objective)}
        parts["convex_set"] = None
        return cls(**parts, smooth_part=smooth_part)

    def at(self, theta: Array) -> Point:
        value, gradient = self.smooth_part(theta)
        return Point(theta, value, gradient, float(np.abs(gradient * self.scale).max(initial=0)))
