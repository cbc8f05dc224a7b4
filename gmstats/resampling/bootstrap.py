"""Refits of a network on resamples."""

from typing import Any, NamedTuple

import numpy as np

from gmstats.core.grid import solve_path
from gmstats.core.problem import Control, Problem, require_data
from gmstats.network.model import Network
from gmstats.resampling import draws
from gmstats.resampling.bootstrap_result import Bootstrap, Refit
from gmstats.resampling.notes import constant_notes
from gmstats.support import arguments, limits
from gmstats.support.arrays import Array, Seed
from gmstats.support.errors import ConvergenceWarning, InputError, warn
from gmstats.support.parallel import Tasks
from gmstats.support.progress import track

_DROPPED_SHARES = np.linspace(0.05, 0.75, 10)


class _Job(NamedTuple):
    problem: Problem
    recipe: Any
    lambda_: float
    seeds: Array
    centralities: Array | None  # given when cases are dropped
    non_constant: Array  # a constant column, always last in every ranking, would pass for stability


def _refit(job: _Job, number: int) -> Refit | str:
    """One resample's fit, or why there is none."""
    seed = int(job.seeds[number])
    dropped = 0.0 if job.centralities is None else _DROPPED_SHARES[number % len(_DROPPED_SHARES)]
    assert job.problem.rows is not None
    counts = job.problem.rows.counts
    if dropped:
        drawn = draws.subsample(counts, round((1 - dropped) * draws.n_pieces(counts)), seed)
    else:
        drawn = draws.resample(counts, seed)
    try:
        problem = job.problem.take(drawn)
        if job.recipe is None:
            model: Any = solve_path(problem, np.array([job.lambda_]))[0][0]
        else:
            model = job.recipe.repeat(problem, counts, drawn, seed + 1)
    except InputError as error:
        return str(error)
    agreement = None
    if job.centralities is not None:
        agreement = _correlations(
            job.centralities[job.non_constant], model._centralities()[job.non_constant]
        )
    keys, weights = model._weights()
    return Refit(keys, weights, dropped, agreement, model.converged, problem.constant_names())


def _correlations(first: Array, second: Array) -> Array:
    """Column by column; a measure that ranks no node above another agrees with nothing."""
    first, second = first - first.mean(axis=0), second - second.mean(axis=0)
    norms = np.linalg.norm(first, axis=0) * np.linalg.norm(second, axis=0)
    return (first * second).sum(axis=0) / np.where(norms > 1e-20, norms, np.inf)


def bootstrap(
    model: Network,
    n_boot: int = 1000,
    kind: str = "rows",
    level: float = 0.95,
    seed: Seed = None,
    n_jobs: int | None = None,
    *,
    progress: bool | None = None,
) -> Bootstrap:
    """Refit a network on resamples of its data, repeating any selection of lambda.

    Parameters
    ----------
    model : GaussianModel or IsingModel
        A model fitted from data.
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
            f"bootstrap takes one Gaussian or Ising model, not a {type(model).__name__}. "
            "From a path, select() one first."
        )
    problem = require_data(model._problem, "bootstrap")
    n_boot = arguments.whole("n_boot", n_boot, 2, limits.RESAMPLES)
    kind = arguments.option("kind", kind, ["rows", "case_drop"])
    level = arguments.number("level", level, 0, 1, strict=True)
    control = Control.read(1.0, None, n_jobs, progress)
    seeds = np.array(draws.seeds(arguments.generator(seed), n_boot))
    centralities = model._centralities() if kind == "case_drop" else None
    job = _Job(
        problem, model._recipe, model.lambda_, seeds, centralities, model._metadata.non_constant
    )
    results = Tasks(control.n_jobs, job, is_small=problem.is_small).run(_refit, range(n_boot))
    outcomes = list(track(results, n_boot, "resamples", control.progress))

    refits = [outcome for outcome in outcomes if isinstance(outcome, Refit)]
    failures = [outcome for outcome in outcomes if isinstance(outcome, str)]
    if not refits:
        raise InputError(f"No resample could be fitted. {failures[0]}")
    notes = constant_notes(problem, [refit.constant for refit in refits], "resamples")
    if failures:
        notes.append(
            f"{len(failures):,} of {n_boot:,} resamples could not be fitted, and are left out. "
            f"The first: {failures[0]}"
        )
    for note in notes:
        warn(note)
    if n_unconverged := sum(not refit.converged for refit in refits):
        notes.append(f"{n_unconverged:,} refits did not converge. Refit with a larger max_iter.")
        warn(notes[-1], ConvergenceWarning)
    return Bootstrap(model, refits, kind, level, notes)
