"""Maximum entropy under equalities and inequalities on the means of features."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import softmax

from gmstats.core.problem import Control
from gmstats.crf.objective.likelihood import Likelihood
from gmstats.crf.objective.matrix import Matrix
from gmstats.crf.objective.penalised import Objective, Result
from gmstats.crf.solvers import minimize
from gmstats.crf.solvers.bound import read_outcomes
from gmstats.crf.structures.base import Units
from gmstats.crf.structures.choice_sets import Choices
from gmstats.inputs import frames
from gmstats.report.summary import Summary
from gmstats.support import arguments
from gmstats.support.arrays import IMPOSSIBLE, Array
from gmstats.support.errors import ConvergenceWarning, InputError, listing, quote, warn
from gmstats.support.immutable import Immutable
from gmstats.support.parallel import Team, serial_blas


class MaxEntModel(Immutable):
    """What :func:`fit_maxent` returns.

    Attributes
    ----------
    optimality : float
        The largest miss of a target, in standard deviations of its feature.
    converged : bool
    n_iter : int
    """

    optimality: float
    converged: bool
    n_iter: int
    _probabilities: pd.Series
    _table: pd.DataFrame

    @property
    def probabilities(self) -> pd.Series:
        """The probability of each outcome, on the index of the features."""
        return self._probabilities.copy()

    @property
    def coef(self) -> pd.Series:
        """The weight of each feature that has a target; 0 for an inequality that does not bind."""
        return self._table["coef"].copy()

    def summary(self) -> Summary:
        """Describe the fit, as text when printed and as HTML in a notebook."""
        verdict = "converged" if self.converged else "NOT CONVERGED"
        facts = [
            ("Outcomes", f"{len(self._probabilities):,}"),
            ("Optimality", f"{self.optimality:.1e} ({verdict}; n_iter {self.n_iter})"),
        ]
        table = self._table.rename_axis("feature").reset_index()
        return Summary("Maximum entropy", facts, [("Targets", table)], [])

    def __repr__(self) -> str:
        return f"<MaxEntModel: {len(self._probabilities):,} outcomes, {len(self._table):,} targets>"


def _read_targets(targets: Any, argument: str) -> dict[Any, float]:
    if not isinstance(targets, Mapping | pd.Series | None):
        raise InputError(f"{argument} must map columns to their means, not be {quote(targets)}.")
    return {
        name: arguments.number(f"The target of {quote(name)}", value, -1e100, 1e100)
        for name, value in dict({} if targets is None else targets).items()
    }


def _require_feasible(excess: Array, is_equal: Array, names: list[Any]) -> None:
    from scipy.optimize import linprog

    equal = np.vstack([excess[:, is_equal].T, np.ones(len(excess))])
    sums = np.append(np.zeros(is_equal.sum()), 1)
    above = -excess[:, ~is_equal].T, np.zeros((~is_equal).sum())
    if linprog(np.zeros(len(excess)), *above, equal, sums).status == 2:
        raise InputError(
            f"The targets for {listing(names)} cannot all hold: no distribution over these "
            "outcomes has such means."
        )


def _solve_dual(excess: Array, log_prior: Array, is_equal: Array, control: Control) -> Result:
    """Minimise log sum prior * exp(weights @ excess), with an inequality's weight not negative.

    That is the loss of a single choice set whose chosen row is an extra one, with zero excess and
    negligible mass: if the targets can be met, the sum never falls below the smallest prior.
    """
    n_rows, n_targets = len(excess) + 1, len(is_equal)
    matrix = Matrix(np.vstack([excess, np.zeros(n_targets)]), sparse.csr_array((n_rows, 0)))
    offsets = np.append(log_prior, log_prior.min() - 50)[:, None]
    labels = (np.arange(n_rows) == len(excess)).astype(int)[:, None]
    units = Units(np.array([0, n_rows]), np.ones(1))
    box = np.where(is_equal, -np.inf, 0), np.full(n_targets, np.inf)
    with serial_blas:
        likelihood = Likelihood(Choices(), matrix, offsets, labels, units, 1.0, Team(1))
        objective = Objective(likelihood, np.zeros(n_targets), np.ones(n_targets), box=box)
        start = np.zeros(n_targets)
        return minimize.minimize(objective, start, "bound", None, control.tol, control.max_iter)


def fit_maxent(
    features: Any,
    equal: Any = None,
    at_least: Any = None,
    *,
    prior: Any = None,
    tol: float = 1e-9,
    max_iter: int | None = None,
) -> MaxEntModel:
    """Find the distribution closest to a prior whose features have the given means.

    Parameters
    ----------
    features : DataFrame or array
        One row an outcome.
    equal, at_least : mapping, optional
        From a column to the value that its mean must equal, or reach.
    prior : array, optional
        A non-negative mass for each outcome; uniform by default.
    tol : float
        The largest miss of a target to accept, in standard deviations of its feature.
    max_iter : int, optional

    Examples
    --------
    >>> import gmstats as gm
    >>> die = gm.fit_maxent({"face": [1, 2, 3, 4, 5, 6]}, equal={"face": 4.5})
    >>> die.probabilities.round(3).tolist()
    [0.054, 0.079, 0.114, 0.165, 0.24, 0.347]
    """
    control = Control.read(tol, max_iter, None, None)
    whole = frames.as_frame(features)
    exact, floors = _read_targets(equal, "equal"), _read_targets(at_least, "at_least")
    for name in exact.keys() & floors.keys():
        if floors.pop(name) > exact[name]:
            raise InputError(f"The two targets for {quote(name)} cannot both hold.")
    names, targets = [*exact, *floors], np.array([*exact.values(), *floors.values()])
    used = whole.iloc[:, frames.positions_of(names, whole.columns)]
    _, values, log_prior = read_outcomes(
        used if names else pd.DataFrame(0, whole.index, [0]), prior
    )
    values, possible = values[:, : len(names)], log_prior > IMPOSSIBLE
    spread = values[possible].std(axis=0)
    spread[spread == 0] = 1
    excess, is_equal = ((values - targets) / spread)[possible], np.arange(len(names)) < len(exact)

    result = _solve_dual(excess, log_prior[possible], is_equal, control)
    probabilities = np.zeros(len(values))
    probabilities[possible] = softmax(log_prior[possible] + excess @ result.theta)
    misses = probabilities[possible] @ excess
    violations = np.where(is_equal | (result.theta > 0), misses, np.minimum(misses, 0))
    optimality = float(np.abs(violations).max(initial=0))
    if optimality > control.tol:
        _require_feasible(excess, is_equal, names)
        warn(
            f"fit_maxent did not converge: a target is missed by {optimality:.1e}.",
            ConvergenceWarning,
        )
    table = {"target": targets, "mean": probabilities @ values, "coef": result.theta / spread}
    return MaxEntModel()._set(
        optimality=optimality,
        converged=optimality <= control.tol,
        n_iter=result.n_iter,
        _probabilities=pd.Series(probabilities, whole.index, name="probability"),
        _table=pd.DataFrame(table, pd.Index(names, tupleize_cols=False)),
    )
