"""Conditional random fields, as users call for them."""

import copy
import secrets
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal, TypeAlias, Unpack, get_args, overload

import pandas as pd

from gmstats.core.grid import Grid
from gmstats.core.options import Lambdas, PathOptions
from gmstats.core.problem import Control
from gmstats.crf.intake import call
from gmstats.crf.intake.arranging import Missing
from gmstats.crf.intake.projection import Projection
from gmstats.crf.intake.restrictions import Constraint, Interval, WeightKey
from gmstats.crf.model import CRFModel
from gmstats.crf.problem import CRFProblem
from gmstats.crf.solvers.minimise import SOLVERS, Solver
from gmstats.crf.specification import Specification
from gmstats.crf.training.options import Start, TrainingOptions, ZeroRule
from gmstats.inputs import frames
from gmstats.paths.driver import fit_on_grid
from gmstats.paths.path import Path
from gmstats.support import arguments, limits
from gmstats.support.arrays import Seed
from gmstats.support.errors import InputError

ColumnNames: TypeAlias = Hashable | Sequence[Hashable] | None
# A str is no sequence of tuples, so a checker still catches a misspelt "full" or "tree".
Pairs: TypeAlias = Iterable[tuple[Any, ...] | list[Any]]
Graph: TypeAlias = Literal["full", "tree"] | Pairs | None

_MOST_RANK = 1000
_MOST_STARTS = 10_000
# From version 3 pandas copies a shared column only when one of its holders changes it.
_COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


class CRFOptions(PathOptions, total=False):
    sequence: ColumnNames
    order: Hashable | None
    transitions: str
    forbid: Pairs | None
    choice_set: ColumnNames
    graph: Graph
    latent: int
    n_starts: int
    seed: Seed
    l1_ratio: float
    penalize_intercept: bool
    offset: Hashable | Mapping[Any, Hashable] | None
    bounds: Mapping[WeightKey, Interval] | None
    constraints: Sequence[Constraint] | None
    project: Projection | None
    solver: Solver
    rank: int | None
    start: CRFModel | None
    context: Mapping[str, Any] | None
    missing: Missing


@overload
def fit_crf(
    formula: str, data: Any, lambdas: float = 0.0, **options: Unpack[CRFOptions]
) -> CRFModel: ...
@overload
def fit_crf(
    formula: str, data: Any, lambdas: Lambdas, **options: Unpack[CRFOptions]
) -> Path[CRFModel]: ...
def fit_crf(  # type: ignore[misc]
    formula: str,
    data: Any,
    lambdas: float | Lambdas = 0.0,
    *,
    sequence: ColumnNames = None,
    order: Hashable | None = None,
    transitions: str = "1",
    forbid: Pairs | None = None,
    choice_set: ColumnNames = None,
    graph: Graph = None,
    latent: int = 1,
    n_starts: int = 5,
    seed: Seed = None,
    l1_ratio: float = 0.0,
    penalize_intercept: bool = False,
    offset: Hashable | Mapping[Any, Hashable] | None = None,
    bounds: Mapping[WeightKey, Interval] | None = None,
    constraints: Sequence[Constraint] | None = None,
    project: Projection | None = None,
    solver: Solver = "auto",
    rank: int | None = None,
    start: CRFModel | None = None,
    context: Mapping[str, Any] | None = None,
    n_lambdas: int = 20,
    lambda_min_ratio: float | None = None,
    weights: Any = None,
    missing: Missing = "drop",
    tol: float = 1e-6,
    max_iter: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> CRFModel | Path[CRFModel]:
    """Fit a conditional random field from a formula.

    Minimises the mean negative log-likelihood of a row, sequence or choice set, plus
    ``lambda * ((1 - l1_ratio) / 2 * sum(w ** 2) + l1_ratio * sum(abs(w)))``. Without ``sequence``,
    ``choice_set`` or ``graph`` the rows are independent: multinomial logistic regression.

    Parameters
    ----------
    formula : str
        Such as ``"tag ~ word + lag(word)"``. Text columns are factors, and ``.`` stands for every
        column that no other part of the call uses. A formula is Python code: never pass one from
        an untrusted source. ``C(y, Treatment("b")) ~ ...`` makes b the reference label.
    data : DataFrame
        One row for each observation, alternative or step of a sequence.
    lambdas : float, sequence or None
        A number gives a model. A sequence, or None for an automatic grid, gives a path. At 0 the
        first label and each factor's first level are fixed at zero; a penalised fit has a weight
        for every label and level.
    sequence : column name or list of them, optional
        Rows that share their values form a chain. A missing label is summed out.
    order : column name, optional
        Sorts the rows of a sequence; by default they keep the frame's order.
    transitions : str
        Terms for the transition weights, read at the row that is entered.
    forbid : pairs of labels, optional
        Transitions (from, to) that never happen.
    choice_set : column name or list of them, optional
        Rows that share their values are alternatives, and the response marks the chosen one.
    graph : tuples of responses, "full" or "tree", optional
        Ties the responses of ``"a + b + c ~ x"``. Each pair, or tuple of three or more, gets a
        table of weights. ``"full"`` ties every pair, and ``"tree"`` learns a Chow-Liu tree.
    latent : int
        Hidden states for each label.
    n_starts : int
        With hidden states, the best of this many random starts is kept.
    seed : int or Generator, optional
        Makes those starts repeatable.
    l1_ratio : float
        From 0 (ridge) to 1 (lasso).
    penalize_intercept : bool
        True is what CRFsuite does.
    offset : column name or mapping, optional
        The log of a prior: a column for choice sets, otherwise a mapping from label to column.
        For choice sets or two labels, ``offset(x)`` in the formula does the same.
    bounds : mapping, optional
        Low and high ends for weights. ``{"cost": (None, 0)}`` holds for every label, and
        ``{("cost", "bus"): (0, 1)}`` for one. Transitions and interactions go by their names in
        ``tidy()``, as in ``("previous[rain]", "sun")`` or ``("a[yes]", "b", "yes")``.
    constraints : list, optional
        Each is a linear form, keyed as in ``bounds``, then its low and high ends:
        ``[({"cost": 1, "wait": -1}, None, 0)]``.
    project : callable, optional
        Keeps the weights in a closed convex set. It takes an array of them, in the order of
        ``tidy()``, and returns the nearest point of the set.
    solver : {"auto", "lbfgs", "bound", "paper"}
        The default is L-BFGS. ``"paper"`` is Jebara and Choromanska's bound majorization as
        published, and ``"bound"`` an accelerated form of it.
    rank : int, optional
        The rank of the bound's low-rank form, which ``solver="paper"`` minimises and
        ``solver="bound"`` takes as a preconditioner.
    start : CRFModel, optional
        A model whose weights to start from, matched by name.
    context : mapping, optional
        Functions and values that the formula may use.
    n_lambdas : int
        The length of the automatic grid, which runs from an almost empty model to an almost
        unpenalised one.
    lambda_min_ratio : float, optional
        The ratio of that grid's last lambda to its first.
    weights : column name or array, optional
        Frequencies, constant within a sequence or choice set.
    missing : {"drop", "raise"}
        A missing predictor drops its whole sequence or choice set.
    tol : float
        The largest violation of the optimality conditions to accept, for one row and in units of
        each numeric column's spread.
    max_iter : int, optional
        The most iterations at each lambda.
    n_jobs : int, optional
        The number of threads; by default all cores.
    progress : bool, optional
        Whether to show a progress bar; by default only for a long fit in a terminal or notebook.

    Returns
    -------
    CRFModel or Path
        A model if ``lambdas`` is a number, and otherwise a path of models.

    References
    ----------
    Lafferty, McCallum and Pereira (2001). Conditional random fields: probabilistic models for
    segmenting and labeling sequence data. ICML 18.

    McFadden (1974). Conditional logit analysis of qualitative choice behavior. In Frontiers in
    Econometrics.

    Jebara and Choromanska (2012). Majorization for CRFs and latent likelihoods. NIPS 25.

    Examples
    --------
    >>> import gmstats as gm
    >>> trips = gm.datasets.load("travel_mode")
    >>> model = gm.fit_crf("choice ~ mode + cost + wait", trips, choice_set="person")
    >>> model.coef[["cost", "wait"]].round(3).tolist()
    [-0.01, -0.1]
    """
    control = Control.read(tol, max_iter, n_jobs, progress)
    grid = Grid.read(lambdas, n_lambdas, lambda_min_ratio)
    arguments.option("solver", solver, SOLVERS)
    arguments.option("missing", missing, get_args(Missing))
    if rank is not None and solver == "lbfgs":
        raise InputError("rank= is that of the bound, so it does not go with solver='lbfgs'.")
    if project is not None and not callable(project):
        raise InputError(f"project must be a function, not a {type(project).__name__}.")
    if not isinstance(start, CRFModel | None):
        raise InputError(f"start must be a CRFModel, not a {type(start).__name__}.")
    options = TrainingOptions(
        penalize_intercept=arguments.flag("penalize_intercept", penalize_intercept),
        bounds=copy.deepcopy(bounds),
        constraints=copy.deepcopy(constraints),
        project=project,
        solver="bound" if rank is not None and solver == "auto" else solver,
        rank=None if rank is None else arguments.whole("rank", rank, high=_MOST_RANK),
        n_starts=arguments.whole("n_starts", n_starts, high=_MOST_STARTS),
        seed=_drawn_seed(seed),
        start=None if start is None else Start(start._metadata, start._values),
    )
    request = call.Call(
        formula=formula,
        sequence=sequence,
        order=order,
        transitions=transitions,
        forbid=forbid,
        choice_set=choice_set,
        graph=graph,
        offset=offset,
        weights=weights,
        context=context,
        missing=missing,
        latent=arguments.whole("latent", latent, high=limits.CHAIN_STATES),
        l1_ratio=arguments.number("l1_ratio", l1_ratio, 0, 1),
    )
    frame = frames.as_frame(data)
    specification, cases = call.read(request, frame, data)
    if start is not None:
        _require_same_states(start, specification)
    reaches_zero = grid.given is not None and grid.given[-1] == 0
    kept_frame = frame.copy(deep=not _COPIES_ON_WRITE) if reaches_zero else None
    return fit_on_grid(CRFProblem(specification, cases, options, control, kept_frame), grid)


def _drawn_seed(seed: Seed) -> int:
    """Hardly a fit needs random starts, so without a seed no generator is made."""
    return secrets.randbits(63) if seed is None else int(arguments.generator(seed).integers(2**63))


def _require_same_states(start: CRFModel, specification: Specification) -> None:
    labels = [levels.tolist() for levels in specification.labels]
    start_labels = [levels.tolist() for levels in start._metadata.labels]
    if labels != start_labels or specification.latent != start.latent:
        raise InputError(
            "The model in start= has other labels or hidden states than this fit, or has them "
            "in another order."
        )


def fit_with_held_weights(
    formula: str,
    frame: pd.DataFrame,
    lambda_: float,
    *,
    sequence: str,
    l1_ratio: float,
    held: ZeroRule,
    tol: float = 1e-6,
    max_iter: int | None = None,
    progress: bool | None = None,
) -> CRFModel:
    """Fit a chain in which the weights that `held` marks stay at zero, and no others are fixed.

    This is how CRFsuite leaves out the pairs that it has not seen.
    """
    control = Control.read(tol, max_iter, None, progress)
    request = call.Call(formula=formula, sequence=sequence, l1_ratio=l1_ratio)
    specification, cases = call.read(request, frame, frame)
    problem = CRFProblem(specification, cases, TrainingOptions(held_at_zero=held), control)
    return fit_on_grid(problem, Grid.read(lambda_, 1, None))
