"""Ising networks, as users call for them."""

from typing import Any, Literal, TypeAlias, Unpack, overload

import numpy as np

from gmstats.core.grid import Grid
from gmstats.core.options import Lambdas, NetworkOptions
from gmstats.core.problem import Control
from gmstats.inputs.penalty import read_penalty
from gmstats.ising.intake import Sample
from gmstats.ising.methods import Method
from gmstats.ising.model import IsingModel
from gmstats.ising.problem import IsingProblem
from gmstats.ising.solvers.nodewise import RULES
from gmstats.paths.driver import fit_on_grid
from gmstats.paths.path import Path
from gmstats.resampling.imputation import Imputation
from gmstats.support import arguments, limits
from gmstats.support.arrays import Seed
from gmstats.support.errors import InputError
from gmstats.support.parallel import serial_blas

MethodName: TypeAlias = Literal["pseudo", "nodewise", "exact"]
Solver: TypeAlias = Literal["auto", "paper"]
Rule: TypeAlias = Literal["max", "min", "and", "or"]
Missing: TypeAlias = Literal["drop", "raise", "impute"]


class IsingOptions(NetworkOptions, total=False):
    method: MethodName
    rule: Rule
    max_treewidth: int
    solver: Solver
    missing: Missing
    n_imputations: int
    seed: Seed


@overload
def fit_ising(data: Any, lambdas: float, **options: Unpack[IsingOptions]) -> IsingModel: ...
@overload
def fit_ising(
    data: Any, lambdas: Lambdas = None, **options: Unpack[IsingOptions]
) -> Path[IsingModel]: ...
def fit_ising(
    data: Any,
    lambdas: float | Lambdas = None,
    *,
    method: MethodName = "pseudo",
    rule: Rule = "max",
    max_treewidth: int = 20,
    solver: Solver = "auto",
    penalty_weights: Any = None,
    graph: Any = None,
    forbid: Any = None,
    max_edges: int | None = None,
    n_lambdas: int = 100,
    lambda_min_ratio: float | None = None,
    weights: Any = None,
    missing: Missing = "drop",
    n_imputations: int = 10,
    seed: Seed = None,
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
    solver : {"auto", "paper"}
        ``"paper"`` runs Höfling and Tibshirani's algorithms as published, for ``"pseudo"`` and
        ``"exact"``. It reaches the same optimum, with much more work.
    penalty_weights : DataFrame or array, optional
        A symmetric matrix that multiplies lambda; 0 leaves an edge unpenalised.
    graph : pairs of names or networkx graph, optional
        The only pairs that may be edges.
    forbid : pairs of names or networkx graph, optional
        Pairs that may not be edges.
    max_edges : int, optional
        A path ends once it is past this many edges; for an automatic grid, 50 a variable.
    n_lambdas : int
        The length of the automatic grid, which falls geometrically from the smallest lambda that
        gives no edge.
    lambda_min_ratio : float, optional
        The last lambda of that grid over its first: by default 0.01, or 0.1 if there are no more
        rows than variables.
    weights : column name or array, optional
        Frequencies of the rows.
    missing : {"drop", "raise", "impute"}
        What to do about rows with missing cells. ``"impute"`` keeps them, and draws the cells from
        a network that is fitted along the way. It assumes that they are missing at random.
    n_imputations : int
        The number of completed copies of each incomplete row, under ``"impute"``.
    seed : int or Generator, optional
        Fixes the draws of ``"impute"``.
    tol : float
        The largest violation of the optimality conditions to accept.
    max_iter : int, optional
        The most iterations at one lambda; by default enough to reach ``tol``.
    n_jobs : int, optional
        The most cores to use; by default all.
    progress : bool, optional
        By default a bar appears after two seconds, on a terminal or in a notebook.

    Returns
    -------
    IsingModel or Path
        A model if ``lambdas`` is a number, and otherwise a path of them.

    References
    ----------
    Höfling and Tibshirani (2009). Estimation of sparse binary pairwise Markov networks using
    pseudo-likelihoods. Journal of Machine Learning Research 10.

    Examples
    --------
    >>> import gmstats as gm
    >>> votes = gm.datasets.load("house_votes").drop(columns="party").dropna()
    >>> gm.fit_ising(votes, 0.05)
    <IsingModel: 41 edges, lambda 0.05>
    """
    control = Control.read(tol, max_iter, n_jobs, progress)
    chosen = Method(
        name=arguments.option("method", method, ["pseudo", "nodewise", "exact"]),
        rule=arguments.option("rule", rule, RULES),
        max_treewidth=arguments.whole("max_treewidth", max_treewidth, 0, limits.TREEWIDTH),
        solver=arguments.option("solver", solver, ["auto", "paper"]),
    )
    if solver == "paper" and method == "nodewise":
        raise InputError("solver='paper' applies only to method='pseudo' and method='exact'.")
    if rule != "max" and method != "nodewise":
        raise InputError("rule= applies only to method='nodewise'.")
    sample = Sample.read(data, weights, missing, Imputation.read(missing, n_imputations, seed))
    grid = Grid.read(lambdas, n_lambdas, lambda_min_ratio, max_edges).for_network(len(sample.names))
    penalty = read_penalty(sample.names, penalty_weights, graph, forbid)
    with serial_blas:
        return fit_on_grid(IsingProblem.of(sample, penalty, chosen, control), grid)


def fit_elasso(
    data: Any,
    *,
    gamma: float = 0.25,
    rule: Rule = "and",
    graph: Any = None,
    forbid: Any = None,
    weights: Any = None,
    missing: Missing = "drop",
    n_imputations: int = 10,
    seed: Seed = None,
    tol: float = 1e-6,
    max_iter: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> IsingModel:
    """Fit an Ising network by eLasso, the estimate of R's IsingFit.

    Each node is regressed on the standardised others, at a lambda that EBIC chooses for that node.

    Parameters
    ----------
    data : DataFrame, array-like or sparse matrix
        Columns of two levels each, such as 0/1, 1/2, booleans or "y"/"n".
    gamma : float
        EBIC's extra penalty; 0 gives BIC.
    rule : {"and", "or", "max", "min"}
        How a pair's two slopes are merged: their mean where both are non-zero, their mean, or the
        larger or the smaller in size.
    graph : pairs of names or networkx graph, optional
        The only pairs that may be edges.
    forbid : pairs of names or networkx graph, optional
        Pairs that may not be edges.
    weights : column name or array, optional
        Frequencies of the rows.
    missing : {"drop", "raise", "impute"}
        What to do about rows with missing cells. ``"impute"`` keeps them, and draws the cells from
        a network that is fitted along the way. It assumes that they are missing at random.
    n_imputations : int
        The number of completed copies of each incomplete row, under ``"impute"``.
    seed : int or Generator, optional
        Fixes the draws of ``"impute"``.
    tol : float
        The largest violation of the optimality conditions to accept.
    max_iter : int, optional
        The most iterations at one lambda; by default enough to reach ``tol``.
    n_jobs : int, optional
        The most cores to use; by default all.
    progress : bool, optional
        By default a bar appears after two seconds, on a terminal or in a notebook.

    Returns
    -------
    IsingModel
        Its ``node_lambdas`` holds the chosen lambdas, and its ``lambda_`` is NaN. Its
        ``thresholds`` are refitted to the symmetric couplings; IsingFit's are
        ``nodewise_thresholds``.

    References
    ----------
    van Borkulo et al. (2014). A new method for constructing networks from binary data. Scientific
    Reports 4.

    Examples
    --------
    >>> import gmstats as gm
    >>> votes = gm.datasets.load("house_votes").drop(columns="party").dropna()
    >>> len(gm.fit_elasso(votes).node_lambdas)
    16
    """
    control = Control.read(tol, max_iter, n_jobs, progress)
    method = Method(
        name="elasso",
        rule=arguments.option("rule", rule, RULES),
        gamma=arguments.number("gamma", gamma),
    )
    sample = Sample.read(data, weights, missing, Imputation.read(missing, n_imputations, seed))
    penalty = read_penalty(sample.names, penalty_weights=None, graph=graph, forbid=forbid)
    with serial_blas:
        problem = IsingProblem.of(sample, penalty, method, control)
        return fit_on_grid(problem, Grid(np.array([np.nan]), is_single=True))
