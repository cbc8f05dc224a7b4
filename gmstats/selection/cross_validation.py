"""Cross-validation of a path."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from gmstats.core.grid import solve_path
from gmstats.core.problem import Problem
from gmstats.resampling.draws import Pieces
from gmstats.resampling.notes import constant_notes
from gmstats.selection.folds import RandomFolds, Split
from gmstats.selection.options import SelectOptions
from gmstats.selection.scores import Scores
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, listing
from gmstats.support.parallel import Tasks
from gmstats.support.progress import track


class _Job(NamedTuple):
    problem: Problem
    lambdas: Array


class _FittedFold(NamedTuple):
    loss: Array  # of the mean held-out unit, at each lambda
    converged: Array
    constant_names: list[Hashable]
    absent_labels: list[Hashable]
    stop_reason: str | None


def cross_validate(
    problem: Problem, lambdas: Array, options: SelectOptions, drawn: Pieces | None
) -> Scores:
    """Return the mean held-out loss of a unit at each lambda, with its standard error over folds.

    `drawn` is the draw that the problem was taken with, if it is a resample.
    """
    assert options.folds is not None
    if drawn is None and isinstance(options.folds, RandomFolds):
        problem = problem.for_folds(options.folds.n_folds)
    assert problem.rows is not None
    pieces = drawn or Pieces.of(problem.rows.counts)
    splits = [
        Split(pieces.in_problem(split.training), pieces.in_problem(split.held_out))
        for split in options.folds.splits(pieces, options.seed)
        if split.held_out.any()
    ]
    if not splits:
        raise InputError("No fold has a row to hold out.")
    tasks = Tasks(options.n_jobs, _Job(problem, lambdas), is_small=problem.is_small)
    folds = list(track(tasks.run(_fit_fold, splits), len(splits), "folds", options.progress))

    sizes = np.array([split.held_out.sum() for split in splits])
    losses = np.array([fold.loss for fold in folds])
    # A fold lacks the term of a constant column, and that must not bring in the column's scale.
    lacking = np.array([problem.log_units(fold.constant_names) for fold in folds])
    notes = constant_notes(problem, [fold.constant_names for fold in folds], "training folds")
    if ended := [fold for fold in folds if fold.stop_reason]:
        first = max(ended, key=lambda fold: np.isnan(fold.loss).sum())
        notes.append(
            f"A training fold ended early, and so rules out the last lambdas. {first.stop_reason}"
        )
    return Scores(
        columns={
            "cv": np.average(losses, axis=0, weights=sizes),
            "std_error": _standard_error(losses + lacking[:, None], sizes),
        },
        converged=np.all([fold.converged for fold in folds], axis=0),
        notes=notes + _absent_label_notes(folds),
    )


def _fit_fold(job: _Job, split: Split) -> _FittedFold:
    try:
        training = job.problem.take(split.training)
        models, stop_reason = solve_path(training, job.lambdas)
        log_likelihoods = job.problem.score(models, split.held_out)
    except InputError as error:
        raise InputError(f"A training fold cannot be fitted. {error}") from None
    loss = np.full(len(job.lambdas), np.nan)
    loss[: len(models)] = -log_likelihoods / split.held_out.sum()
    # A lambda that was not reached has no loss, which rules it out, but no solver failed there.
    converged = np.ones(len(job.lambdas), bool)
    converged[: len(models)] = [model.converged for model in models]
    return _FittedFold(
        loss, converged, training.constant_names(), training.absent_labels(), stop_reason
    )


def _standard_error(losses: Array, sizes: Array) -> Array:
    """Return the standard error of the folds' weighted mean loss, which one fold does not have."""
    with np.errstate(invalid="ignore"):
        deviations = losses - np.average(losses, axis=0, weights=sizes)
        if len(sizes) == 1:
            return np.full(losses.shape[1], np.nan)
        return np.sqrt(np.average(deviations**2, axis=0, weights=sizes) / (len(sizes) - 1))


def _absent_label_notes(folds: Sequence[_FittedFold]) -> list[str]:
    labels = dict.fromkeys(label for fold in folds for label in fold.absent_labels)
    if not labels:
        return []
    return [
        f"A training fold had no row labelled {listing(labels)}, so those labels are left out of "
        "its held-out score. Merge rare labels, or give folds= that spread them."
    ]
