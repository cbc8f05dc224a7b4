"""Refits of a network on resamples."""

from typing import Literal, NamedTuple

import numpy as np

from gmstats.core.problem import Control, Problem, require_data
from gmstats.core.recipe import Recipe
from gmstats.network.model import Network
from gmstats.network.refit import recipe_of
from gmstats.resampling import draws
from gmstats.resampling.bootstrap_result import KINDS, Bootstrap, Refit
from gmstats.resampling.draws import Pieces
from gmstats.resampling.replicates import Replicate, replicate, warn_about_replicates
from gmstats.support import arguments, limits
from gmstats.support.arrays import Seed
from gmstats.support.errors import InputError
from gmstats.support.parallel import Tasks
from gmstats.support.progress import track

_DROPPED_SHARES = np.linspace(0.05, 0.75, 10)  # bootnet's default


class _Job(NamedTuple):
    problem: Problem
    recipe: Recipe
    pieces: Pieces


class _Request(NamedTuple):
    seed: int
    dropped: float  # the share of cases to drop, or 0 to draw with replacement


def bootstrap(
    model: Network,
    n_boot: int = 1000,
    kind: Literal["rows", "case_drop"] = "rows",
    level: float = 0.95,
    seed: Seed = None,
    n_jobs: int | None = None,
    *,
    progress: bool | None = None,
) -> Bootstrap:
    """Refit a network on resamples of its data, repeating any selection of lambda and any refit.

    Parameters
    ----------
    model : network model
        One that was fitted from data, of any network family.
    n_boot : int
        The number of resamples.
    kind : {"rows", "case_drop"}
        ``"rows"`` draws rows with replacement, to show how stable the edges are.
        ``"case_drop"`` leaves out 5% to 75% of them, to show how stable the centralities are.
    level : float
        The share of resamples between ``low`` and ``high``.
    seed : int or Generator, optional
        The same seed gives the same result for any ``n_jobs`` and on any joblib backend.
    n_jobs : int, optional
        Workers; by default all cores (one for a small network), or joblib's Dask cluster.
    progress : bool, optional
        By default a bar appears after two seconds, on a terminal or in a notebook.

    Returns
    -------
    Bootstrap
        The resamples' networks, with tables and plots of them.

    References
    ----------
    Epskamp, Borsboom and Fried (2018). Estimating psychological networks and their accuracy: a
    tutorial paper. Behavior Research Methods 50.

    Examples
    --------
    >>> import gmstats as gm
    >>> net = gm.fit_glasso(gm.datasets.load("wine").drop(columns="class"), 0.2)
    >>> strongest = gm.bootstrap(net, 50, seed=1).edges().iloc[0]
    >>> strongest["source"], strongest["target"], float(strongest["inclusion"])
    ('total_phenols', 'flavanoids', 1.0)
    """
    if not isinstance(model, Network):
        raise InputError(
            f"bootstrap takes one network model, not a {type(model).__name__}. "
            "From a path, select() one first."
        )
    problem = require_data(model._problem, "bootstrap")
    assert problem.rows is not None
    n_boot = arguments.whole("n_boot", n_boot, 2, limits.RESAMPLES)
    arguments.option("kind", kind, KINDS)
    level = arguments.number("level", level, 0, 1, strict=True)
    control = Control.read(tol=Control.tol, max_iter=None, n_jobs=n_jobs, progress=progress)
    seeds = draws.seeds(arguments.generator(seed), n_boot)
    shares = np.resize(_DROPPED_SHARES, n_boot) if kind == "case_drop" else np.zeros(n_boot)
    requests = [_Request(seed, dropped) for seed, dropped in zip(seeds, shares.tolist())]

    job = _Job(problem, recipe_of(model), Pieces.of(problem.rows.counts))
    results = Tasks(control.n_jobs, job, is_small=problem.is_small).run(_refit, requests)
    outcomes = list(track(results, n_boot, "resamples", control.progress))
    refits = [
        Refit(outcome.keys, outcome.weights, request.dropped)
        for request, outcome in zip(requests, outcomes)
        if isinstance(outcome, Replicate)
    ]
    if not refits:
        raise InputError(f"No resample could be fitted. {outcomes[0]}")
    notes = warn_about_replicates(problem, outcomes, "resamples")
    return Bootstrap(model, refits, kind, level, notes)


def _refit(job: _Job, request: _Request) -> Replicate | InputError:
    random = np.random.default_rng(request.seed)
    if request.dropped:
        drawn = job.pieces.subsample(round((1 - request.dropped) * job.pieces.total), random)
    else:
        drawn = job.pieces.resample(random)
    return replicate(job.problem, job.recipe, drawn, seed=request.seed + 1)
