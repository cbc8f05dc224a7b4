"""Hands an objective to the solver that suits it."""

from gmstats.core.arrays import Array
from gmstats.crf import lbfgs, projected
from gmstats.crf.bound import BoundMetric
from gmstats.crf.constraints import feasible
from gmstats.crf.objective import DEFAULT_ITERATIONS, Objective, Result
from gmstats.crf.reductions import merge_equal_columns, to_row_space

SOLVERS = ("auto", "lbfgs", "bound")


def minimize(
    objective: Objective,
    theta: Array,
    solver: str,
    rank: int | None,
    tol: float,
    max_iter: int | None,
) -> Result:
    """L-BFGS measured faster than the bound on every kind of problem, so "auto" takes it."""
    theta, budget = feasible(objective, theta), max_iter or DEFAULT_ITERATIONS
    if solver == "bound":
        return projected.minimize(objective, BoundMetric(objective, rank), theta, tol, budget)
    if not objective.is_smooth:
        return projected.minimize(
            objective, projected.DiagonalMetric(objective), theta, tol, budget
        )
    reduction = to_row_space(objective, theta) or merge_equal_columns(objective, theta)
    if reduction is None:
        return lbfgs.minimize(objective, theta, tol, budget)
    rough = lbfgs.minimize(reduction.objective, reduction.start, tol, budget)
    # The certificate is always that of the whole problem, which rarely needs a further step.
    result = lbfgs.minimize(objective, reduction.restore(rough.theta), tol, budget - rough.n_iter)
    return result._replace(
        trace=rough.trace[:-1] + result.trace, n_iter=rough.n_iter + result.n_iter
    )
