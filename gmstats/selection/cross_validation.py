"""Cross-validation of a path."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gmstats.core.grid import solve_path
from gmstats.core.problem import Problem
from gmstats.inputs.frames import Rows, is_reordered, warn_of_other_labels
from gmstats.resampling import draws
from gmstats.resampling.notes import constant_notes
from gmstats.support import arguments
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, listing, plural, warn
from gmstats.support.parallel import Tasks
from gmstats.support.progress import track


def read_folds(folds: Any, rows: Rows) -> int | Array:
    """A number of folds, or each unit's fold from one label for each of the caller's rows."""
    if np.ndim(folds) == 0:
        return arguments.whole("folds", folds, low=2)
    if np.ndim(folds) != 1 or len(folds) != rows.n_given:
        raise InputError(
            f"folds must be a number, or a label for each of the {rows.n_given:,} rows of the data."
        )
    if rows.index is not None and is_reordered(folds, rows.index):
        warn(
            "folds goes by position, but its index is in another order than the data's. To match "
            "by label pass folds.loc[data.index]; to keep the positions, folds.to_numpy()."
        )
    elif rows.index is not None:
        warn_of_other_labels(folds, rows.index, "folds")
    codes, labels = pd.factorize(pd.Series(folds).to_numpy()[rows.positions])
    if (codes < 0).any() or len(labels) < 2:
        raise InputError(
            "folds must have at least two distinct labels, and none missing. A sequence or choice "
            "set takes the label of its first row; to cut one long sequence, give a number."
        )
    return codes


class _Fold(NamedTuple):
    loss: Array  # summed over the held-out units, at each lambda
    converged: Array
    constant: list[Any]
    absent: list[Any]


def _fit_fold(shared: tuple[Problem, Array], held_out: Array) -> _Fold:
    problem, lambdas = shared
    assert problem.rows is not None
    try:
        training = problem.take(draws.rest(problem.rows.counts, held_out))
        models, _ = solve_path(training, lambdas)
        scores = problem.score(models, held_out)
    except InputError as error:
        raise InputError(f"A training fold cannot be fitted. {error}") from None
    loss, converged = np.full(len(lambdas), np.nan), np.zeros(len(lambdas), bool)
    loss[: len(models)] = -scores
    converged[: len(models)] = [model.converged for model in models]
    return _Fold(loss, converged, training.constant_names(), training.absent_labels())


def cross_validate(
    problem: Problem,
    lambdas: Array,
    folds: int | Array,
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
) -> tuple[dict[str, Array], list[str]]:
    """The mean held-out loss of a unit at each lambda, with its standard error over folds."""
    if isinstance(folds, int):
        problem = problem.for_folds(folds)
    assert problem.rows is not None
    counts = problem.rows.counts
    if not isinstance(folds, int):
        parts = folds if folds.ndim == 2 else counts * (folds == np.unique(folds)[:, None])
        held_out = [part for part in parts if part.any()]
    elif folds <= draws.n_pieces(counts):
        held_out = draws.folds(counts, folds, np.random.default_rng(seed))
    else:
        raise InputError(f"{plural(counts.sum(), 'observation')} cannot fill {folds} folds.")
    results = Tasks(n_jobs, (problem, lambdas), is_small=problem.is_small).run(_fit_fold, held_out)
    losses, converged, constant, absent = zip(*track(results, len(held_out), "folds", progress))
    sizes = np.array([fold.sum() for fold in held_out])
    means = np.array(losses) / sizes[:, None]
    mean = np.average(means, 0, sizes)
    # A fold lacks the term of a constant column, and that must not bring in the column's units.
    means += np.array([problem.log_units(names) for names in constant])[:, None]
    with np.errstate(invalid="ignore"):
        variance = np.average((means - np.average(means, 0, sizes)) ** 2, 0, sizes)
    columns = {
        "cv": mean,
        "std_error": np.sqrt(variance / (len(sizes) - 1)),
        "converged": np.all(converged, axis=0),
    }
    notes = constant_notes(problem, constant, "training folds")
    return columns, notes + _absent_notes(absent)


def _absent_notes(absent: Any) -> list[str]:
    labels = dict.fromkeys(label for own in absent for label in own)
    if not labels:
        return []
    return [
        f"A training fold had no row labelled {listing(labels)}, so those labels are left out of "
        "its held-out score. Merge rare labels, or give folds= that spread them."
    ]
