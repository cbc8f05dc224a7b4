"""Quasi-Newton steps that keep exact zeros, bounds and linear constraints, and never go uphill.

Weights that rest on a bound or at zero and are pushed no further stay out of a step; the others
move within their orthant. The metric that the secants correct is either a cheap preconditioner
(L-BFGS) or the quadratic bound (bound majorization).
"""

from collections import deque
from collections.abc import Callable
from typing import Protocol

import numpy as np

from gmstats.crf.objective.penalised import Objective, Result, Watch
from gmstats.crf.solvers.constraints import ConstrainedStep
from gmstats.crf.solvers.preconditioners.preconditioner import by_state
from gmstats.support.arrays import Array, least_subgradient
from gmstats.support.parallel import checkpoint

_MEMORY = 12
_LONGEST_STEP = 1e3


class Metric(Protocol):
    def at(self, theta: Array, free: Array) -> Callable[[Array], Array]:
        """The inverse metric on the free weights. The objective was last evaluated at theta."""


class DiagonalMetric:
    def __init__(self, objective: Objective) -> None:
        self._objective, self._n_calls, self._renew_at = objective, 0, 0

    def at(self, theta: Array, free: Array) -> Callable[[Array], Array]:
        if self._n_calls >= self._renew_at:
            self._inverse = by_state(self._objective, with_blocks=False).inverse
            self._renew_at = int(1.3 * self._n_calls) + 3
        self._n_calls += 1
        inverse = self._inverse[free]
        return lambda vector: inverse * vector


class _Secants:
    """The last few steps and changes of gradient, applied to whichever weights are free."""

    def __init__(self) -> None:
        self.pairs: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)

    def correct(self, solve: Callable[[Array], Array], free: Array) -> Callable[[Array], Array]:
        own = [(step[free], change[free]) for step, change in self.pairs]
        usable = [(s, y, 1 / (s @ y)) for s, y in own if s @ y > 1e-12 * np.sqrt((s @ s) * (y @ y))]
        if not usable:
            return solve
        _, y, rho = usable[-1]
        scale = 1 / (rho * (y @ solve(y)))

        def apply(vector: Array) -> Array:
            vector, alphas = vector.copy(), []
            for s, y, rho in reversed(usable):
                alphas.append(rho * (s @ vector))
                vector -= alphas[-1] * y
            vector = scale * solve(vector)
            for (s, y, rho), alpha in zip(usable, reversed(alphas)):
                vector += (alpha - rho * (y @ vector)) * s
            return vector

        return apply


def _slope(objective: Objective, theta: Array, gradient: Array) -> Array:
    """The steepest slope within the bounds: zero at the optimum."""
    slope = (
        gradient if objective.lasso is None else least_subgradient(gradient, theta, objective.lasso)
    )
    if objective.box is not None:
        low, high = objective.box
        slope = slope * np.where(slope > 0, theta > low, theta < high)
    return slope * (objective.scale > 0)


def _limits(objective: Objective, theta: Array, slope: Array, free: Array) -> tuple[Array, Array]:
    """How far each free weight may go in this step: to its bounds, and not across zero."""
    low, high = np.full(len(free), -np.inf), np.full(len(free), np.inf)
    if objective.box is not None:
        low, high = objective.box[0][free], objective.box[1][free]
    if objective.lasso is not None:
        side = np.sign(np.where(theta[free] != 0, theta[free], -slope[free])) * (
            objective.lasso[free] > 0
        )
        low = np.where(side > 0, np.maximum(low, 0), low)
        high = np.where(side < 0, np.minimum(high, 0), high)
    return low, high


def _is_resting(objective: Objective, theta: Array) -> Array:
    resting = objective.scale == 0
    if objective.lasso is not None:
        resting |= (theta == 0) & (objective.lasso > 0)
    if objective.box is not None:
        resting |= (theta <= objective.box[0]) | (theta >= objective.box[1])
    return resting


def minimize(
    objective: Objective, metric: Metric, theta: Array, tol: float, max_iter: int
) -> Result:
    """`theta` must be feasible."""
    lasso = np.zeros(len(theta)) if objective.lasso is None else objective.lasso
    constrained = None if objective.linear is None else ConstrainedStep(objective)
    _, smooth, gradient, _ = objective.at(theta)
    trace, secants = [smooth + float(lasso @ np.abs(theta))], _Secants()
    watch = Watch(tol, max_iter)
    while True:
        checkpoint()
        n_iter, value = len(trace) - 1, trace[-1]
        pushed = gradient if constrained is None else gradient + constrained.force(theta, gradient)
        slope = _slope(objective, theta, pushed)
        violation = float(np.abs(slope * objective.scale).max(initial=0))
        if watch.is_over(violation, n_iter):
            break
        is_free = (slope != 0) | ~_is_resting(objective, theta)
        if constrained is not None:
            is_free[constrained.columns] = True
        free = np.flatnonzero(is_free)
        solve = secants.correct(metric.at(theta, free), free)
        low, high = _limits(objective, theta, slope, free)
        start = theta[free]
        if constrained is None:
            step = -solve(slope[free])
        else:
            step = constrained.step(solve, theta, gradient, slope, free, low, high)
        length = min(1.0, _LONGEST_STEP / max(np.abs(step).max(), 1e-300))
        for _ in range(25 if secants.pairs else 60):
            trial = theta.copy()
            trial[free] = np.clip(start + length * step, low, high)
            if constrained is not None and length == 1:
                trial[constrained.columns] = constrained.target
            moved = trial[free] - start
            kink = lasso[free] @ (np.abs(trial[free]) - np.abs(start))
            promised = gradient[free] @ moved + kink
            _, new_smooth, new_gradient, _ = objective.at(trial)
            new_value = new_smooth + float(lasso @ np.abs(trial))
            gain = new_value - value
            if abs(gain) <= objective.rounding(value):  # too close to tell, so go by the slopes
                gain = promised + (new_gradient[free] - gradient[free]) @ moved / 2
                if constrained is not None:  # rounding across a constraint must not count
                    shift = (pushed - gradient)[free] @ moved
                    gain, promised = gain + shift, promised + shift
            if gain <= 1e-4 * promised and (promised < 0 or constrained is not None):
                secants.pairs.append((trial - theta, new_gradient - gradient))
                theta, gradient = trial, new_gradient
                trace.append(new_value)
                break
            length /= 2.5
        else:
            if not secants.pairs:
                break
            secants.pairs.clear()
            objective.at(theta)
    return Result(theta, trace, violation, len(trace) - 1)
