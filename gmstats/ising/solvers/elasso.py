"""eLasso (van Borkulo et al. 2014): each node's lasso regression, at the lambda of its best EBIC.

The method is defined by its use of glmnet. So the predictors are standardised, and the grid and its
early end are glmnet's defaults.
"""

from typing import NamedTuple

import numpy as np

from gmstats.core.problem import Control
from gmstats.inputs.penalty import times
from gmstats.ising.data import Patterns
from gmstats.ising.solvers.newton import Newton, Solved, strides
from gmstats.ising.solvers.nodewise import Regressed, groups_of_nodes, merge
from gmstats.ising.solvers.regressions import Regressions
from gmstats.support.arrays import Array
from gmstats.support.parallel import Tasks, Team
from gmstats.support.progress import track

# These are glmnet's nlambda and lambda.min.ratio, and its controls mnlam, fdev and devmax.
_N_LAMBDAS = 100
_RATIO_WITH_MANY_ROWS = 1e-4
_RATIO_WITH_FEW_ROWS = 1e-2
_FEWEST_LAMBDAS = 5
_LEAST_GAIN_IN_DEVIANCE = 1e-5
_MOST_DEVIANCE_EXPLAINED = 0.999


class _Shared(NamedTuple):
    data: Patterns
    penalty_weights: Array
    gamma: float
    control: Control


def solve(
    data: Patterns, penalty_weights: Array, gamma: float, control: Control
) -> tuple[Regressed, Array]:
    """Return each node's chosen regression, and its lambda."""
    shared = _Shared(data, penalty_weights, gamma, control)
    groups = groups_of_nodes(data.n_nodes)
    results = Tasks(control.n_jobs, shared, is_small=data.is_small).run(_choose_in_group, groups)
    parts, lambdas = zip(*track(results, len(groups), "groups of nodes", control.progress))
    return merge(parts), np.concatenate(lambdas)


def _choose_in_group(shared: _Shared, nodes: slice) -> tuple[Regressed, Array]:
    """Take the nodes down their grids together. One whose grid has ended stays where it is."""
    data = shared.data
    n = data.counts.sum()
    n_predictors = data.n_nodes - 1
    price_of_a_slope = np.log(n) + 2 * shared.gamma * np.log(max(n_predictors, 1))
    # To standardise a predictor is to multiply its penalty by its standard deviation.
    deviations = np.sqrt(data.means * (1 - data.means))
    penalty_weights = shared.penalty_weights[nodes] * np.append(deviations, 0)
    tops = (np.abs(data.covariance[nodes]) / penalty_weights[:, :-1]).max(axis=1)
    ratio = _RATIO_WITH_FEW_ROWS if n < n_predictors else _RATIO_WITH_MANY_ROWS
    shares = ratio ** np.linspace(0, 1, _N_LAMBDAS)

    best = _Best(data.independence()[nodes])
    newton = Newton(Regressions(data, nodes, Team(1)), best.coef.copy(), is_symmetric=False)
    lambdas = tops.copy()
    is_running = np.ones(len(tops), bool)
    explained = np.zeros(len(tops))
    optimality = 0.0
    n_iter = 0
    for position, (share, stride) in enumerate(zip(shares, strides(shares))):
        lambdas[is_running] = tops[is_running] * share
        solved = newton.solve(
            times(lambdas[:, None], penalty_weights),
            shared.control.tol,
            shared.control.max_iter,
            stride=stride * is_running[:, None],
        )
        optimality = max(optimality, solved.optimality)
        n_iter += solved.n_iter
        losses = solved.point.losses
        n_slopes = np.count_nonzero(solved.point.coef[:, :-1], axis=1)
        ebic = 2 * n * losses + n_slopes * price_of_a_slope
        best.update(np.where(is_running, ebic, np.inf), lambdas, solved)

        if position == 0:
            null_losses = losses
        explained_before = explained
        explained = 1 - losses / null_losses
        if position + 1 >= _FEWEST_LAMBDAS:
            is_running &= explained - explained_before >= _LEAST_GAIN_IN_DEVIANCE
            is_running &= explained <= _MOST_DEVIANCE_EXPLAINED
        if not is_running.any():
            break
    return Regressed(best.coef, best.objectives.sum(), optimality, n_iter), best.lambdas


class _Best:
    """Each node's fit with the lowest EBIC so far."""

    def __init__(self, coef: Array) -> None:
        self.coef = coef
        self.lambdas = np.zeros(len(coef))
        self.objectives = np.zeros(len(coef))
        self._ebic = np.full(len(coef), np.inf)

    def update(self, ebic: Array, lambdas: Array, solved: Solved) -> None:
        wins = ebic < self._ebic
        self._ebic[wins] = ebic[wins]
        self.lambdas[wins] = lambdas[wins]
        self.coef[wins] = solved.point.coef[wins]
        self.objectives[wins] = solved.objectives[wins]
