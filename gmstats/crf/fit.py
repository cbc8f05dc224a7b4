"""Conditional random fields, as users call for them."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, overload

from gmstats.core.grid import Grid
from gmstats.core.problem import Control
from gmstats.crf.intake import call
from gmstats.crf.model import CRFModel
from gmstats.crf.problem import CRFProblem
from gmstats.crf.solvers.minimize import SOLVERS
from gmstats.crf.training.trainer import Options
from gmstats.paths.driver import fit_on_grid
from gmstats.paths.path import Path
from gmstats.support import arguments, limits
from gmstats.support.arrays import Array, Seed
from gmstats.support.errors import InputError


@overload
def fit_crf(formula: str, data: Any, lambdas: float = 0.0, **options: Any) -> CRFModel: ...
@overload
def fit_crf(
    formula: str, data: Any, lambdas: Sequence[float] | Array | None, **options: Any
) -> Path[CRFModel]: ...
def fit_crf(  # type: ignore[misc]
    formula: str,
    data: Any,
    lambdas: Any = 0.0,
    *,
    sequence: Any = None,
    order: Any = None,
    transitions: str = "1",
    forbid: Any = None,
    choice_set: Any = None,
    graph: Any = None,
    latent: int = 1,
    n_starts: int = 5,
    seed: Seed = None,
    l1_ratio: float = 0.0,
    penalize_intercept: bool = False,
    offset: Any = None,
    bounds: Mapping[Any, Any] | None = None,
    constraints: Sequence[Any] | None = None,
    solver: str = "auto",
    rank: int | None = None,
    start: CRFModel | None = None,
    context: Mapping[str, Any] | None = None,
    n_lambdas: int = 20,
    lambda_min_ratio: float | None = None,
    weights: Any = None,
    missing: str = "drop",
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
        an untrusted source.
    data : DataFrame
    lambdas : float, sequence or None
        A number gives a model. A sequence, or None for an automatic grid, gives a path. At 0 the
        first label and each factor's first level are fixed at zero; a penalised fit has a weight
        for every label and level.
    sequence : column name, optional
        Rows that share a value form a chain. A missing label is summed out.
    order : column name, optional
        Sorts the rows of a sequence; by default they keep the frame's order.
    transitions : str
        Terms for the transition weights, read at the row that is entered.
    forbid : pairs of labels, optional
        Transitions (from, to) that never happen.
    choice_set : column name, optional
        Rows that share a value are alternatives, and the response marks the chosen one.
    graph : pairs of responses, "full" or "tree", optional
        Ties the responses of ``"a + b + c ~ x"``. ``"tree"`` learns a Chow-Liu tree.
    latent : int
        Hidden states for each label.
    n_starts, seed
        With hidden states, the best of this many random starts is kept.
    l1_ratio : float
        From 0 (ridge) to 1 (lasso).
    penalize_intercept : bool
        True is what CRFsuite does.
    offset : column name or mapping, optional
        The log of a prior: a column for choice sets, otherwise a mapping from label to column.
    bounds : mapping, optional
        ``{"cost": (None, 0)}`` holds for every label, ``{("cost", "bus"): (0, 1)}`` for one.
    constraints : list, optional
        Each is a linear form, keyed as in ``bounds``, then its low and high ends:
        ``[({"cost": 1, "wait": -1}, None, 0)]``.
    solver : {"auto", "lbfgs", "bound"}
        ``"bound"`` is Jebara and Choromanska's bound majorization.
    rank : int, optional
        With ``solver="bound"``, precondition by the bound's low-rank form.
    start : CRFModel, optional
        A model whose weights to start from, matched by name.
    context : mapping, optional
        Functions and values that the formula may use.
    weights : column name or array, optional
        Frequencies, constant within a sequence or choice set.
    missing : {"drop", "raise"}
        A missing predictor drops its whole sequence or choice set.
    tol : float
        The largest violation of the optimality conditions to accept, for one row and in units of
        each numeric column's spread.
    n_lambdas, lambda_min_ratio, max_iter, n_jobs, progress
        As in :func:`fit_glasso`. The automatic grid runs from an almost empty model to an almost
        unpenalised one.

    Returns
    -------
    CRFModel or Path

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
    solver = arguments.option("solver", solver, SOLVERS)
    if rank is not None and solver == "lbfgs":
        raise InputError("rank= is that of the bound, so it does not go with solver='lbfgs'.")
    if not isinstance(start, CRFModel | None):
        raise InputError(f"start must be a CRFModel, not a {type(start).__name__}.")
    options = Options(
        arguments.flag("penalize_intercept", penalize_intercept),
        copy.deepcopy(bounds),
        copy.deepcopy(constraints),
        solver if rank is None else "bound",
        None if rank is None else arguments.whole("rank", rank, high=1000),
        arguments.whole("n_starts", n_starts, high=10_000),
        int(arguments.generator(seed).integers(2**63)),
        None if start is None else (start._metadata, start._values),
    )
    specification, cases = call.read(
        formula,
        data,
        call.Shape(sequence, order, transitions, forbid, choice_set, graph),
        offset,
        weights,
        arguments.option("missing", missing, ["drop", "raise"]),
        arguments.whole("latent", latent, high=limits.CHAIN_STATES),
        arguments.number("l1_ratio", l1_ratio, 0, 1),
        context,
    )
    if start is not None:
        own = [levels.tolist() for levels in specification.labels], specification.latent
        if own != ([levels.tolist() for levels in start._metadata.labels], start.latent):
            raise InputError(
                "The model in start= has other labels or hidden states than this fit, or has them "
                "in another order."
            )
    return fit_on_grid(CRFProblem(specification, cases, options, control), grid)
