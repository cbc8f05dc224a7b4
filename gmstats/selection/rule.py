"""One model from a path, by any criterion."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from gmstats.core.grid import Grid, solve_path
from gmstats.core.model import Model
from gmstats.core.problem import Problem
from gmstats.core.recipe import Recipe
from gmstats.core.selection_record import CRITERIA, Selection
from gmstats.network.model import Network
from gmstats.resampling import draws
from gmstats.selection import criteria
from gmstats.selection.cross_validation import cross_validate
from gmstats.selection.stars import measure_instability
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, plural


@dataclass(frozen=True)
class Rule(Recipe):
    """The checked arguments of `select`, and the grid: all that a resample needs to repeat it."""

    criterion: str
    grid: Grid | None
    gamma: float
    folds: int | Array  # a number, each unit's label, or each fold's counts
    one_se: bool
    threshold: float
    n_subsamples: int
    seed: int
    varied: tuple[str, tuple[float, ...]] | None  # "tau" or "latent", and its values
    n_jobs: int | None
    progress: bool | None

    @property
    def setting(self) -> str:
        if self.criterion == "cv":
            n_folds = self.folds if isinstance(self.folds, int) else len(np.unique(self.folds))
            return f"{n_folds} folds" + ", one standard error" * self.one_se
        settings = {"ebic": f"gamma {self.gamma:g}", "stars": f"threshold {self.threshold:g}"}
        return settings.get(self.criterion, "")

    def repeat(self, problem: Problem, counts: Array, drawn: Array, seed: int) -> Model:
        """Fit and select again, on a problem that was drawn from units with these counts."""
        assert self.grid is not None
        lambdas = self.grid.lambdas(problem)
        if self.criterion in criteria.INFORMATION and self.varied is None:
            batch, most = problem.solve_at_once(lambdas), self.grid.max_edges
            is_whole = batch is not None and len(batch.sizes) == len(lambdas)
            if batch and is_whole and (most is None or batch.sizes.max() <= most):
                scores = criteria.scores(batch.model(0), *batch[:2], self.gamma)
                return batch.model(int(np.argmin(scores[self.criterion])))
        folds = self.folds
        if self.criterion == "cv" and isinstance(folds, int):
            folds = draws.inherited_folds(counts, drawn, folds, seed)
        if not isinstance(folds, int):
            folds = folds[..., drawn > 0]
        rule = replace(self, folds=folds, seed=seed, progress=False)
        models, _ = solve_path(problem, lambdas, max_edges=self.grid.max_edges)
        candidates = _compare(models, problem, rule)
        return candidates.models[_best(candidates.columns, rule)]


class _Candidates(NamedTuple):
    models: list[Model]
    columns: dict[str, Array]
    notes: list[str]


def _score(models: Sequence[Model], problem: Problem | None, rule: Rule) -> _Candidates:
    lambdas = np.array([model.lambda_ for model in models])
    notes: list[str] = []
    if rule.criterion in criteria.INFORMATION:
        criteria.require_information(models)
        scores = {rule.criterion: criteria.information(models, rule.gamma)[rule.criterion]}
    elif rule.criterion == "cv":
        assert problem is not None
        scores, notes = cross_validate(
            problem, lambdas, rule.folds, rule.seed, rule.n_jobs, rule.progress
        )
    else:
        assert problem is not None
        assert isinstance(models[0], Network)
        p = max(2, len(models[0]._metadata.non_constant))
        seeds = draws.seeds(np.random.default_rng(rule.seed), rule.n_subsamples)
        scores, notes = measure_instability(
            problem,
            lambdas,
            p * (p - 1) / 2,
            rule.threshold,
            seeds,
            rule.varied is not None,
            rule.n_jobs,
            rule.progress,
        )
        models = models[: len(scores["instability"])]
    converged = np.array([model.converged for model in models]) & scores.pop("converged", True)
    columns = {
        "lambda": lambdas[: len(models)],
        models[0]._SIZE: np.array([model._fit.size for model in models]),
        **scores,
        "converged": converged,
    }
    return _Candidates(list(models), columns, notes)


def _compare(models: Sequence[Model], problem: Problem | None, rule: Rule) -> _Candidates:
    if rule.varied is None:
        return _score(models, problem, rule)
    assert problem is not None and rule.grid is not None
    name, values = rule.varied
    lambdas = np.array([model.lambda_ for model in models])
    parts = []
    for value in values:
        variant = problem.vary(name, value)
        if variant is problem:
            path = models
        else:
            path, _ = solve_path(variant, lambdas, max_edges=rule.grid.max_edges)
        parts.append(_score(path, variant, rule))
    columns = {name: np.repeat(values, [len(part.models) for part in parts])}
    for key in parts[0].columns:
        columns[key] = np.concatenate([part.columns[key] for part in parts])
    return _Candidates([model for part in parts for model in part.models], columns, parts[0].notes)


def _variants(columns: dict[str, Array], rule: Rule) -> Array:
    return columns[rule.varied[0]] if rule.varied else np.zeros(len(columns["lambda"]))


def _best(columns: dict[str, Array], rule: Rule) -> int:
    score = columns["instability" if rule.criterion == "stars" else rule.criterion]
    usable = np.flatnonzero(columns["converged"] & ~np.isnan(score))
    if not len(usable):
        raise InputError(
            "No model on the path converged, so none can be chosen. Refit with a larger max_iter."
        )
    variants = _variants(columns, rule)
    if rule.criterion == "stars":
        finalists = []
        for variant in np.unique(variants[usable]):
            own = usable[variants[usable] == variant]
            stable = own[score[own] <= rule.threshold]
            finalists.append(stable[-1] if len(stable) else own[0])
        return finalists[np.argmin(columns["held_out"][finalists]) if rule.varied else 0]
    best = usable[np.argmin(score[usable])]
    if rule.one_se:
        near = usable[score[usable] <= score[best] + np.nan_to_num(columns["std_error"][best])]
        # The simplest: the fewest hidden states, then the largest lambda.
        if not rule.varied or rule.varied[0] == "tau":
            near = near[variants[near] == variants[best]]
        best = near[np.argmin(variants[near])]
    return best


def _advice(
    model: Model, lambdas: Array, instability: float, rule: Rule, stop_reason: str | None
) -> list[str]:
    name, is_empty = CRITERIA[rule.criterion], model._SIZE == "edges" and not model._fit.size
    if model._fit.n_obs < 2 and (is_empty or rule.criterion in criteria.INFORMATION):
        return [
            f"The choice by {name} means little, since weights are frequencies and these "
            f"sum to only {model._fit.n_obs:.3g}. Rescale them to sum to the sample size."
        ]
    if instability > rule.threshold:
        return [
            f"No lambda met the threshold of {name}, so the largest was taken, with instability "
            f"{instability:.2g}. Try larger lambdas; or, with few variables, where one uncertain "
            "edge is enough to pass the threshold, 'ebic'."
        ]
    if is_empty and rule.criterion == "stars":
        return [
            f"The network chosen by {name} is empty: even its first edges vary too much between "
            "subsamples. Try a higher threshold, a finer grid or, with few variables, 'ebic'."
        ]
    if is_empty:
        remedy = "another criterion, or smaller lambdas"
        if rule.criterion == "ebic":
            remedy = "a smaller gamma, or 'cv'"
        return [
            f"The network chosen by {name} is empty: no edge was strong enough for this much data. "
            f"Try {remedy}."
        ]
    if len(lambdas) > 1 and model.lambda_ == lambdas[0]:
        return [f"{name} chose the largest lambda, at the end of the grid. Try larger lambdas too."]
    if len(lambdas) > 1 and model.lambda_ == lambdas[-1] and model.lambda_ > 0:
        return [
            f"{name} chose the smallest lambda, at the end of the grid; a smaller one may be "
            f"better. {stop_reason or 'Try a smaller lambda_min_ratio, or smaller lambdas.'}"
        ]
    return []


def choose(
    models: Sequence[Model], problem: Problem | None, rule: Rule, stop_reason: str | None
) -> tuple[Model, list[str], list[str]]:
    """The chosen model, the warnings about the choice, and those about convergence."""
    candidates = _compare(models, problem, rule)
    best = _best(candidates.columns, rule)
    model = candidates.models[best]
    table = pd.DataFrame(
        {**candidates.columns, "selected": np.arange(len(candidates.models)) == best}
    )
    variants = _variants(candidates.columns, rule)
    lambdas = candidates.columns["lambda"][variants == variants[best]]
    threshold = rule.threshold if rule.criterion == "stars" else None
    selection = Selection(
        rule.criterion, table, model.lambda_ in lambdas[[0, -1]], threshold, rule.setting
    )
    instability = candidates.columns["instability"][best] if rule.criterion == "stars" else 0
    notes = candidates.notes + _advice(model, lambdas, instability, rule, stop_reason)
    n_unconverged = (~candidates.columns["converged"]).sum()
    unconverged = [
        f"{plural(n_unconverged, 'candidate')} did not converge, on the data or on a part of it, "
        "and could not be chosen. Refit with a larger max_iter."
    ][:n_unconverged]
    chosen = model._with(
        _selection=selection, _recipe=rule, _notes=(*model._notes, *notes, *unconverged)
    )
    return chosen, notes, unconverged
