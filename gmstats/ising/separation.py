"""The search for unpenalised couplings that have no finite estimate."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gmstats.inputs.penalty import times
from gmstats.ising.data import Patterns
from gmstats.ising.methods import MethodSolver
from gmstats.ising.solvers.solution import Solution
from gmstats.support.arrays import Array
from gmstats.support.errors import quote

_EMPTY_SHARE = 1e-13  # a share of the rows this small is rounding error in the moments
_LARGE_COEFFICIENT = 3.0  # under separation, meeting the tolerance takes larger ones than this
_FAR_COEFFICIENT = 15.0  # an odds ratio of three million
_TIGHTENING = 100
_TIGHTEST_TOL = 1e-12
_DRIFT = 0.5  # a diverging coupling grows by about log(_TIGHTENING), and a finite one hardly moves
_NEWTON_STEPS = 50
_EXACT_STEPS = 500  # the exact solver's steps are far shorter under separation


def separation_notes(
    solver: MethodSolver, lambda_: float, solution: Solution, names: pd.Index
) -> tuple[str, ...]:
    """Name the unpenalised pairs whose couplings diverge. `names` are the solver's nodes."""
    is_free = times(lambda_, solver.penalty_weights)[:, :-1] == 0
    diverges = is_free & _has_empty_cell(solver.data)
    cause = "one of the four combinations of their levels never occurs"
    is_converged = solution.optimality <= solver.control.tol
    is_large = np.abs(solution.optimised).max(initial=0) > _LARGE_COEFFICIENT
    if is_large and not diverges.any():
        diverges = is_free & _has_run_off(solver.data, solution)
        if is_converged and not diverges.any():
            diverges = is_free & _drifts(solver, lambda_, solution)
        cause = "together with other variables, one predicts the other perfectly"
    pairs = np.argwhere(np.triu(diverges | diverges.T))
    if not len(pairs):
        return ()
    first, second = names[pairs[0]]
    others = f" (nor for {len(pairs) - 1:,} more)" if len(pairs) > 1 else ""
    return (
        f"No finite estimate exists for the pair {quote(first)} and {quote(second)}{others}: "
        f"{cause}. The size of that coupling is arbitrary; use a lambda above 0 for it.",
    )


def _has_empty_cell(data: Patterns) -> Array:
    both = data.moments[:-1, :-1]
    only_column = data.means - both
    only_row = data.means[:, None] - both
    neither = 1 - data.means - data.means[:, None] + both
    return np.min([both, only_column, only_row, neither], axis=0) < _EMPTY_SHARE


def _has_run_off(data: Patterns, solution: Solution) -> Array:
    """Mark the couplings that are larger than the log odds ratio of any table of these rows.

    So far along a ray the loss is flat to rounding error, and no tolerance would move them.
    """
    largest_log_odds_ratio = 2 * np.log(data.counts.sum() / min(data.counts.min(), 1))
    return np.abs(solution.optimised[:, :-1]) > max(largest_log_odds_ratio, _FAR_COEFFICIENT)


def _drifts(solver: MethodSolver, lambda_: float, solution: Solution) -> Array:
    """Mark the couplings that a tighter tolerance keeps moving, as a subtler separation does."""
    control = replace(
        solver.control,
        tol=max(solution.optimality / _TIGHTENING, _TIGHTEST_TOL),
        max_iter=_EXACT_STEPS if solver.method.name == "exact" else _NEWTON_STEPS,
    )
    solutions = replace(solver, control=control).solve(np.array([lambda_]), solution.optimised)
    moved = np.abs(next(solutions).optimised - solution.optimised)[:, :-1]
    return moved > max(_DRIFT, moved.max() / 2)
