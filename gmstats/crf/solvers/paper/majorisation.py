"""Plain bound majorization: Jebara and Choromanska's (2012) Algorithm 2.

Each iteration bounds every unit's log Z by a quadratic (their step 2), and moves to the minimum of
the bounds and the penalty over the allowed weights (step 3). There is no line search and no memory.
By their Theorem 1 the objective never rises, and Theorem 2 limits the number of iterations.

The paper inverts Sigma. We solve with it by conjugate gradients, which finds the same step without
storing it. The weights are those of standardised columns, which matters only to the low-rank form.
"""

from dataclasses import dataclass

import numpy as np

from gmstats.crf.objective.penalised import Objective, Point, Result, Surrogate
from gmstats.crf.solvers import projected
from gmstats.crf.solvers.bound_metric import restricted
from gmstats.crf.solvers.convex_sets import Multipliers
from gmstats.crf.solvers.paper import low_rank_bound
from gmstats.crf.solvers.preconditioners import kinds
from gmstats.crf.solvers.stopping import StoppingRule
from gmstats.optimize.conjugate_gradients import LinearMap, conjugate_gradients
from gmstats.support.arrays import Array
from gmstats.support.parallel import checkpoint

_SOLVE_TOL = 1e-6  # Conjugate gradients end at this share of their first residual.
_INNER_SHARE = 0.1  # Under limits or a lasso, step 3 is solved to this share of `tol`.
_INNER_ITERATIONS = 5000  # This only ends a runaway. Any number of them lowers the bound.


@dataclass(frozen=True)
class _Bound:
    """The quadratic that touches the smooth part of the objective at `centre`, from above."""

    centre: Point
    curvature: LinearMap  # the product with Sigma plus the ridge
    rough_inverse: LinearMap

    def __call__(self, theta: Array) -> tuple[float, Array]:
        step = theta - self.centre.theta
        curved = self.curvature(step)
        value = self.centre.value + step @ (self.centre.gradient + curved / 2)
        return float(value), self.centre.gradient + curved

    def at(self, theta: Array, moving: Array) -> LinearMap:
        """Serve as the metric of the solver of step 3."""
        return restricted(self.rough_inverse, moving, len(theta))

    def solve(self, objective: Objective, theta: Array, tol: float, max_iter: int) -> Result:
        return projected.minimise(objective, self, theta, tol, max_iter)


def minimise(
    objective: Objective, theta: Array, rank: int | None, tol: float, max_iter: int
) -> Result:
    """Descend from theta, which must keep the bounds and the linear constraints."""
    multipliers = None if objective.convex_set is None else Multipliers(objective)
    point = objective.at(theta)
    if multipliers is not None:  # Step 1 starts anywhere in the set, and one step leads into it.
        bound = _bound_at(objective, point, rank)
        point = objective.at(_minimum(objective, bound, multipliers, tol))
    stopping = StoppingRule(tol, max_iter)
    trace = []
    while True:
        trace.append(point.value + objective.lasso_penalty(point.theta))
        if multipliers is None:
            violation = projected.largest_violation(objective, point)
        else:
            violation = multipliers.violation(objective, point)
        checkpoint(violation)
        if stopping.is_met(violation, n_iter=len(trace) - 1):
            return Result(point.theta, trace, violation, n_iter=len(trace) - 1)
        bound = _bound_at(objective, point, rank)
        point = objective.at(_minimum(objective, bound, multipliers, tol))


def _bound_at(objective: Objective, point: Point, rank: int | None) -> _Bound:
    """Take step 2, by Algorithm 1 or 3, or with a rank by Algorithm 4."""
    if rank is None:
        # The preconditioner reads the residuals at this point, which the bound then overwrites.
        precondition = kinds.by_state(objective, for_bound=True)
        sigma = objective.likelihood.bound(point.theta)
        return _Bound(point, lambda step: sigma(step) + objective.ridge * step, precondition)
    free = np.flatnonzero(objective.is_free)
    form = low_rank_bound.accumulate(objective.likelihood, point.theta, free, rank)
    form = low_rank_bound.with_ridge(form, objective.ridge[free])
    return _Bound(
        point,
        curvature=_embedded(low_rank_bound.product(form), free),
        rough_inverse=_embedded(low_rank_bound.inverse(form), free),
    )


def _minimum(
    objective: Objective, bound: _Bound, multipliers: Multipliers | None, tol: float
) -> Array:
    """Take step 3: a linear solve, or under limits or a lasso a convex programme."""
    theta = bound.centre.theta
    if objective.is_smooth:
        free = np.flatnonzero(objective.is_free)
        target = theta.copy()
        target[free] -= conjugate_gradients(
            restricted(bound.curvature, free, len(theta)),
            bound.centre.gradient[free],
            precondition=bound.at(theta, free),
            max_steps=_INNER_ITERATIONS,
            tol=_SOLVE_TOL,
        )
        return target
    surrogate = Surrogate.of(objective, smooth_part=bound)
    inner_tol = _INNER_SHARE * tol
    if multipliers is None:
        return bound.solve(surrogate, theta, inner_tol, _INNER_ITERATIONS).theta
    return multipliers.minimise(surrogate, bound.solve, theta, inner_tol, _INNER_ITERATIONS).theta


def _embedded(function: LinearMap, part: Array) -> LinearMap:
    """Return the map that applies `function` at the positions `part`, and is zero elsewhere."""

    def on_whole(vector: Array) -> Array:
        result = np.zeros(len(vector))
        result[part] = function(vector[part])
        return result

    return on_whole
