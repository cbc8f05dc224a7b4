"""The graphical lasso with a cross-validated penalty, with the interface of scikit-learn's."""

import warnings
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from sklearn.covariance import EmpiricalCovariance, empirical_covariance, log_likelihood
from sklearn.model_selection import check_cv

from gmstats.core.grid import read_lambdas
from gmstats.estimators.graphical_lasso import EPSILON, GraphicalLassoBase
from gmstats.support import arguments
from gmstats.support.arrays import Array
from gmstats.support.errors import DataWarning

_GRID_RATIO = 0.01  # of the last alpha of an open-ended grid to its first, as in scikit-learn


class GraphicalLassoCV(GraphicalLassoBase):
    """Choose the penalty by cross-validation, in place of scikit-learn's ``GraphicalLassoCV``.

    Parameters
    ----------
    alphas : int or sequence
        The number of penalties in each round of the search, or the penalties to try.
    n_refinements : int
        The rounds of the search, each on a finer grid around the best penalty so far.
    cv : int, splitter or iterable, optional
        The folds; by default five, in the order of the rows.
    tol : float
        The duality gap to reach.
    enet_tol : float
        Any value but the default is refused.
    max_iter : int
        The most iterations at one penalty.
    mode : {"cd"}
        Any other value is refused.
    n_jobs : int, optional
        The most cores to use; by default all.
    verbose : bool
        Show progress bars.
    eps : float
        Any value but the default is refused.
    assume_centered : bool
        Take the mean as zero.

    Attributes
    ----------
    model_ : GaussianModel
        The fit at the chosen penalty, with its ``summary()``, ``edges()`` and ``plot()``.
    alpha_ : float
        The chosen penalty.
    cv_results_ : dict
        The ``alphas`` that were tried and last 0, with each fold's ``split<k>_test_score``, and
        their ``mean_test_score`` and ``std_test_score``.
    location_, covariance_, precision_, n_iter_, costs_
        As in :class:`GraphicalLasso`.

    Examples
    --------
    >>> import gmstats as gm
    >>> from gmstats.estimators import GraphicalLassoCV
    >>> rows = gm.simulate.gaussian("toeplitz", 20).sample(60, seed=1)
    >>> GraphicalLassoCV(alphas=[10, 0.1, 0.0001]).fit(rows).alpha_
    0.1
    """

    def __init__(
        self,
        *,
        alphas: Any = 4,
        n_refinements: int = 4,
        cv: Any = None,
        tol: float = 1e-4,
        enet_tol: float = 1e-4,
        max_iter: int = 100,
        mode: Literal["cd"] = "cd",
        n_jobs: int | None = None,
        verbose: bool | int = False,
        eps: float = EPSILON,
        assume_centered: bool = False,
    ) -> None:
        self.alphas = alphas
        self.n_refinements = n_refinements
        self.cv = cv
        self.tol = tol
        self.enet_tol = enet_tol
        self.max_iter = max_iter
        self.mode = mode
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.eps = eps
        self.assume_centered = assume_centered

    def fit(self, X: Any, y: Any = None, *, groups: Any = None) -> Self:
        """Choose the penalty, and fit all the rows with it.

        Parameters
        ----------
        X : array or DataFrame
            One row an observation.
        y : array, optional
            Passed to the splitter.
        groups : array, optional
            Passed to the splitter.

        Returns
        -------
        GraphicalLassoCV
            This estimator.

        Examples
        --------
        >>> import gmstats as gm
        >>> from gmstats.estimators import GraphicalLassoCV
        >>> rows = gm.simulate.gaussian("toeplitz", 5).sample(60, seed=1)
        >>> len(GraphicalLassoCV().fit(rows).cv_results_["alphas"])
        17
        """
        rows = self._read(X)
        splits = list(check_cv(self.cv, y, classifier=False).split(rows, y, groups))
        folds = [(rows.iloc[train], rows.iloc[test]) for train, test in splits]
        scores = self._search(rows, folds)
        self.alpha_ = _best(scores)
        scores[0.0] = [self._unpenalised_score(train, test) for train, test in folds]
        table = np.array(list(scores.values()))
        with np.errstate(invalid="ignore"):  # a failed fold scores minus infinity
            self.cv_results_ = {
                "alphas": np.array(list(scores)),
                **{f"split{k}_test_score": column for k, column in enumerate(table.T)},
                "mean_test_score": table.mean(axis=1),
                "std_test_score": table.std(axis=1),
            }
        return self._keep(self._fit_rows(rows, self.alpha_, n_jobs=self.n_jobs))

    def _search(self, rows: pd.DataFrame, folds: list[Any]) -> dict[float, list[float]]:
        """Return the scores of every fold at each penalty that was tried, the largest first."""
        if np.ndim(self.alphas):
            return self._scores(read_lambdas(self.alphas), folds)
        size = arguments.whole("alphas", self.alphas, low=2)
        covariance = empirical_covariance(rows, assume_centered=self.assume_centered)
        largest = np.abs(np.triu(covariance, 1)).max() or 1.0
        grid = np.geomspace(largest, _GRID_RATIO * largest, size)
        scores: dict[float, list[float]] = {}
        for _ in range(arguments.whole("n_refinements", self.n_refinements)):
            scores = dict(sorted((scores | self._scores(grid, folds)).items(), reverse=True))
            tried = list(scores)
            best = tried.index(_best(scores))
            high = tried[max(best - 1, 0)]
            if best + 1 < len(tried):
                low = tried[best + 1]
            else:
                high = tried[best]
                low = _GRID_RATIO * high
            grid = np.geomspace(high, low, size + 2)[1:-1]
        return scores

    def _scores(self, alphas: Array, folds: list[Any]) -> dict[float, list[float]]:
        table = np.full((len(alphas), len(folds)), -np.inf)
        for k, (train, test) in enumerate(folds):
            with warnings.catch_warnings():  # the final fit gives those about the data, once
                warnings.simplefilter("ignore", DataWarning)
                path = self._fit_rows(train, alphas, n_jobs=self.n_jobs)
            # As in scikit-learn, held-out rows are centred by their own mean.
            held_out = empirical_covariance(test, assume_centered=self.assume_centered)
            for row, model in enumerate(path):
                table[row, k] = log_likelihood(held_out, model.precision.to_numpy())
        return dict(zip(alphas.tolist(), table.tolist()))

    def _unpenalised_score(self, train: pd.DataFrame, test: pd.DataFrame) -> float:
        return EmpiricalCovariance(assume_centered=self.assume_centered).fit(train).score(test)


def _best(scores: dict[float, list[float]]) -> float:
    """Return the penalty with the highest mean score, and of equal ones the largest."""
    return max(scores, key=lambda alpha: (np.mean(scores[alpha]), alpha))
