"""The graphical lasso, as users call it."""

from typing import Any, Unpack, overload

from gmstats.core.grid import Grid
from gmstats.core.options import Lambdas
from gmstats.core.problem import Control
from gmstats.gaussian.call import read_problem
from gmstats.gaussian.model import GaussianModel
from gmstats.gaussian.options import (
    SOLVERS,
    Correlation,
    GlassoOptions,
    Method,
    Missing,
    Ordinal,
    Solver,
    Source,
)
from gmstats.paths.driver import fit_on_grid
from gmstats.paths.path import Path
from gmstats.support import arguments
from gmstats.support.arrays import Seed

_LARGEST_TAU = 1e200  # so that its inverse stays in range


@overload
def fit_glasso(data: Any, lambdas: float, **options: Unpack[GlassoOptions]) -> GaussianModel: ...
@overload
def fit_glasso(*, lambdas: float, **options: Unpack[GlassoOptions]) -> GaussianModel: ...
@overload
def fit_glasso(
    data: Any = None, lambdas: Lambdas = None, **options: Unpack[GlassoOptions]
) -> Path[GaussianModel]: ...
def fit_glasso(  # type: ignore[misc]
    data: Any = None,
    lambdas: float | Lambdas = None,
    *,
    cov: Any = None,
    n: float | None = None,
    standardize: bool = True,
    penalize_diagonal: bool = False,
    tau: float = 0.0,
    correlation: Correlation = "pearson",
    ordinal: Ordinal = None,
    adjust: str | None = None,
    solver: Solver = "auto",
    screen: bool = True,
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
) -> GaussianModel | Path[GaussianModel]:
    """Fit a sparse Gaussian network by the graphical lasso.

    Minimises ``-log det T + tr(S T) + lambda * sum |T_ij| + tau * tr(T)`` over precision matrices.

    Parameters
    ----------
    data : DataFrame or array-like
        One row an observation, one column a variable.
    lambdas : float, sequence or None
        A number gives a model. A sequence, or None for an automatic grid, gives a path.
    cov : DataFrame or array, optional
        A covariance or correlation matrix, instead of ``data``.
    n : float, optional
        The sample size behind ``cov``, which information criteria need.
    standardize : bool
        Penalise on the scale of correlations. With Pearson's correlation, results are in the
        data's units either way.
    penalize_diagonal : bool
        True is the default of R's glasso; False that of qgraph and scikit-learn.
    tau : float
        The weight of a trace-norm penalty, which is the same as fitting ``S + tau * I``.
    correlation : {"pearson", "spearman", "rank", "kendall", "nonparanormal", "polychoric"}
        ``"rank"`` is Spearman's rho as it stands. The others after the first estimate the
        correlation of latent standard normals. After any but the first, ``precision`` and
        ``covariance`` are on that standard scale, and not in the data's units.
    ordinal : list of names, optional
        The ordinal columns for ``"polychoric"``: by default ordered categoricals, and
        whole-number columns of at most 10 values.
    adjust : str, optional
        Covariates to regress out, such as ``"age + sex"``. They are not nodes.
    solver : {"auto", "bcd", "sice", "proximal", "sparse"}
        The default picks for each component, and changes solver if one stalls. ``"sparse"``
        needs memory only for a sparse Cholesky factor, and suits a large component with few edges.
    screen : bool
        Solve each connected component apart. The result is the same.
    penalty_weights : DataFrame or array, optional
        A symmetric matrix that multiplies lambda; 0 leaves an edge unpenalised.
    graph : pairs of names or networkx graph, optional
        The only pairs that may be edges.
    forbid : pairs of names or networkx graph, optional
        Pairs that may not be edges.
    max_edges : int, optional
        A path ends once it is past this many edges; for an automatic grid, 50 a variable.
    n_lambdas : int
        The length of the automatic grid.
    lambda_min_ratio : float, optional
        The automatic grid falls geometrically from the smallest lambda that gives no edge to this
        share of it: by default 0.01, or 0.1 if there are no more rows than variables.
    weights : column name or array, optional
        Frequencies of the rows.
    missing : {"drop", "raise", "pairwise", "impute"}
        What to do about rows with missing cells. ``"impute"`` keeps them, and draws the cells from
        a network that is fitted along the way. It assumes that they are missing at random.
    n_imputations : int
        The number of completed copies of each incomplete row, under ``"impute"``.
    seed : int or Generator, optional
        Fixes the draws of ``"impute"``.
    tol : float
        The duality gap to reach, for each variable.
    max_iter : int, optional
        The most iterations at one lambda; by default enough to reach ``tol``.
    n_jobs : int, optional
        The most cores to use; by default all.
    progress : bool, optional
        By default a bar appears after two seconds, on a terminal or in a notebook.

    Returns
    -------
    GaussianModel or Path
        One model if ``lambdas`` is a number, and otherwise a model for each lambda.

    References
    ----------
    Friedman, Hastie and Tibshirani (2008). Sparse inverse covariance estimation with the graphical
    lasso. Biostatistics 9.

    Mazumder and Hastie (2012). Exact covariance thresholding into connected components for
    large-scale graphical lasso. Journal of Machine Learning Research 13.

    Examples
    --------
    >>> import gmstats as gm
    >>> wine = gm.datasets.load("wine").drop(columns="class")
    >>> gm.fit_glasso(wine, 0.3).edges().head(2).round(2)
              source      target  weight
    0  total_phenols  flavanoids    0.40
    1        alcohol     proline    0.33
    """
    control = Control.read(tol, max_iter, n_jobs, progress)
    grid = Grid.read(lambdas, n_lambdas, lambda_min_ratio, max_edges)
    method = Method(
        penalize_diagonal=arguments.flag("penalize_diagonal", penalize_diagonal),
        tau=arguments.number("tau", tau, high=_LARGEST_TAU),
        solver=arguments.option("solver", solver, SOLVERS),
        screens=arguments.flag("screen", screen),
    )
    source = Source(
        data=data,
        cov=cov,
        n=n,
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
        source, method, control, penalty_weights=penalty_weights, graph=graph, forbid=forbid
    )
    return fit_on_grid(problem, grid.for_network(len(problem.metadata.names)))
