"""One model from a path by any criterion, for `select` itself and again in each resample."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from gmstats.core.grid import Grid, solve_path
from gmstats.core.model import Model
from gmstats.core.problem import Problem
from gmstats.core.recipe import Recipe, Repeated
from gmstats.core.selection_record import Selection
from gmstats.network.model import Network
from gmstats.network.refit import fit_same_graph, network_problem
from gmstats.resampling.draws import Pieces
from gmstats.selection import criteria
from gmstats.selection.advice import advise
from gmstats.selection.candidates import Candidates, best_candidate, score_candidates
from gmstats.selection.options import SelectOptions
from gmstats.selection.refits import search_stepwise
from gmstats.selection.scores import EdgeFrequencies
from gmstats.support.arrays import Array
from gmstats.support.errors import plural


class Choice(NamedTuple):
    """The chosen model, and the warnings that `select` gives about it."""

    model: Model
    notes: list[str]
    convergence_notes: list[str]


@dataclass(frozen=True)
class Rule(Recipe):
    """The grid and the options of `select`: all that a resample needs to repeat it."""

    grid: Grid | None  # None for a path that was loaded
    options: SelectOptions

    @property
    def description(self) -> str:
        if self.options.stepwise:
            return "chosen anew in each, then a stepwise search"
        if self.options.refit:
            return "chosen anew in each, and refitted without the penalty"
        return "chosen anew in each"

    def settings(self) -> dict[str, object]:
        grid = self.grid
        assert grid is not None
        settings = self.options.settings()
        settings["lambdas"] = None if grid.given is None else grid.given.tolist()
        if grid.given is None:
            settings["n_lambdas"] = grid.n_lambdas
            settings["lambda_min_ratio"] = grid.min_ratio
        return settings | {"max_edges": grid.max_edges}

    def pooled(self, other: Self) -> Self:
        if self.options.folds is None or other.options.folds is None:
            return self
        folds = self.options.folds.pooled(other.options.folds)
        return replace(self, options=replace(self.options, folds=folds))

    def choose(
        self, models: Sequence[Model], problem: Problem | None, stop_reason: str | None
    ) -> Choice:
        """Choose among the models of a path, and record how."""
        options = self.options
        candidates = score_candidates(models, problem, options)
        best = best_candidate(candidates, options)
        model, is_finished = _finish(candidates.models[best], options)
        # The fit has warned already of what the path's models noted, but not of a refit's notes.
        notes = [*candidates.notes, *(model._notes if options.refit else ())]
        if advice := advise(model, candidates, best, options, stop_reason):
            notes.append(advice)
        convergence_notes = _convergence_notes(candidates, is_finished)
        chosen = model._with(
            _selection=_record(candidates, best, options),
            _recipe=self,
            _notes=tuple(dict.fromkeys([*model._notes, *notes, *convergence_notes])),
        )
        return Choice(chosen, notes, convergence_notes)

    def repeat(self, problem: Problem, drawn: Pieces, seed: int) -> Repeated:
        assert self.grid is not None
        lambdas = self.grid.lambdas(problem)
        if (model := self._choose_from_batch(problem, lambdas)) is not None:
            return Repeated(model, converged=True)
        options = replace(self.options, seed=seed, progress=False)
        models, _ = solve_path(problem, lambdas, max_edges=options.max_edges)
        candidates = score_candidates(models, problem, options, drawn)
        best = best_candidate(candidates, options)
        model, is_finished = _finish(candidates.models[best], options)
        return Repeated(model, is_finished and bool(candidates.columns["converged"].all()))

    def _choose_from_batch(self, problem: Problem, lambdas: Array) -> Model | None:
        """Choose without building the other models, if the family solves the path in one batch."""
        options = self.options
        if options.criterion not in criteria.INFORMATION or options.varied or options.refit:
            return None
        batch = problem.solve_at_once(lambdas)
        if batch is None or len(batch.sizes) < len(lambdas):
            return None
        if options.max_edges is not None and batch.sizes.max() > options.max_edges:
            return None
        like = batch.model(0)
        cost = criteria.complexity(
            like, options.criterion, options.gamma, n_parameters=batch.sizes, n_choices=batch.sizes
        )
        return batch.model(int(np.argmin(criteria.deviance(like, batch.log_likelihoods) + cost)))


def _finish(model: Model, options: SelectOptions) -> Repeated:
    """Take the steps that follow the choice of a candidate: a stepwise search, or a refit."""
    candidates_are_refits = options.refit and options.criterion in criteria.INFORMATION
    needs_refit = options.refit and not candidates_are_refits
    if not (needs_refit or options.stepwise):
        return Repeated(model, converged=True)
    assert isinstance(model, Network) and model._problem is not None
    problem = network_problem(model._problem)
    if options.stepwise:
        searched = search_stepwise(problem, model, options)
        return Repeated(searched.model, searched.converged)
    refit = fit_same_graph(problem, model)
    return Repeated(refit, refit.converged)


def _convergence_notes(candidates: Candidates, is_finished: bool) -> list[str]:
    notes = []
    if n_unconverged := (~candidates.columns["converged"]).sum():
        notes.append(
            f"{plural(n_unconverged, 'candidate')} did not converge, on the data or on a part of "
            "it, and could not be chosen. Refit with a larger max_iter."
        )
    if not is_finished:
        notes.append(
            "An unpenalised fit after the choice of lambda did not converge. Refit with a larger "
            "max_iter."
        )
    return notes


def _record(candidates: Candidates, best: int, options: SelectOptions) -> Selection:
    model = candidates.models[best]
    is_selected = np.arange(len(candidates.models)) == best
    on_path = candidates.path_of(best)
    phrases = options.describe()
    graph = f"the graph at lambda {candidates.columns['lambda'][best]:.4g}"
    if options.stepwise:
        phrases.append(f"stepwise from {graph}")
    elif options.refit:
        phrases.append(f"a refit of {graph}")
    frequencies = None
    if candidates.frequencies:
        assert isinstance(model, Network)
        frequencies = _frequency_table(model, candidates.frequencies[best])
    return Selection(
        options.criterion,
        pd.DataFrame({**candidates.columns, "selected": is_selected}, copy=False),
        on_boundary=best in (on_path[0], on_path[-1]),
        threshold=options.threshold if options.criterion == "stars" else None,
        setting=", ".join(phrases),
        frequencies=frequencies,
    )


def _frequency_table(model: Network, frequencies: EdgeFrequencies) -> pd.DataFrame:
    """List the edges of the model or of any subsample, the most frequent first."""
    names = model._metadata.names
    model_keys, _ = model._weights()
    keys = np.union1d(model_keys, frequencies.keys)
    shares = np.zeros(len(keys))
    shares[np.searchsorted(keys, frequencies.keys)] = frequencies.shares
    order = np.argsort(-shares, kind="stable")
    sources, targets = np.divmod(keys[order], len(names))
    return pd.DataFrame(
        {"source": names[sources], "target": names[targets], "frequency": shares[order]}
    )
