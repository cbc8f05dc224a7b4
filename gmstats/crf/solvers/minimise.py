"""Hands an objective to the solver that suits it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, TypeAlias, get_args

import numpy as np

from gmstats.crf.objective.penalised import Objective, Result, Surrogate
from gmstats.crf.solvers import lbfgs, projected
from gmstats.crf.solvers.bound_metric import BoundMetric
from gmstats.crf.solvers.constraints import feasible
from gmstats.crf.solvers.convex_sets import Multipliers
from gmstats.crf.solvers.paper import majorisation
from gmstats.crf.solvers.reductions import merge_equal_columns, to_row_space, work_of_row_space
from gmstats.crf.solvers.working_sets import small
from gmstats.crf.solvers.working_sets.solver import LassoSolver, suits
from gmstats.support.arrays import Array

Solver: TypeAlias = Literal["auto", "lbfgs", "bound", "paper"]
SOLVERS: tuple[Solver, ...] = get_args(Solver)

_DEFAULT_ITERATIONS = 20_000  # This only ends a runaway; a stalled solver stops far sooner.
_FEW_ITERATIONS = 20  # Hardly a fit takes fewer, so a reduction this cheap is made at once.
_FEW_KERNEL_STEPS = 80  # Likewise; a wide fit in the kernel costs about this, with its sketches.
# Below this objective for each row, the labels are all but separated.
_SMALL_OBJECTIVE = 0.01
# A convex set adds curvature that no preconditioner knows. Up to here it is cheap to measure.
_FEW_WEIGHTS = 150
_FINEST_TOL = 1e-12  # Rounding error is not far below.


@dataclass(frozen=True, kw_only=True)
class SolverOptions:
    solver: Solver = "auto"
    rank: int | None = None  # of the bound's low-rank form
    tol: float
    max_iter: int | None = None

    @property
    def budget(self) -> int:
        return self.max_iter or _DEFAULT_ITERATIONS


def minimise(
    objective: Objective, theta: Array, options: SolverOptions, lasso: LassoSolver | None = None
) -> Result:
    """Minimise the objective, from the feasible point nearest to theta.

    L-BFGS measured faster than the bound on every kind of problem, so "auto" never takes that.
    `lasso` carries what it has learned from one lambda to the next.
    """
    if options.solver not in ("paper", "bound") and suits(objective):
        lasso = lasso or LassoSolver(objective.likelihood)
        return lasso.minimise(objective, theta, options.tol, options.budget)
    theta = feasible(objective, theta)
    if options.solver == "paper":
        return majorisation.minimise(objective, theta, options.rank, options.tol, options.budget)
    if objective.convex_set is not None:
        solve = partial(_minimise_projected, options)
        return Multipliers(objective).minimise(objective, solve, theta, options.tol, options.budget)
    if options.solver == "bound" or not objective.is_smooth:
        return _minimise_projected(options, objective, theta, options.tol, options.budget)
    return _minimise_smooth(objective, theta, options.tol, options.budget)


def refine(
    objective: Objective, result: Result, options: SolverOptions, lasso: LassoSolver | None
) -> Result:
    """Go on from a converged result, to a tolerance that shrinks with the objective.

    Where a weak penalty lets the labels be separated, the objective and its gradient are tiny even
    far from the optimum.
    """
    while result.optimality <= options.tol and result.n_iter < options.budget:
        in_a_row = result.trace[-1] / objective.likelihood.rows_in_a_unit
        wanted = max(options.tol * in_a_row / _SMALL_OBJECTIVE, _FINEST_TOL)
        if result.optimality <= wanted:
            break
        # Aim below what is wanted, since that falls with the objective.
        tighter = replace(options, tol=wanted / 2, max_iter=options.budget - result.n_iter)
        finer = minimise(objective, result.theta, tighter, lasso)
        if not finer.optimality < result.optimality / 2:
            break
        result = _joined(result, finer)
    return result


def _minimise_projected(
    options: SolverOptions, objective: Objective, theta: Array, tol: float, budget: int
) -> Result:
    metric: projected.Metric
    if options.solver == "bound":
        metric = BoundMetric(objective, options.rank)
    elif isinstance(objective, Surrogate) and objective.is_free.sum() <= _FEW_WEIGHTS:
        metric = projected.HessianMetric(objective)
    else:
        metric = projected.DiagonalMetric(objective)
    return projected.minimise(objective, metric, theta, tol, budget)


def _minimise_smooth(objective: Objective, theta: Array, tol: float, budget: int) -> Result:
    likelihood = objective.likelihood
    step, few = likelihood.iteration_work, _FEW_ITERATIONS
    if small.suits(objective):
        step, few = small.work_in_a_step(likelihood), _FEW_KERNEL_STEPS
    price = work_of_row_space(objective) / step
    if not few < price < np.inf:
        return _minimise_reduced(objective, theta, tol, budget)
    # It may well end sooner, so the solver first spends what the reduction would cost.
    plain = _descend(objective, theta, tol, min(budget, int(price)))
    if plain.optimality <= tol or plain.n_iter == budget:
        return plain
    return _joined(plain, _minimise_reduced(objective, plain.theta, tol, budget - plain.n_iter))


def _minimise_reduced(objective: Objective, theta: Array, tol: float, budget: int) -> Result:
    """Solve a smaller problem with the same optimum first, if there is one."""
    reduction = to_row_space(objective, theta) or merge_equal_columns(objective, theta)
    if reduction is None:
        return _descend(objective, theta, tol, budget)
    rough = _descend(reduction.objective, reduction.start, tol, budget)
    # The certificate is always that of the whole problem, which rarely needs a further step.
    result = lbfgs.minimise(objective, reduction.restore(rough.theta), tol, budget - rough.n_iter)
    return _joined(rough, result)


def _descend(objective: Objective, theta: Array, tol: float, budget: int) -> Result:
    if not small.suits(objective):
        return lbfgs.minimise(objective, theta, tol, budget)
    first = small.descend(objective, theta, tol, budget)
    return _joined(first, lbfgs.minimise(objective, first.theta, tol, budget - first.n_iter))


def _joined(first: Result, then: Result) -> Result:
    return then._replace(trace=first.trace[:-1] + then.trace, n_iter=first.n_iter + then.n_iter)
