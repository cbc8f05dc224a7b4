"""The former signatures of `minimise`, until its callers have moved."""  # SHIM

from typing import Any

from gmstats.crf.solvers import minimise as new

SOLVERS = new.SOLVERS


def minimize(objective: Any, theta: Any, solver: Any, rank: Any, tol: Any, max_iter: Any) -> Any:
    options = new.SolverOptions(solver=solver, rank=rank, tol=tol, max_iter=max_iter)
    return new.minimise(objective, theta, options)


def refine(objective: Any, result: Any, solver: Any, rank: Any, tol: Any, max_iter: Any) -> Any:
    options = new.SolverOptions(solver=solver, rank=rank, tol=tol, max_iter=max_iter)
    return new.refine(objective, result, options)
