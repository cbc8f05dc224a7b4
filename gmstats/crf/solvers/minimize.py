"""Hands an objective to the solver that suits it."""

import numpy as np

from gmstats.crf.objective.penalised import DEFAULT_ITERATIONS, Objective, Result
from gmstats.crf.solvers import lbfgs, projected
from gmstats.crf.solvers.bound import BoundMetric
from gmstats.crf.solvers.constraints import feasible
from gmstats.crf.solvers.reductions import merge_equal_columns, price_of_row_space, to_row_space
from gmstats.support.arrays import Array

SOLVERS = ("auto", "lbfgs", "bound")
_FEW_ITERATIONS = 20
_SMALL_OBJECTIVE, _FINEST_TOL = 0.01, 1e-12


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
    patience = price_of_row_space(objective)
    if not _FEW_ITERATIONS < patience < np.inf:
        return _reduced(objective, theta, tol, budget)
    # It may well end sooner, so the solver first spends what the reduction would cost.
    plain = lbfgs.minimize(objective, theta, tol, min(budget, int(patience)))
    if plain.optimality <= tol or plain.n_iter == budget:
        return plain
    return _joined(plain, _reduced(objective, plain.theta, tol, budget - plain.n_iter))


def refine(
    objective: Objective,
    result: Result,
    solver: str,
    rank: int | None,
    tol: float,
    max_iter: int | None,
) -> Result:
    """Where a weak penalty lets the labels be separated, the objective and its gradient are tiny
    even far from the optimum. So go on, to a tolerance that shrinks with the objective."""
    budget = max_iter or DEFAULT_ITERATIONS
    while result.optimality <= tol and result.n_iter < budget:
        in_a_row = result.trace[-1] / objective.likelihood.rows_in_a_unit
        wanted = max(tol * in_a_row / _SMALL_OBJECTIVE, _FINEST_TOL)
        if result.optimality <= wanted:
            break
        finer = minimize(objective, result.theta, solver, rank, wanted / 2, budget - result.n_iter)
        if not finer.optimality < result.optimality / 2:
            break
        result = _joined(result, finer)
    return result


def _reduced(objective: Objective, theta: Array, tol: float, budget: int) -> Result:
    reduction = to_row_space(objective, theta) or merge_equal_columns(objective, theta)
    if reduction is None:
        return lbfgs.minimize(objective, theta, tol, budget)
    rough = lbfgs.minimize(reduction.objective, reduction.start, tol, budget)
    # The certificate is always that of the whole problem, which rarely needs a further step.
    result = lbfgs.minimize(objective, reduction.restore(rough.theta), tol, budget - rough.n_iter)
    return _joined(rough, result)


def _joined(first: Result, then: Result) -> Result:
    return then._replace(trace=first.trace[:-1] + then.trace, n_iter=first.n_iter + then.n_iter)
