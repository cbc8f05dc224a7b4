"""The last step of every ``fit_*`` function: solve at each lambda, warn, and return the result."""

from typing import Any

from gmstats.core.convergence import warn_about_fits
from gmstats.core.grid import Grid, solve_path
from gmstats.core.problem import Problem
from gmstats.paths.path import Path
from gmstats.support.errors import warn


def fit_on_grid(problem: Problem, grid: Grid) -> Any:
    """Return one model if the caller gave a number as `lambdas`, and otherwise a path."""
    models, stop_reason = solve_path(
        problem,
        grid.lambdas(problem),
        max_edges=grid.max_edges,
        progress=problem.control.progress,
    )
    for note in models[0]._metadata.notes:
        warn(note)
    warn_about_fits(models, problem.control.tol)
    return models[0] if grid.is_single else Path(models, stop_reason, problem, grid)
