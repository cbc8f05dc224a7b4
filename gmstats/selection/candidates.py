"""The models that a selection chooses among, their scores, and the best of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from gmstats.core.grid import solve_path
from gmstats.core.model import Model
from gmstats.core.problem import Problem
from gmstats.network.model import Network
from gmstats.network.refit import network_problem
from gmstats.resampling.draws import Pieces
from gmstats.selection import criteria
from gmstats.selection.cross_validation import cross_validate
from gmstats.selection.options import SelectOptions
from gmstats.selection.refits import refit_path
from gmstats.selection.scores import EdgeFrequencies, Scores
from gmstats.selection.stars import measure_instability
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError


@dataclass(frozen=True)
class Candidates:
    """Models with their scores. With a varied option, the paths of its values follow each other."""

    models: list[Model]  # the refits, where those were scored
    columns: dict[str, Array]  # of the selection's table
    variants: Array  # each model's value of the varied option, or 0
    notes: list[str]
    frequencies: list[EdgeFrequencies]  # for each model after StARS, and otherwise empty

    def path_of(self, position: int) -> Array:
        """Return the positions of the candidates that are on the same path as this one."""
        return np.flatnonzero(self.variants == self.variants[position])


def score_candidates(
    models: Sequence[Model],
    problem: Problem | None,
    options: SelectOptions,
    drawn: Pieces | None = None,
) -> Candidates:
    """Score a path, or the path of each value of the varied option.

    `drawn` is the draw that the problem was taken with, if it is a resample.
    """
    if options.varied is None:
        return _score_path(models, problem, options, drawn)
    assert problem is not None
    lambdas = np.array([model.lambda_ for model in models])
    parts = []
    stop_notes = []
    for value in options.varied.values:
        variant = problem.vary(options.varied.name, value)
        path = models
        if variant is not problem:
            path, stop_reason = solve_path(variant, lambdas, max_edges=options.max_edges)
            if stop_reason:
                setting = f"{options.varied.name} {value:g}"
                stop_notes.append(f"The path for {setting} ended early. {stop_reason}")
        parts.append(_score_path(path, variant, options, drawn))
    variants = np.repeat(options.varied.values, [len(part.models) for part in parts])
    columns: dict[str, Array] = {options.varied.name: variants}
    for name in parts[0].columns:
        columns[name] = np.concatenate([part.columns[name] for part in parts])
    return Candidates(
        models=[model for part in parts for model in part.models],
        columns=columns,
        variants=variants,
        notes=list(dict.fromkeys([*(note for part in parts for note in part.notes), *stop_notes])),
        frequencies=[shares for part in parts for shares in part.frequencies],
    )


def _score_path(
    models: Sequence[Model], problem: Problem | None, options: SelectOptions, drawn: Pieces | None
) -> Candidates:
    first = models[0]
    lambdas = np.array([model.lambda_ for model in models])
    scored = list(models)
    if options.criterion in criteria.INFORMATION:
        criteria.require_information(models)
        scored, scores = _score_by_information(models, problem, options)
    elif options.criterion == "cv":
        assert problem is not None
        scores = cross_validate(problem.for_tuning(), lambdas, options, drawn)
    else:
        assert problem is not None and isinstance(first, Network)
        n_nodes = len(first._metadata.non_constant)
        scores = measure_instability(problem.for_tuning(), lambdas, n_nodes, options, drawn)
    n_scored = len(scores.converged)
    models = models[:n_scored]
    columns = {
        "lambda": lambdas[:n_scored],
        first._SIZE: np.array([model._fit.size for model in models]),
        **scores.columns,
        "converged": np.array([model.converged for model in models]) & scores.converged,
    }
    return Candidates(
        scored[:n_scored], columns, np.zeros(n_scored), scores.notes, scores.frequencies
    )


def _score_by_information(
    models: Sequence[Model], problem: Problem | None, options: SelectOptions
) -> tuple[list[Model], Scores]:
    """Return the models that were scored, which with `refit` are the refits, and their scores."""
    scored = list(models)
    has_score = np.ones(len(models), bool)
    if options.refit:
        assert problem is not None
        networks = cast(Sequence[Network], models)
        refits = refit_path(network_problem(problem), networks, options.progress)
        has_score = np.array([refit is not None for refit in refits])
        if not has_score.any():
            raise InputError("No graph on the path has an unpenalised fit. Try larger lambdas.")
        scored = [refit or model for refit, model in zip(refits, models)]
    values = criteria.information(scored, options.criterion, options.gamma)
    columns = {options.criterion: np.where(has_score, values, np.nan)}
    return scored, Scores(columns, converged=np.array([model.converged for model in scored]))


def best_candidate(candidates: Candidates, options: SelectOptions) -> int:
    """Return the position of the model that the criterion chooses."""
    score = candidates.columns["instability" if options.criterion == "stars" else options.criterion]
    usable = np.flatnonzero(candidates.columns["converged"] & ~np.isnan(score))
    if not len(usable):
        raise InputError(
            "No model on the path converged, so none can be chosen. Refit with a larger max_iter."
        )
    if options.criterion == "stars":
        return _densest_stable(candidates, usable, options.threshold)
    best = int(usable[np.argmin(score[usable])])
    if not options.one_se:
        return best
    margin = np.nan_to_num(candidates.columns["std_error"][best])
    near = usable[score[usable] <= score[best] + margin]
    # The simplest model has the fewest hidden states, and then the largest lambda.
    if options.varied is None or options.varied.name != "latent":
        near = np.intersect1d(near, candidates.path_of(best))
    return int(near[0])


def _densest_stable(candidates: Candidates, usable: Array, threshold: float) -> int:
    """Apply StARS to each path, and of their choices take the best on the rows left out."""
    finalists = []
    for variant in np.unique(candidates.variants[usable]):
        on_path = usable[candidates.variants[usable] == variant]
        stable = on_path[candidates.columns["instability"][on_path] <= threshold]
        finalists.append(int(stable[-1] if len(stable) else on_path[0]))
    if len(finalists) == 1:
        return finalists[0]
    return finalists[np.argmin(candidates.columns["held_out"][finalists])]
