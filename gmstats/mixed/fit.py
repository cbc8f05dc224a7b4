"""Mixed networks, as users call for them."""

from collections.abc import Hashable, Iterable
from typing import Any, Literal, TypeAlias, Unpack, get_args, overload

from gmstats.core.grid import Grid
from gmstats.core.options import Lambdas, NetworkOptions
from gmstats.core.problem import Control
from gmstats.inputs.penalty import read_penalty
from gmstats.mixed.intake import Sample
from gmstats.mixed.model import MixedModel
from gmstats.mixed.problem import MixedProblem
from gmstats.paths.driver import fit_on_grid
from gmstats.paths.path import Path
from gmstats.resampling.imputation import Imputation
from gmstats.support import arguments
from gmstats.support.arrays import Seed
from gmstats.support.parallel import serial_blas

Missing: TypeAlias = Literal["drop", "raise", "impute"]


class MixedOptions(NetworkOptions, total=False):
    categorical: Hashable | Iterable[Hashable] | None
    missing: Missing
    n_imputations: int
    seed: Seed


@overload
def fit_mixed(data: Any, lambdas: float, **options: Unpack[MixedOptions]) -> MixedModel: ...
@overload
def fit_mixed(
    data: Any, lambdas: Lambdas = None, **options: Unpack[MixedOptions]
) -> Path[MixedModel]: ...
def fit_mixed(
    data: Any,
    lambdas: float | Lambdas = None,
    *,
    categorical: Hashable | Iterable[Hashable] | None = None,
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
) -> MixedModel | Path[MixedModel]:
    """Fit a sparse network of continuous and categorical variables.

    It maximises the pseudo-likelihood, with a group penalty on each pair's block of interactions.
    The result depends neither on the units of the numbers nor on the order of the levels.

    Parameters
    ----------
    data : DataFrame or array-like
        One row an observation. Text, booleans, categoricals and columns of two values are
        categorical; other numbers are continuous.
    lambdas : float, sequence or None
        A number gives a model. A sequence, or None for an automatic grid, gives a path.
    categorical : name or list of names, optional
        Further columns to read as categories, such as those coded 1, 2, 3.
    penalty_weights : DataFrame or array, optional
        A symmetric matrix over the variables that multiplies lambda; 0 leaves an edge unpenalised.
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
        rows than columns, with K - 1 columns for K levels.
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
    MixedModel or Path
        A model if ``lambdas`` is a number, and otherwise a path of them.

    References
    ----------
    Lee and Hastie (2015). Learning the structure of mixed graphical models. Journal of
    Computational and Graphical Statistics 24.

    Examples
    --------
    >>> import gmstats as gm
    >>> net = gm.fit_mixed(gm.datasets.load("penguins"), 0.3, missing="impute", seed=1)
    >>> net.edges().columns.tolist()
    ['source', 'target', 'weight', 'signed']
    """
    control = Control.read(tol, max_iter, n_jobs, progress)
    grid = Grid.read(lambdas, n_lambdas, lambda_min_ratio, max_edges)
    arguments.option("missing", missing, get_args(Missing))
    imputation = Imputation.read(missing, n_imputations, seed)
    sample = Sample.read(data, categorical, weights, missing, imputation)
    penalty = read_penalty(sample.names, penalty_weights, graph, forbid)
    with serial_blas:
        problem = MixedProblem.of(sample, penalty, control)
        return fit_on_grid(problem, grid.for_network(len(sample.names)))
