"""The choice of a step's length (Nocedal and Wright 2006, Numerical Optimization, chapter 3).

A solver describes its path by a function from a length to a `Trial`. The path need not be straight:
it may be projected onto a box, or pass through a proximal map.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from gmstats.support.arrays import Array

Point = TypeVar("Point")
Length = TypeVar("Length", float, Array)

# Both are the textbook's values for Newton and quasi-Newton steps: they accept nearly any gain.
SUFFICIENT_DECREASE = 1e-4
_STILL_STEEP = 0.9

# Halving this often leaves 1e-12 of a step, which is lost in rounding.
MAX_TRIALS = 40
# A step that is too short grows quickly, but not for ever, since the objective may have no minimum.
_GROWTH = 4.0
_LONGEST = 1000.0
# An interpolated length is not trusted to cut a step by more than this.
_DEEPEST_CUT = 0.1


@dataclass(slots=True)
class Trial(Generic[Point]):
    """What a solver found at one length. A length that is not allowed has an infinite `change`."""

    point: Point  # whatever the solver wants back if this trial is accepted
    change: float | Array  # the objective here, less that at the start
    predicted: float | Array  # the change by the first-order model, which is negative
    rounding: float | Array = 0.0  # a rise this small is forgiven
    slope_ratio: float | None = None  # the slope here over that at the start, on a straight path

    def is_sufficient(self) -> bool | Array:
        """Return whether Armijo's condition holds. It does not if anything is NaN."""
        return self.change <= SUFFICIENT_DECREASE * self.predicted + self.rounding


def line_search(
    try_length: Callable[[Length], Trial[Point]],
    length: Length,
    *,
    shrink: float = 0.5,
    max_trials: int = MAX_TRIALS,
) -> Point | None:
    """Return the point of a trial that lowers the objective enough, or None if none does.

    The search backtracks from `length`, by the factor `shrink`. The point returned is always the
    last that was tried, so whatever the objective remembers of its last evaluation belongs to it.

    If the trials report a `slope_ratio`, it also looks for Wolfe's curvature condition, which keeps
    a quasi-Newton matrix positive definite. It then lengthens a step that ends still steep, and
    shortens a failed one to where the slope would vanish, by `shrink` or more.

    An array of lengths searches independent problems at once; each shrinks only while it fails.
    """
    has_shrunk = False
    too_short: Length | None = None
    for _ in range(max_trials):
        trial = try_length(length)
        is_sufficient = trial.is_sufficient()
        if isinstance(is_sufficient, np.ndarray):
            if is_sufficient.all():
                return trial.point
            length = length * np.where(is_sufficient, 1.0, shrink)  # type: ignore[assignment]
        elif is_sufficient:
            is_steep = trial.slope_ratio is not None and trial.slope_ratio > _STILL_STEEP
            if not is_steep or has_shrunk or length > _LONGEST:
                return trial.point
            too_short = length
            length = length * _GROWTH
        elif too_short is not None:
            break
        else:
            length = length * _cut(trial.slope_ratio, shrink)
            has_shrunk = True
    return None if too_short is None else try_length(too_short).point


def _cut(slope_ratio: float | None, shrink: float) -> float:
    """Return the share of a failed step to try next: where a secant of the slope crosses zero."""
    if slope_ratio is None:
        return shrink
    if not -math.inf < slope_ratio < 1:
        return _DEEPEST_CUT
    return min(max(1 / (1 - slope_ratio), _DEEPEST_CUT), shrink)
