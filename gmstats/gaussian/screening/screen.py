"""Components without fitting, as users call for them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gmstats.core.problem import Control
from gmstats.gaussian.fit import pose
from gmstats.gaussian.screening.linkage import Tree
from gmstats.report import curves
from gmstats.support import arguments
from gmstats.support.arrays import Array, rank_components
from gmstats.support.errors import warn
from gmstats.support.immutable import Immutable
from gmstats.support.parallel import serial_blas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Screening(Immutable):
    """What :func:`screen` returns: the components of the graphical lasso at every lambda."""

    _names: pd.Index
    _live: Array
    _tree: Tree

    def __init__(self, names: pd.Index, non_constant: Array, tree: Tree) -> None:
        self._set(_names=names, _live=non_constant, _tree=tree)

    def __repr__(self) -> str:
        top = self._tree.ties.max(initial=0)
        return f"<Screening: {len(self._names):,} variables, all apart from lambda {top:.4g} up>"

    def components(self, lambda_: float) -> pd.Series:
        """Give each variable the number of its component, from 0 for the largest."""
        labels = -1 - np.arange(len(self._names))
        labels[self._live[self._tree.order]] = self._tree.labels(
            arguments.number("lambda", lambda_)
        )
        return pd.Series(rank_components(labels), self._names, name="component")

    def lambda_for(self, max_size: int) -> float:
        """Find the smallest lambda at which no component has more than ``max_size`` variables."""
        return self._tree.lambda_for(arguments.whole("max_size", max_size))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the sizes of the components against lambda, and return the axes."""
        ties = self._tree.ties[np.isfinite(self._tree.ties)]
        top = ties.max(initial=0) or 1.0
        rows = []
        for lambda_ in np.linspace(top, 0.95 * ties.min(initial=top), 300):
            sizes = np.sort(np.bincount(self._tree.labels(lambda_), minlength=2))
            rows.append((lambda_, sizes[-1], sizes[-2], (sizes == 1).sum()))
        columns = ["lambda", "largest component", "second largest", "isolated"]
        return curves.component_sizes(pd.DataFrame(rows, columns=columns), ax)


def screen(
    data: Any = None,
    *,
    cov: Any = None,
    standardize: bool = True,
    correlation: str = "pearson",
    ordinal: Any = None,
    adjust: str | None = None,
    penalty_weights: Any = None,
    graph: Any = None,
    forbid: Any = None,
    weights: Any = None,
    missing: str = "drop",
    n_jobs: int | None = None,
) -> Screening:
    """Find the connected components that :func:`fit_glasso` would give, without fitting.

    They are exactly those of the graph ``abs(S) > lambda``. The arguments are as in
    :func:`fit_glasso`.

    Examples
    --------
    >>> import gmstats as gm
    >>> found = gm.screen(gm.datasets.load("wine").drop(columns="class"))
    >>> int(found.components(found.lambda_for(4)).value_counts().max())
    4
    """
    control = Control.read(1e-6, None, n_jobs, None)
    source = data, cov, None, standardize, correlation, ordinal, adjust, weights, missing
    problem = pose(*source, (penalty_weights, graph, forbid), (False, 0.0, "auto", True), control)
    for note in problem.metadata.notes:
        warn(note)
    with serial_blas:
        return Screening(problem.metadata.names, problem.metadata.non_constant, problem.tree)
