"""The model of intercepts alone, which starts a lasso path and anchors a pseudo R-squared."""

import numpy as np

from gmstats.crf.objective.likelihood import Likelihood
from gmstats.crf.objective.penalised import Objective
from gmstats.crf.solvers.minimise import SolverOptions, minimise
from gmstats.crf.solvers.working_sets.losses import is_regression, label_shares
from gmstats.support.arrays import Array

_TOL = 1e-10  # The model is cheap, and the first lambda of a lasso path rests on it.


def fit(likelihood: Likelihood, is_fixed: Array) -> Array:
    """Return all the solver's weights. `is_fixed` has an entry for each intercept."""
    theta = np.zeros(likelihood.size)
    if not is_fixed.all():
        intercepts = _from_shares(likelihood, is_fixed)
        theta[: len(is_fixed)] = _solved(likelihood, is_fixed) if intercepts is None else intercepts
    return theta


def _from_shares(likelihood: Likelihood, is_fixed: Array) -> Array | None:
    """In a plain regression, each label's probability is its share of the rows."""
    if not is_regression(likelihood) or likelihood.offsets is not None or is_fixed.sum() > 1:
        return None
    shares = label_shares(likelihood)
    if not shares.all():
        return None
    logs = np.log(shares)
    return logs - (logs[is_fixed] if is_fixed.any() else logs.mean())


def _solved(whole: Likelihood, is_fixed: Array) -> Array:
    # The intercept is the first column, and the likelihood is quicker without the others.
    likelihood = whole.with_matrix(whole.matrix.of_columns(np.arange(1)))
    zeros = np.zeros(likelihood.size)
    scale = zeros.copy()
    scale[: len(is_fixed)] = ~is_fixed / likelihood.rows_in_a_unit
    objective = Objective(likelihood, ridge=zeros, scale=scale)
    return minimise(objective, zeros, SolverOptions(tol=_TOL)).theta[: len(is_fixed)]
