"""The network comparison test, as users call it."""

from typing import NamedTuple

import numpy as np

from gmstats.core.problem import Control, Problem, require_data
from gmstats.core.recipe import Recipe
from gmstats.network.model import Network
from gmstats.network.problem import NetworkProblem
from gmstats.network.refit import network_problem, recipe_of
from gmstats.resampling import draws
from gmstats.resampling.comparison import matching
from gmstats.resampling.comparison.permutations import Permuter, pairing_notes
from gmstats.resampling.comparison.result import Comparison, Group
from gmstats.resampling.multiplicity import CORRECTIONS, Correction
from gmstats.resampling.replicates import Networks, Replicate, replicate, warn_about_replicates
from gmstats.resampling.variables import Variables
from gmstats.support import arguments, limits
from gmstats.support.arrays import Array, Seed
from gmstats.support.errors import ConvergenceWarning, InputError, warn
from gmstats.support.parallel import Tasks
from gmstats.support.progress import track


class _Job(NamedTuple):
    pooled: Problem
    recipe: Recipe
    permuter: Permuter


def compare(
    a: Network,
    b: Network,
    n_permutations: int = 1000,
    paired: bool = False,
    correction: Correction = "holm",
    seed: Seed = None,
    n_jobs: int | None = None,
    *,
    progress: bool | None = None,
) -> Comparison:
    """Test by permutation whether two groups have the same network.

    The rows of both groups are pooled and dealt out again, and each time the whole recipe is
    repeated in both, with any selection of lambda and any refit. Differences in the means and
    scales of numbers are removed first, but not those in the frequencies of categories.

    Parameters
    ----------
    a : network model
        The first group's model, fitted from data.
    b : network model
        The second group's, fitted by the same calls to the same variables, in any order.
    n_permutations : int
        How often the rows are dealt out. No p-value can be below ``1 / (1 + n_permutations)``.
    paired : bool
        Whether each row of one table belongs with the row at the same position of the other, as
        when people are measured twice. The two rows of each pair are then swapped at random.
    correction : {"holm", "fdr", "none"}
        How the p-values of edges, and of each centrality, are adjusted for their number.
    seed : int or Generator, optional
        The same seed gives the same result for any ``n_jobs`` and on any joblib backend.
    n_jobs : int, optional
        Workers; by default all cores (one for a small network), or joblib's Dask cluster.
    progress : bool, optional
        By default a bar appears after two seconds, on a terminal or in a notebook.

    Returns
    -------
    Comparison
        Tests of the structure, the global strength, each edge and each centrality.

    References
    ----------
    van Borkulo, van Bork, Boschloo, Kossakowski, Tio, Schoevers, Borsboom and Waldorp (2023).
    Comparing network structures on three aspects: a permutation test. Psychological Methods 28.

    Examples
    --------
    >>> import gmstats as gm
    >>> survey = gm.datasets.load("election_survey")
    >>> a, b = (gm.fit_glasso(rows.drop(columns="vote"), 0.1) for _, rows in survey.groupby("vote"))
    >>> float(gm.compare(a, b, 99, seed=1).tests.loc["structure", "p_value"])
    0.01
    """
    a_problem = _problem_of(a, "a")
    b_problem = _problem_of(b, "b")
    n_permutations = arguments.whole("n_permutations", n_permutations, 1, limits.RESAMPLES)
    paired = arguments.flag("paired", paired)
    arguments.option("correction", correction, CORRECTIONS)
    control = Control.read(tol=Control.tol, max_iter=None, n_jobs=n_jobs, progress=progress)
    seeds = draws.seeds(arguments.generator(seed), n_permutations)
    columns = matching.match_variables(a, b)
    matching.require_same_recipe(a, b, a_problem, b_problem, columns)

    assert a_problem.rows is not None and b_problem.rows is not None
    job = _Job(
        pooled=a_problem.pooled(b_problem, columns),
        recipe=recipe_of(a).pooled(recipe_of(b)),
        permuter=Permuter.of(a_problem.rows, b_problem.rows, paired=paired),
    )
    notes = pairing_notes(a_problem.rows, b_problem.rows) if paired else []
    for note in notes:
        warn(note)
    if not (a.converged and b.converged):
        notes.append("A model that is compared did not converge. Refit with a larger max_iter.")
        warn(notes[-1], ConvergenceWarning)
    tasks = Tasks(control.n_jobs, job, is_small=a_problem.is_small and b_problem.is_small)
    outcomes = list(track(tasks.run(_permute, seeds), len(seeds), "permutations", control.progress))
    fitted = [outcome for outcome in outcomes if isinstance(outcome, _Permuted)]
    if not fitted:
        raise InputError(f"No permutation could be fitted. {outcomes[0]}")
    notes += warn_about_replicates(a_problem, list(map(_as_one, outcomes)), "permutations")

    n_nodes = len(columns)
    return Comparison._assemble(
        variables=Variables.of(a._metadata),
        a=Group(
            n_obs=float(a_problem.rows.counts.sum()),
            observed=Networks.of(n_nodes, [a._weights()]),
            permuted=Networks.of(n_nodes, [(fits.a.keys, fits.a.weights) for fits in fitted]),
        ),
        b=Group(
            n_obs=float(b_problem.rows.counts.sum()),
            observed=Networks.of(n_nodes, [_edges_in_order_of_a(b, columns)]),
            permuted=Networks.of(n_nodes, [(fits.b.keys, fits.b.weights) for fits in fitted]),
        ),
        paired=paired,
        correction=correction,
        recipe_description=job.recipe.description,
        notes=notes,
    )


def _problem_of(model: object, argument: str) -> NetworkProblem:
    if not isinstance(model, Network):
        raise InputError(
            f"compare takes two network models, but {argument} is a {type(model).__name__}. Fit "
            "each group first, and from a path, select() one model."
        )
    return network_problem(require_data(model._problem, "compare"))


class _Permuted(NamedTuple):
    a: Replicate
    b: Replicate


def _permute(job: _Job, seed: int) -> _Permuted | InputError:
    random = np.random.default_rng(seed)
    a_drawn, b_drawn = job.permuter.permute(random)
    a_seed, b_seed = draws.seeds(random, 2)
    a = replicate(job.pooled, job.recipe, a_drawn, a_seed)
    if isinstance(a, InputError):
        return a
    b = replicate(job.pooled, job.recipe, b_drawn, b_seed)
    return b if isinstance(b, InputError) else _Permuted(a, b)


def _as_one(outcome: _Permuted | InputError) -> Replicate | InputError:
    """Join the troubles of a permutation's two fits, so that warnings count permutations."""
    if isinstance(outcome, InputError):
        return outcome
    return outcome.a._replace(
        converged=outcome.a.converged and outcome.b.converged,
        constant_names=outcome.a.constant_names + outcome.b.constant_names,
        absent_levels=outcome.a.absent_levels + outcome.b.absent_levels,
        notes=outcome.a.notes or outcome.b.notes,
    )


def _edges_in_order_of_a(b: Network, columns: Array) -> tuple[Array, Array]:
    """Return the keys and weights of b's edges, with its variables numbered as a's are."""
    sources, targets, weights = b._edge_arrays()
    in_a = np.argsort(columns)
    lower = np.minimum(in_a[sources], in_a[targets])
    higher = np.maximum(in_a[sources], in_a[targets])
    return lower * len(columns) + higher, weights
