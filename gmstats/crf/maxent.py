"""Maximum entropy under equalities and inequalities on the means of features."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import softmax

from gmstats.core.problem import Control
from gmstats.crf.objective.likelihood import Likelihood
from gmstats.crf.objective.matrix import Matrix
from gmstats.crf.objective.penalised import Box, Objective, Result
from gmstats.crf.solvers.bound import read_outcomes
from gmstats.crf.solvers.minimise import SolverOptions, minimise
from gmstats.crf.structures.base import Units
from gmstats.crf.structures.choice_sets import Choices
from gmstats.inputs import frames
from gmstats.inputs.labels import positions_of
from gmstats.report.summary import Summary
from gmstats.support import arguments
from gmstats.support.arrays import IMPOSSIBLE, Array
from gmstats.support.errors import ConvergenceWarning, InputError, listing, quote, warn
from gmstats.support.immutable import Immutable
from gmstats.support.parallel import Team, serial_blas

Means: TypeAlias = Mapping[Any, float] | pd.Series | None

_LARGEST_TARGET = 1e100
_NEGLIGIBLE = 50  # a mass this far below another in logs is lost in the rounding of their sum
_INFEASIBLE = 2  # SciPy's status of a linear programme without a solution


class MaxEntModel(Immutable):
    """A distribution over a finite set of outcomes, as :func:`fit_maxent` returns it.

    Attributes
    ----------
    optimality : float
        The largest miss of a target, in standard deviations of its feature.
    converged : bool
        Whether ``optimality`` reached ``tol``.
    n_iter : int
        The number of the solver's iterations.

    Examples
    --------
    >>> import gmstats as gm
    >>> gm.fit_maxent({"face": [1, 2, 3, 4, 5, 6]}, equal={"face": 4.5}).coef.round(3).to_dict()
    {'face': 0.371}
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
        """Describe the fit, as text when printed and as HTML in a notebook.

        Returns
        -------
        Summary
            Each target, with the mean that was reached and its weight.

        Examples
        --------
        >>> import gmstats as gm
        >>> die = gm.fit_maxent({"face": [1, 2, 3, 4, 5, 6]}, equal={"face": 4.5})
        >>> str(die.summary()).splitlines()[-1].split()
        ['face', '4.5', '4.5', '0.371']
        """
        verdict = "converged" if self.converged else "NOT CONVERGED"
        facts = [
            ("Outcomes", f"{len(self._probabilities):,}"),
            ("Optimality", f"{self.optimality:.1e} ({verdict}; n_iter {self.n_iter})"),
        ]
        table = self._table.rename_axis("feature").reset_index()
        return Summary("Maximum entropy", facts, [("Targets", table)], [])

    def __repr__(self) -> str:
        return f"<MaxEntModel: {len(self._probabilities):,} outcomes, {len(self._table):,} targets>"


class _Targets(NamedTuple):
    names: list[Any]
    means: Array
    is_equality: Array


def _read_means(means: Any, argument: str) -> dict[Any, float]:
    if means is None:
        return {}
    if not isinstance(means, Mapping | pd.Series):
        raise InputError(f"{argument} must map columns to their means, not be {quote(means)}.")
    return {
        name: arguments.number(
            f"The target of {quote(name)}", mean, -_LARGEST_TARGET, _LARGEST_TARGET
        )
        for name, mean in means.items()
    }


def _read_targets(equal: Any, at_least: Any) -> _Targets:
    exact = _read_means(equal, "equal")
    floors = _read_means(at_least, "at_least")
    for name in exact.keys() & floors.keys():
        if floors.pop(name) > exact[name]:
            raise InputError(f"The two targets for {quote(name)} cannot both hold.")
    means = exact | floors
    return _Targets(list(means), np.array(list(means.values())), np.arange(len(means)) < len(exact))


def _require_feasible(excess: Array, targets: _Targets) -> None:
    from scipy.optimize import linprog

    equalities = excess[:, targets.is_equality].T
    inequalities = excess[:, ~targets.is_equality].T
    found = linprog(
        np.zeros(len(excess)),
        A_ub=-inequalities,
        b_ub=np.zeros(len(inequalities)),
        A_eq=np.vstack([equalities, np.ones(len(excess))]),
        b_eq=np.append(np.zeros(len(equalities)), 1),
    )
    if found.status == _INFEASIBLE:
        raise InputError(
            f"The targets for {listing(targets.names)} cannot all hold: no distribution over these "
            "outcomes has such means."
        )


def _solve_dual(excess: Array, log_prior: Array, is_equality: Array, control: Control) -> Result:
    """Minimise log sum prior * exp(weights @ excess), with an inequality's weight not negative.

    That is the loss of a single choice set whose chosen row is an extra one, with zero excess and
    negligible mass: if the targets can be met, the sum never falls below the smallest prior.
    """
    n_rows = len(excess) + 1
    n_targets = len(is_equality)
    labels = np.zeros((n_rows, 1), int)
    labels[-1] = 1
    with serial_blas:
        likelihood = Likelihood(
            Choices(),
            Matrix(np.vstack([excess, np.zeros(n_targets)]), sparse.csr_array((n_rows, 0))),
            offsets=np.append(log_prior, log_prior.min() - _NEGLIGIBLE)[:, None],
            labels=labels,
            units=Units(np.array([0, n_rows]), np.ones(1)),
            divisor=1.0,
            team=Team(1),
        )
        box = Box(low=np.where(is_equality, -np.inf, 0), high=np.full(n_targets, np.inf))
        objective = Objective(
            likelihood, ridge=np.zeros(n_targets), scale=np.ones(n_targets), box=box
        )
        options = SolverOptions(solver="bound", tol=control.tol, max_iter=control.max_iter)
        return minimise(objective, np.zeros(n_targets), options)


def fit_maxent(
    features: Any,
    equal: Means = None,
    at_least: Means = None,
    *,
    prior: ArrayLike | None = None,
    tol: float = 1e-9,
    max_iter: int | None = None,
) -> MaxEntModel:
    """Find the distribution closest to a prior whose features have the given means.

    Parameters
    ----------
    features : DataFrame or array
        One row for each outcome.
    equal : mapping, optional
        From a column to the value that its mean must equal.
    at_least : mapping, optional
        From a column to the value that its mean must reach.
    prior : array, optional
        A non-negative mass for each outcome; uniform by default.
    tol : float
        The largest miss of a target to accept, in standard deviations of its feature.
    max_iter : int, optional
        The most iterations of the solver.

    Returns
    -------
    MaxEntModel
        The distribution with the least Kullback-Leibler divergence from the prior.

    References
    ----------
    Jaynes (1957). Information theory and statistical mechanics. Physical Review 106.

    Jebara and Choromanska (2012). Majorization for CRFs and latent likelihoods. NIPS 25.

    Examples
    --------
    >>> import gmstats as gm
    >>> die = gm.fit_maxent({"face": [1, 2, 3, 4, 5, 6]}, equal={"face": 4.5})
    >>> die.probabilities.round(3).tolist()
    [0.054, 0.079, 0.114, 0.165, 0.24, 0.347]
    """
    control = Control.read(tol, max_iter, None, None)
    frame = frames.as_frame(features)
    targets = _read_targets(equal, at_least)
    used = frame.iloc[:, positions_of(targets.names, frame.columns)]
    if not targets.names:  # the prior must still be read against the outcomes
        used = pd.DataFrame(0, frame.index, [0])
    _, values, log_prior = read_outcomes(used, prior)
    values = values[:, : len(targets.names)]
    is_possible = log_prior > IMPOSSIBLE
    spread = values[is_possible].std(axis=0)
    spread[spread == 0] = 1
    excess = (values[is_possible] - targets.means) / spread

    result = _solve_dual(excess, log_prior[is_possible], targets.is_equality, control)
    probabilities = np.zeros(len(values))
    probabilities[is_possible] = softmax(log_prior[is_possible] + excess @ result.theta)
    misses = probabilities[is_possible] @ excess
    binds = targets.is_equality | (result.theta > 0)
    violations = np.where(binds, misses, np.minimum(misses, 0))
    optimality = float(np.abs(violations).max(initial=0))
    if optimality > control.tol:
        _require_feasible(excess, targets)
        warn(
            f"fit_maxent did not converge: a target is missed by {optimality:.1e}.",
            ConvergenceWarning,
        )
    table = {"target": targets.means, "mean": probabilities @ values, "coef": result.theta / spread}
    return MaxEntModel()._set(
        optimality=optimality,
        converged=optimality <= control.tol,
        n_iter=result.n_iter,
        _probabilities=pd.Series(probabilities, frame.index, name="probability"),
        _table=pd.DataFrame(table, pd.Index(targets.names, tupleize_cols=False)),
    )
