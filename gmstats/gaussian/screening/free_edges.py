"""Where an automatic grid starts when some edges are unpenalised."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gmstats.gaussian.screening import linkage
from gmstats.gaussian.solvers.block import invert
from gmstats.support.errors import OutOfReach

if TYPE_CHECKING:
    from gmstats.gaussian.problem import GaussianProblem

_ENTRY_TOL = 1e-9
_ENTRY_ROUNDS = 30
_ENTRY_SETTLED = 1e-6
_ENTRY_MARGIN = 1e-4  # keeps that edge out of the first model, despite the solver's tolerance


def first_penalised_edge(problem: GaussianProblem) -> float:
    """Find the lambda at which a penalised edge would improve on the free edges alone."""
    assert problem.penalty.weights is not None
    positions = problem.metadata.non_constant[problem.tree.order]
    weights = problem.penalty.block(positions, positions)
    is_penalised = (weights > 0) & ~np.eye(len(positions), dtype=bool)
    S = problem.covariance.block(problem.tree.order)
    entry = linkage.entry_lambdas(S, weights)[is_penalised].max(initial=0)
    only_free = np.where(problem.penalty.weights == 0, 0, np.inf)
    np.fill_diagonal(only_free, problem.penalty.weights.diagonal())
    base = replace(
        problem,
        penalty=replace(problem.penalty, weights=only_free),
        control=replace(problem.control, tol=min(problem.control.tol, _ENTRY_TOL)),
    )
    # With a penalised diagonal, the fit of the free edges itself depends on lambda.
    for _ in range(_ENTRY_ROUNDS if problem.method.penalize_diagonal else 1):
        try:
            values = next(base.solve(np.array([entry])))._values
        except OutOfReach:
            break
        W, _ = invert(values.matrix()[positions][:, positions].toarray())
        last = entry
        entry = linkage.entry_lambdas(S - W, weights)[is_penalised].max(initial=0)
        if abs(entry - last) < _ENTRY_SETTLED * entry:
            break
    return float(entry) * (1 + _ENTRY_MARGIN)
