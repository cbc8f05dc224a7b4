"""Chooses between the sparse solver and the dense ones, for one component at one lambda."""

import numpy as np

from gmstats.gaussian.covariance import Part
from gmstats.gaussian.screening import memory, pairs
from gmstats.gaussian.solvers import dense
from gmstats.gaussian.solvers.sparse import cost
from gmstats.gaussian.solvers.sparse.solve import SparseSolver
from gmstats.gaussian.solvers.task import Result, SolverOptions, Task
from gmstats.gaussian.solvers.warm_start import WarmStart
from gmstats.support.errors import OutOfReach
from gmstats.support.parallel import Tasks, Team

_SPARSE_FROM = 500  # variables; a smaller component is solved densely before Python has set up
# An attempt that is given up is lost, so it may spend only this share of what a dense solve costs.
_SHARE_AT_RISK = 0.4
_GROWTH_FOR_RETRY = 1.5  # a component that was too dense is tried again once it is this much larger


class TooDense(OutOfReach):
    """A component needs a dense solver, and there is not the memory for one."""


def may_be_sparse(size: int, solver: str) -> bool:
    """Tell whether a component of this size might go to the sparse solver."""
    return solver == "sparse" or (solver == "auto" and size >= _SPARSE_FROM)


def solve_component(
    task: Task, options: SolverOptions, team: Team, workers: Tasks | None = None
) -> Result:
    """Solve a task. If its covariance is a part of a larger one, the workers share that one."""
    p = len(task.variances)
    if not may_be_sparse(p, options.solver):
        return dense.solve(task, options, team)
    part = task.covariance
    if not isinstance(part, Part):
        part = Part(part, np.arange(p))
    is_forced = options.solver == "sparse"
    has_dense_memory = memory.would_fit([p])
    budget = np.inf
    if not is_forced:
        budget = cost.dense_cost(p) * (_SHARE_AT_RISK if has_dense_memory else 1)
    too_dense_at = task.warm.too_dense_at if task.warm else 0
    is_worth_a_try = p > _GROWTH_FOR_RETRY * too_dense_at or not has_dense_memory

    if is_forced or (is_worth_a_try and _looks_sparse(task, part, budget)):
        workers = workers or Tasks(options.control.n_jobs, part.parent)
        strong = task.strong or _find_pairs(task, part, options, workers)
        solver = SparseSolver(task, part, strong, options, workers)
        answer = solver.solve(budget, when_slow=lambda: _require_solution(task, options, team))
        is_last_resort = is_forced or not has_dense_memory or options.control.max_iter is not None
        if answer and (answer.gap <= options.control.tol or is_last_resort):
            return Result(answer, WarmStart(answer.T), strong=strong)
        too_dense_at = p
    if not has_dense_memory:
        raise TooDense(f"A component of {p:,} variables is too large and dense. Raise lambda.")
    result = dense.solve(task, options, team)
    return result._replace(warm=result.warm._replace(too_dense_at=too_dense_at))


def _require_solution(task: Task, options: SolverOptions, team: Team) -> None:
    """Refuse a problem without a solution, if there is the memory to prove that it has none."""
    is_certain = options.is_semidefinite and task.lambda_ > 0 and not task.penalty.has_free_pairs
    if not is_certain and memory.would_fit([len(task.variances)]):
        dense.require_solution(task, options, team)


def _looks_sparse(task: Task, part: Part, budget: float) -> bool:
    """Tell whether the edges are few enough for their fill to be worth predicting."""
    if task.strong is not None and task.strong.floor <= task.lambda_:
        n_linked = float(np.count_nonzero(task.strong.strengths > task.lambda_))
    else:
        n_linked = pairs.count_linked(part, task.penalty, task.lambda_)
    return cost.least_cost(len(part.nodes), n_linked) < budget


def _find_pairs(
    task: Task, part: Part, options: SolverOptions, workers: Tasks
) -> pairs.StrongPairs:
    """Find the strongest pairs, and enough of them to serve the later lambdas too."""
    covariance = part.parent
    if part is task.covariance:
        covariance = part.parent.subset(part.nodes)
        workers = Tasks(options.control.n_jobs, covariance)
    floor = pairs.NEAR_SHARE * task.last_lambda
    return pairs.find_pairs(covariance, task.penalty, floor, workers, options.control.progress)
