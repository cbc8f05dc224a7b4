"""The graphical lasso, as users call it."""

from collections.abc import Sequence
from typing import Any, overload

import numpy as np

from gmstats.core.grid import Grid
from gmstats.core.problem import Control
from gmstats.gaussian.correlation.estimation import estimate
from gmstats.gaussian.intake import read_matrix, read_sample
from gmstats.gaussian.model import GaussianModel
from gmstats.gaussian.problem import GaussianProblem
from gmstats.gaussian.solvers.component import SOLVERS
from gmstats.inputs.penalty import read_penalty
from gmstats.paths.driver import fit_on_grid
from gmstats.paths.path import Path
from gmstats.support import arguments
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError
from gmstats.support.parallel import Team, serial_blas


@overload
def fit_glasso(data: Any, lambdas: float, **options: Any) -> GaussianModel: ...
@overload
def fit_glasso(*, lambdas: float, **options: Any) -> GaussianModel: ...
@overload
def fit_glasso(
    data: Any = None, lambdas: Sequence[float] | Array | None = None, **options: Any
) -> Path[GaussianModel]: ...
def fit_glasso(  # type: ignore[misc]
    data: Any = None,
    lambdas: Any = None,
    *,
    cov: Any = None,
    n: float | None = None,
    standardize: bool = True,
    penalize_diagonal: bool = False,
    tau: float = 0.0,
    correlation: str = "pearson",
    ordinal: Any = None,
    adjust: str | None = None,
    solver: str = "auto",
    screen: bool = True,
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
        Penalise on the scale of correlations. Results are in the data's units either way.
    penalize_diagonal : bool
        True is the default of R's glasso; False that of qgraph and scikit-learn.
    tau : float
        The weight of a trace-norm penalty, which is the same as fitting ``S + tau * I``.
    correlation : {"pearson", "spearman", "kendall", "nonparanormal", "polychoric"}
        All but the first estimate the correlation of latent standard normals.
    ordinal : list of names, optional
        The ordinal columns for ``"polychoric"``: by default ordered categoricals, and
        whole-number columns of at most 10 values.
    adjust : str, optional
        Covariates to regress out, such as ``"age + sex"``. They are not nodes.
    solver : {"auto", "bcd", "sice", "proximal"}
        ``"auto"`` picks for each component, and changes solver if one stalls.
    screen : bool
        Solve each connected component apart. The result is the same.
    penalty_weights : DataFrame or array, optional
        A symmetric matrix that multiplies lambda; 0 leaves an edge unpenalised.
    graph, forbid : pairs of names or networkx graph, optional
        The only pairs that may be edges, and pairs that may not.
    max_edges : int, optional
        A path ends once it is past this many edges; for an automatic grid, 50 a variable.
    n_lambdas, lambda_min_ratio
        The automatic grid falls geometrically from the smallest lambda that gives no edge to this
        share of it: by default 0.01, or 0.1 if there are no more rows than variables.
    weights : column name or array, optional
        Frequencies of the rows.
    missing : {"drop", "raise", "pairwise"}
        What to do about rows with missing cells.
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
    options = (
        arguments.flag("penalize_diagonal", penalize_diagonal),
        arguments.number("tau", tau, high=1e200),
        arguments.option("solver", solver, SOLVERS),
        arguments.flag("screen", screen),
    )
    source = data, cov, n, standardize, correlation, ordinal, adjust, weights, missing
    problem = pose(*source, (penalty_weights, graph, forbid), options, control)
    return fit_on_grid(problem, grid.for_network(len(problem.metadata.names)))


def pose(
    data: Any,
    cov: Any,
    n: Any,
    standardize: Any,
    correlation: Any,
    ordinal: Any,
    adjust: Any,
    weights: Any,
    missing: Any,
    pairs: tuple[Any, Any, Any],
    options: tuple[bool, float, str, bool],
    control: Control,
) -> GaussianProblem:
    if (data is None) == (cov is None):
        raise InputError("Give either data (rows of observations) or cov= (a matrix), not both.")
    sample = None
    if cov is None:
        if n is not None:
            raise InputError("n= goes with cov=. With data, n is counted from the rows.")
        sample = read_sample(data, standardize, correlation, ordinal, adjust, weights, missing)
        penalty = read_penalty(sample.names, *pairs)
        with serial_blas:
            metadata, n_obs = estimate(sample, Team(control.n_jobs))
    else:
        for_data = {"ordinal": ordinal, "adjust": adjust, "weights": weights}
        for_data["correlation"] = None if correlation == "pearson" else correlation
        for_data["missing"] = None if missing in ("drop", "raise") else missing
        for name, value in for_data.items():
            if value is not None:
                raise InputError(f"{name}= needs the rows of the data; it cannot apply to cov=.")
        metadata = read_matrix(cov, arguments.flag("standardize", standardize))
        n_obs = np.nan if n is None else arguments.number("n", n, 1, strict=True)
        penalty = read_penalty(metadata.names, *pairs)
    if options[0] and penalty.weights is not None and np.isinf(penalty.weights.diagonal()).any():
        raise InputError("With penalize_diagonal, the diagonal of penalty_weights must be finite.")
    return GaussianProblem(sample, metadata, n_obs, penalty, *options, control)
