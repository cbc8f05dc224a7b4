"""L-BFGS for smooth objectives (Nocedal and Wright 2006, Numerical Optimization, Algorithm 7.5).

We depart from the book in the first guess at the inverse Hessian. It is a preconditioner, not a
multiple of the identity, and is renewed now and then as the weights move.
"""

from __future__ import annotations

from typing import NamedTuple

from gmstats.crf.objective.penalised import Objective, Point, Result
from gmstats.crf.solvers.fused_memory import Direction, FusedMemory
from gmstats.crf.solvers.preconditioners import sampled_hessian, schedule
from gmstats.crf.solvers.stopping import StoppingRule
from gmstats.optimize.line_search import Trial, line_search
from gmstats.support.arrays import Array
from gmstats.support.parallel import checkpoint

# A new preconditioner loses the secants, and takes about this many iterations to make up for that.
_PAYBACK = 20
_RECENT = 4  # The rate of convergence is judged over this many iterations.
_LEAST_PREDICTED_GAIN = 1e-3  # An objective near zero must not shrink the first step to nothing.


class _Move(NamedTuple):
    step: Array
    point: Point


def minimise(objective: Objective, theta: Array, tol: float, max_iter: int) -> Result:
    """Descend from theta until the largest violation is at most `tol`."""
    point = objective.at(theta)
    trace = [point.value]
    if point.violation <= tol:
        return Result(theta, trace, point.violation, n_iter=0)
    likelihood = objective.likelihood
    has_sampled_hessian = sampled_hessian.affordable_size(likelihood) > 0
    memory = FusedMemory(len(theta), likelihood.team, has_sampled_hessian=has_sampled_hessian)
    stopping = StoppingRule(tol, max_iter)
    violations = []
    n_iter = 0
    renew_at = 0
    while not stopping.is_met(point.violation, n_iter):
        checkpoint(point.violation)
        violations.append(point.violation)
        if n_iter >= renew_at and not (len(memory) and _is_nearly_done(violations, tol)):
            preconditioner, renew_at = schedule.renew(objective, point.theta, n_spent=n_iter + 1)
            memory.restart(preconditioner, point.gradient)
        direction = memory.direction(point)
        length = 1.0 if len(memory) else _first_length(point, direction)
        move = _search(objective, point, direction, length) if direction.slope < 0 else None
        if move is not None:
            memory.add(move.step, point.gradient, move.point.gradient)
            point = move.point
            trace.append(point.value)
            n_iter += 1
        elif len(memory):  # The secants misled us, so start afresh from the residuals here.
            point = objective.at(point.theta)
            renew_at = 0
        else:
            break
    return Result(point.theta, trace, point.violation, n_iter)


def _first_length(point: Point, direction: Direction) -> float:
    """Return a length at which a quadratic would gain no more than the whole objective."""
    return 1 / max(1.0, -direction.slope / max(2 * abs(point.value), _LEAST_PREDICTED_GAIN))


def _search(
    objective: Objective, start: Point, direction: Direction, length: float
) -> _Move | None:
    """Return a move that meets Wolfe's conditions, if one is found."""
    rounding = objective.rounding(start.value)

    def try_length(length: float) -> Trial[_Move]:
        step = direction.step if length == 1 else length * direction.step
        point = objective.at(direction.end if length == 1 else start.theta + step)
        slope = float(point.gradient @ direction.step)
        change = point.value - start.value
        if abs(change) <= rounding:  # The values are too close to tell, so integrate the slope.
            change = length * (direction.slope + slope) / 2
        predicted = length * direction.slope
        return Trial(_Move(step, point), change, predicted, slope_ratio=slope / direction.slope)

    return line_search(try_length, length)


def _is_nearly_done(violations: list[float], tol: float) -> bool:
    """Return whether, at the recent rate, the end would come before a new preconditioner paid."""
    recent = violations[-1 - _RECENT :]
    fall = min(recent[-1] / recent[0], 1)
    return recent[-1] * fall ** (_PAYBACK / _RECENT) <= tol
