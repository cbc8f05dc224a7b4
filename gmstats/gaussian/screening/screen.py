"""Components without fitting, as users call for them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gmstats.core.problem import Control
from gmstats.gaussian.call import read_problem
from gmstats.gaussian.options import Correlation, Method, Missing, Ordinal, Source
from gmstats.gaussian.screening.linkage import Tree
from gmstats.report import curves
from gmstats.support import arguments
from gmstats.support.arrays import Array, Seed, rank_components
from gmstats.support.errors import warn
from gmstats.support.immutable import Immutable
from gmstats.support.parallel import serial_blas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LAMBDAS_PLOTTED = 300


class Screening(Immutable):
    """The components of the graphical lasso at every lambda, as :func:`screen` returns them.

    Parameters
    ----------
    names : Index
        The variables.
    non_constant : array
        The positions of those that vary.
    tree : Tree
        The single-linkage tree of their correlations.

    Examples
    --------
    >>> import gmstats as gm
    >>> gm.screen(gm.datasets.load("wine").drop(columns="class"))
    <Screening: 13 variables, all apart from lambda 0.8646 up>
    """

    _names: pd.Index
    _non_constant: Array
    _tree: Tree

    def __init__(self, names: pd.Index, non_constant: Array, tree: Tree) -> None:
        self._set(_names=names, _non_constant=non_constant, _tree=tree)

    def __repr__(self) -> str:
        top = self._tree.ties.max(initial=0)
        return f"<Screening: {len(self._names):,} variables, all apart from lambda {top:.4g} up>"

    def components(self, lambda_: float) -> pd.Series:
        """Give each variable the number of its component.

        Parameters
        ----------
        lambda_ : float
            The strength of the penalty.

        Returns
        -------
        Series
            The numbers run from 0 for the largest component.

        Examples
        --------
        >>> import gmstats as gm
        >>> found = gm.screen(gm.datasets.load("wine").drop(columns="class"))
        >>> int(found.components(0.6).value_counts().max())
        4
        """
        lambda_ = arguments.number("lambda", lambda_)
        labels = -1 - np.arange(len(self._names))  # each constant is alone
        labels[self._non_constant[self._tree.order]] = self._tree.component_ids(lambda_)
        return pd.Series(rank_components(labels), self._names, name="component")

    def lambda_for(self, max_size: int) -> float:
        """Find the smallest lambda at which no component is larger than a given size.

        Parameters
        ----------
        max_size : int
            The most variables that a component may have.

        Returns
        -------
        float
            The lambda.

        Examples
        --------
        >>> import gmstats as gm
        >>> found = gm.screen(gm.datasets.load("wine").drop(columns="class"))
        >>> round(found.lambda_for(4), 2)
        0.57
        """
        return self._tree.lambda_for(arguments.whole("max_size", max_size))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the sizes of the components against lambda.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import gmstats as gm
        >>> found = gm.screen(gm.datasets.load("wine").drop(columns="class"))
        >>> ax = found.plot()
        """
        ties = self._tree.ties[np.isfinite(self._tree.ties)]
        top = ties.max(initial=0) or 1.0
        rows = []
        for lambda_ in np.linspace(top, 0.95 * ties.min(initial=top), _LAMBDAS_PLOTTED):
            sizes = np.sort(np.bincount(self._tree.component_ids(lambda_), minlength=2))
            rows.append((lambda_, sizes[-1], sizes[-2], (sizes == 1).sum()))
        columns = ["lambda", "largest component", "second largest", "isolated"]
        return curves.component_sizes(pd.DataFrame(rows, columns=columns), ax)


def screen(
    data: Any = None,
    *,
    cov: Any = None,
    standardize: bool = True,
    correlation: Correlation = "pearson",
    ordinal: Ordinal = None,
    adjust: str | None = None,
    penalty_weights: Any = None,
    graph: Any = None,
    forbid: Any = None,
    weights: Any = None,
    missing: Missing = "drop",
    n_jobs: int | None = None,
    n_imputations: int = 10,
    seed: Seed = None,
) -> Screening:
    """Find the connected components that :func:`fit_glasso` would give, without fitting.

    They are exactly those of the graph ``abs(S) > lambda``. The arguments are as in
    :func:`fit_glasso`.

    Parameters
    ----------
    data : DataFrame or array-like
        One row an observation, one column a variable.
    cov : DataFrame or array, optional
        A covariance or correlation matrix, instead of ``data``.
    standardize : bool
        Compare lambda with correlations, and not with covariances.
    correlation : {"pearson", "spearman", "rank", "kendall", "nonparanormal", "polychoric"}
        The kind of correlation.
    ordinal : list of names, optional
        The ordinal columns for ``"polychoric"``.
    adjust : str, optional
        Covariates to regress out, such as ``"age + sex"``.
    penalty_weights : DataFrame or array, optional
        A symmetric matrix that multiplies lambda.
    graph : pairs of names or networkx graph, optional
        The only pairs that may be edges.
    forbid : pairs of names or networkx graph, optional
        Pairs that may not be edges.
    weights : column name or array, optional
        Frequencies of the rows.
    missing : {"drop", "raise", "pairwise", "impute"}
        What to do about rows with missing cells.
    n_jobs : int, optional
        The most cores to use; by default all.
    n_imputations : int
        The number of completed copies of each incomplete row, under ``"impute"``.
    seed : int or Generator, optional
        Fixes the draws of ``"impute"``.

    Returns
    -------
    Screening
        The components at every lambda.

    References
    ----------
    Mazumder and Hastie (2012). Exact covariance thresholding into connected components for
    large-scale graphical lasso. Journal of Machine Learning Research 13.

    Examples
    --------
    >>> import gmstats as gm
    >>> found = gm.screen(gm.datasets.load("wine").drop(columns="class"))
    >>> int(found.components(found.lambda_for(4)).value_counts().max())
    4
    """
    control = Control.read(tol=Control.tol, max_iter=None, n_jobs=n_jobs, progress=None)
    source = Source(
        data=data,
        cov=cov,
        standardize=standardize,
        correlation=correlation,
        ordinal=ordinal,
        adjust=adjust,
        weights=weights,
        missing=missing,
        n_imputations=n_imputations,
        seed=seed,
    )
    problem = read_problem(
        source, Method(), control, penalty_weights=penalty_weights, graph=graph, forbid=forbid
    )
    with serial_blas:
        tree = problem.tree
    metadata = problem.checked_metadata
    for note in metadata.notes:
        warn(note)
    return Screening(metadata.names, metadata.non_constant, tree)
