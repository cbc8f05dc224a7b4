"""The search for unpenalised interactions that have no finite estimate."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gmstats.core.problem import Control
from gmstats.inputs.penalty import times
from gmstats.mixed.solvers.features import Features
from gmstats.mixed.solvers.path import PathSolver, Solution
from gmstats.support.arrays import Array
from gmstats.support.errors import quote

_LARGE_LOGIT = 3.0  # under separation, meeting the tolerance takes larger effects than this
_HUGE_LOGIT = 100.0  # a solver that is still going at this size is on a ray without end
_TIGHTENING = 100
_TIGHTEST_TOL = 1e-12
_STEPS = 30
_DRIFT = 0.5  # a diverging logit grows by about log(_TIGHTENING), and a finite one hardly moves
_COLLINEAR = 1e-12  # a residual variance this small is rounding error


def separation_notes(
    features: Features,
    penalty_weights: Array,
    control: Control,
    lambda_: float,
    solution: Solution,
    names: pd.Index,
) -> tuple[str, ...]:
    """Name an unpenalised pair whose interaction diverges. `names` are those of the nodes."""
    is_free = (times(lambda_, penalty_weights) == 0)[:-1, :-1]
    # A feature of a rare level is large where it is not near zero, and so are its effects.
    reach = np.abs(features.values).max(axis=1)
    reach[features.first_continuous :] = 1
    sizes = features.block_norms(solution.coef * np.outer(reach, reach))[:-1, :-1] * is_free
    if sizes.max(initial=0) <= _LARGE_LOGIT:
        return ()
    drifts = _collinear_pairs(features, is_free) * sizes
    if not drifts.any():
        if solution.optimality <= control.tol:
            tol = max(solution.optimality / _TIGHTENING, _TIGHTEST_TOL)
            tighter = replace(control, tol=tol, max_iter=_STEPS)
            further = PathSolver(features, penalty_weights, tighter, solution.coef).solve(lambda_)
            moved = (further.coef - solution.coef) * np.outer(reach, reach)
            drifts = features.block_norms(moved)[:-1, :-1] * is_free
        else:
            drifts = sizes * (sizes > _HUGE_LOGIT)
        # Between two numbers, a finite coefficient may be huge, and is then less exact.
        numbers = slice(features.n_categorical, None)
        drifts[numbers, numbers] = 0
    if drifts.max() <= _DRIFT:
        return ()
    first, second = names[np.sort(np.unravel_index(drifts.argmax(), drifts.shape))]
    return (
        f"No finite estimate exists for the pair {quote(first)} and {quote(second)}: a combination "
        "of levels never occurs, or together with other variables one predicts the other "
        "perfectly. The size of that edge is arbitrary; use a lambda above 0 for it.",
    )


def _collinear_pairs(features: Features, is_free: Array) -> Array:
    """Mark the free pairs of each continuous node that its free neighbours determine exactly."""
    widths = np.diff(features.starts)[:-1]
    is_collinear = np.zeros(is_free.shape, bool)
    if np.linalg.eigvalsh(features.gram)[0] > _COLLINEAR:
        return is_collinear
    for node in range(features.n_categorical, len(is_free)):
        neighbours = np.flatnonzero(np.repeat(is_free[node], widths))
        covariances = features.gram[neighbours, features.starts[node]]
        gram = features.gram[np.ix_(neighbours, neighbours)]
        explained = covariances @ np.linalg.lstsq(gram, covariances, rcond=None)[0]
        is_collinear[node] = is_free[node] & (1 - explained < _COLLINEAR)
    return is_collinear
