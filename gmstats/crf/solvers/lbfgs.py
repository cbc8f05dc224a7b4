"""Preconditioned L-BFGS, for smooth objectives.

The history keeps each step s and, in place of each change of gradient y, its preconditioned form z.
With their inner products kept up to date, an iteration reads the history only twice.
"""

from functools import reduce

import numpy as np

from gmstats.crf.objective.penalised import Objective, Point, Result, Watch
from gmstats.crf.solvers import _secants
from gmstats.crf.solvers.preconditioners import preconditioner, sampled_hessian
from gmstats.crf.solvers.preconditioners.preconditioner import Preconditioner
from gmstats.support.arrays import Array
from gmstats.support.parallel import Team, checkpoint

_LARGE = 50_000  # weights; from here the history is short and in single precision, to save reading
_SMALL = 500  # up to here a long history costs nothing, and learns most of the Hessian
_PAYBACK = 20  # iterations
_PIECE = 128 * _secants.RUN_LENGTH


class _History:
    def __init__(self, size: int, team: Team, has_sampled_hessian: bool) -> None:
        self._length = (
            60 if size <= _SMALL else 20 if size <= _LARGE else 4 if has_sampled_hessian else 8
        )
        dtype = np.float32 if size > _LARGE else np.float64
        self._vectors = np.zeros((self._length, 2, size + -size % _secants.RUN_LENGTH), dtype)
        self._slots: list[int] = []  # oldest first
        self._sy, self._zy = np.zeros((2, self._length, self._length))
        self._dots = np.zeros((0, 2))  # of each s and z with the gradient
        self._team = team
        self._pieces = [(first, min(first + _PIECE, size)) for first in range(0, size, _PIECE)]

    def __len__(self) -> int:
        return len(self._slots)

    def restart(self, precondition: Preconditioner, gradient: Array) -> None:
        self._slots, self._precondition = [], precondition
        self._form = precondition.inverse, precondition.head_at
        self._head = precondition.head(gradient)  # of the present gradient

    def add(self, step: Array, old: Array, new: Array) -> None:
        slot = self._slots.pop(0) if len(self) == self._length else len(self)
        self._slots.append(slot)
        used, before, self._head = len(self), self._head, self._precondition.head(new)
        vectors = step, old, new, *self._form, self._head - before

        def job(ends: tuple[int, int]) -> Array:
            dots = np.zeros((used, 2, 2))
            _secants.remember(self._vectors[:used], slot, *vectors, dots, *ends)
            return dots

        dots = reduce(np.add, self._team.map(job, self._pieces))
        self._dots, self._sy[:used, slot] = dots[:, :, 0], dots[:, 0, 1]
        self._zy[:used, slot] = self._zy[slot, :used] = dots[:, 1, 1]
        if not self._sy[slot, slot] > 1e-10 * self._zy[slot, slot] > 0:  # not convex here
            self._slots = []

    def direction(self, point: Point) -> tuple[Array, Array, float]:
        """The direction, the point that it reaches and the slope along it."""
        mix, scale = _secants.mixture(self._sy, self._zy, self._dots, self._slots)
        direction, trial = np.empty(len(point.theta)), np.empty(len(point.theta))
        vectors = point.gradient, *self._form, self._head, point.theta, direction, trial
        slopes = self._team.map(
            lambda ends: _secants.combine(self._vectors, mix, scale, *vectors, *ends), self._pieces
        )
        return direction, trial, sum(slopes)


def _search(
    objective: Objective, point: Point, direction: Array, trial: Array, slope: float, length: float
) -> tuple[Array, Point] | None:
    """A step that meets Wolfe's conditions. Near the optimum the slope alone can judge it."""
    found, has_shrunk = None, False
    for _ in range(40):
        step = direction if length == 1 else length * direction
        new = objective.at(trial if length == 1 else point.theta + step)
        new_slope, gain = new.gradient @ direction, new.value - point.value
        is_level = abs(gain) <= objective.rounding(point.value)
        if new_slope < -0.9 * slope if is_level else gain <= 1e-4 * length * slope:
            found = step, new
            if new_slope >= 0.9 * slope or has_shrunk or length > 1000:
                break
            length *= 4
        elif found is not None:
            return found[0], objective.at(found[1].theta)
        else:
            secant = slope / (slope - new_slope) if np.inf > new_slope > slope else 0
            length, has_shrunk = length * min(max(secant, 0.1), 0.5), True
    return found


def _is_nearly_done(violations: list[float], tol: float) -> bool:
    """Whether, at the recent rate, the end would come before a new preconditioner paid."""
    recent = violations[-5:]
    return recent[-1] * min(recent[-1] / recent[0], 1) ** (_PAYBACK / 4) <= tol


def minimize(objective: Objective, theta: Array, tol: float, max_iter: int) -> Result:
    point = objective.at(theta)
    if point.violation <= tol:
        return Result(theta, [point.value], point.violation, 0)
    has_sampled_hessian = sampled_hessian.affordable_size(objective.likelihood) > 0
    history, trace = (
        _History(len(theta), objective.likelihood.team, has_sampled_hessian),
        [point.value],
    )
    watch, renew_at, violations = Watch(tol, max_iter), 0, []
    while not watch.is_over(point.violation, len(trace) - 1):
        checkpoint(point.violation)
        violations.append(point.violation)
        if len(trace) > renew_at and not (len(history) and _is_nearly_done(violations, tol)):
            precondition, renew_at = preconditioner.renew(objective, point.theta, len(trace))
            history.restart(precondition, point.gradient)
        direction, trial, slope = history.direction(point)
        # Without a history, the first try should promise no more than there is to gain.
        length = 1.0 if len(history) else 1 / max(1.0, -slope / max(2 * abs(point.value), 1e-3))
        found = _search(objective, point, direction, trial, slope, length) if slope < 0 else None
        if found is None:
            if not len(history):
                break
            point, renew_at = objective.at(point.theta), 0
            continue
        history.add(found[0], point.gradient, found[1].gradient)
        point = found[1]
        trace.append(point.value)
    return Result(point.theta, trace, point.violation, len(trace) - 1)
