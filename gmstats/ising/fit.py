"""Ising networks, as users call for them."""

from collections.abc import Sequence
from typing import Any, overload

import numpy as np

from gmstats.core.grid import Grid
from gmstats.core.problem import Control
from gmstats.inputs.penalty import read_penalty
from gmstats.ising.data import Sample
from gmstats.ising.model import IsingModel
from gmstats.ising.problem import IsingProblem, Method
from gmstats.ising.solvers.nodewise import RULES
from gmstats.paths.driver import fit_on_grid
from gmstats.paths.path import Path
from gmstats.support import arguments, limits
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError
from gmstats.support.parallel import serial_blas


@overload
def fit_ising(data: Any, lambdas: float, **options: Any) -> IsingModel: ...
@overload
def fit_ising(
    data: Any, lambdas: Sequence[float] | Array | None = None, **options: Any
) -> Path[IsingModel]: ...
def fit_ising(  # type: ignore[misc]
    data: Any,
    lambdas: Any = None,
    *,
    method: str = "pseudo",
    rule: str = "max",
    max_treewidth: int = 20,
    penalty_weights: Any = None,
    graph: Any = None,
    forbid: Any = None,
    max_edges: int | None = None,
    n_lambdas: int = 100,
    lambda_min_ratio: float | None = None,
    weights: Any = None,
    missing: str = "drop",
    tol: float = 1e-6,
    max_iter: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> IsingModel | Path[IsingModel]:
    """Fit a sparse Ising network to binary data, with an l1 penalty on the couplings.

    Parameters
    ----------
    data : DataFrame, array-like or sparse matrix
        Columns of two levels each, such as 0/1, 1/2, booleans or "y"/"n".
    lambdas : float, sequence or None
        A number gives a model. A sequence, or None for an automatic grid, gives a path.
    method : {"pseudo", "nodewise", "exact"}
        The joint pseudo-likelihood, one logistic lasso a node, or the likelihood itself.
    rule : {"max", "min", "and", "or"}
        How ``"nodewise"`` merges a pair's two slopes: the larger or the smaller in size, their mean
        where both are non-zero, or their mean.
    max_treewidth : int
        The widest junction tree that ``"exact"`` may use; time and memory double with each step.
        Past it a single fit is refused, and a path ends with a ``stop_reason``.
    missing : {"drop", "raise"}
        What to do about rows with missing cells.
    tol : float
        The largest violation of the optimality conditions to accept.
    penalty_weights, graph, forbid, max_edges, n_lambdas, lambda_min_ratio, weights
        As in :func:`fit_glasso`.
    max_iter, n_jobs, progress
        As in :func:`fit_glasso`.

    Returns
    -------
    IsingModel or Path

    Examples
    --------
    >>> import gmstats as gm
    >>> votes = gm.datasets.load("house_votes").drop(columns="party").dropna()
    >>> gm.fit_ising(votes, 0.05)
    <IsingModel: 41 edges, lambda 0.05>
    """
    control = Control.read(tol, max_iter, n_jobs, progress)
    chosen = Method(
        arguments.option("method", method, ["pseudo", "nodewise", "exact"]),
        arguments.option("rule", rule, RULES),
        arguments.whole("max_treewidth", max_treewidth, 0, limits.TREEWIDTH),
    )
    if rule != "max" and method != "nodewise":
        raise InputError("rule= applies only to method='nodewise'.")
    sample = Sample.read(data, weights, missing)
    grid = Grid.read(lambdas, n_lambdas, lambda_min_ratio, max_edges).for_network(len(sample.names))
    penalty = read_penalty(sample.names, penalty_weights, graph, forbid)
    with serial_blas:
        return fit_on_grid(IsingProblem.pose(sample, penalty, chosen, control), grid)


def fit_elasso(
    data: Any,
    *,
    gamma: float = 0.25,
    rule: str = "and",
    graph: Any = None,
    forbid: Any = None,
    weights: Any = None,
    missing: str = "drop",
    tol: float = 1e-6,
    max_iter: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> IsingModel:
    """Fit an Ising network by eLasso, the estimate of R's IsingFit.

    Each node is regressed on the standardised others, with its own lambda chosen by EBIC. The
    model's ``node_lambdas`` holds those, and its ``lambda_`` is NaN. Its ``thresholds`` are
    refitted to the symmetric couplings; IsingFit's are ``nodewise_thresholds``.

    Parameters
    ----------
    gamma : float
        EBIC's extra penalty; 0 gives BIC.
    data, rule, graph, forbid, weights, missing, tol, max_iter, n_jobs, progress
        As in :func:`fit_ising`.

    Examples
    --------
    >>> import gmstats as gm
    >>> votes = gm.datasets.load("house_votes").drop(columns="party").dropna()
    >>> len(gm.fit_elasso(votes).node_lambdas)
    16
    """
    control = Control.read(tol, max_iter, n_jobs, progress)
    rule = arguments.option("rule", rule, RULES)
    method = Method("elasso", rule, gamma=arguments.number("gamma", gamma))
    sample = Sample.read(data, weights, missing)
    penalty = read_penalty(sample.names, None, graph, forbid)
    with serial_blas:
        problem = IsingProblem.pose(sample, penalty, method, control)
        return fit_on_grid(problem, Grid(np.array([np.nan]), is_single=True))
