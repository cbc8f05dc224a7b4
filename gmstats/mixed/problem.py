"""Mixed networks behind the problem interface."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from gmstats.core.model import Fit
from gmstats.core.problem import Control
from gmstats.inputs.penalty import Penalty
from gmstats.inputs.rows import Rows
from gmstats.mixed.imputation import complete
from gmstats.mixed.intake import Sample
from gmstats.mixed.metadata import MixedMetadata
from gmstats.mixed.model import MixedModel
from gmstats.mixed.separation import separation_notes
from gmstats.mixed.solvers.features import Features
from gmstats.mixed.solvers.path import PathSolver, Solution
from gmstats.mixed.values import MixedValues, pseudo_log_likelihoods
from gmstats.network.entry import FREE_EDGES_TOL, default_ratio, first_lambda
from gmstats.network.problem import NetworkProblem
from gmstats.resampling.imputation import ROUND_TOL, for_parts, imputation_settings
from gmstats.resampling.imputation_record import n_for_criteria
from gmstats.support.arrays import Array

_SMALL_WORK = 2_000_000  # multiplications in a dense pass; below this, Python takes most of a fit


@dataclass(frozen=True)
class MixedProblem(NetworkProblem):
    """Rows of numbers and categories, with the penalty of their fit."""

    sample: Sample
    penalty: Penalty
    control: Control
    metadata: MixedMetadata
    features: Features

    @classmethod
    def of(cls, sample: Sample, penalty: Penalty, control: Control) -> Self:
        """Impute any missing cells, and prepare the rows for the solver."""
        completed = sample
        imputed = None
        if sample.imputation is not None and np.isnan(sample.cells).any():
            rough = Control(tol=ROUND_TOL, n_jobs=control.n_jobs)
            completed, imputed = complete(sample, partial(cls.of, control=rough))
        cells = completed.cells
        counts = completed.rows.counts
        metadata = MixedMetadata.of(cells, counts, sample.names, sample.levels, sample.rows.notes)
        metadata = replace(metadata, imputed=imputed)
        return cls(sample, penalty, control, metadata, Features.of(cells, counts, metadata))

    @property
    def rows(self) -> Rows:
        return self.sample.rows

    @property
    def n_obs(self) -> float:
        return n_for_criteria(self.metadata.imputed, self.rows.counts)

    @property
    def is_small(self) -> bool:
        n_features = len(self.features.gram)
        of_categories = self.features.first_continuous * len(self.features.shares)
        return n_features * (of_categories + n_features**2) < _SMALL_WORK

    def _penalty_weights(self) -> Array:
        """Return what multiplies lambda for each pair of nodes, the constant one last."""
        variables = self.features.variables
        penalty_weights = np.full((len(variables) + 1,) * 2, np.inf)
        penalty_weights[:-1, :-1] = self.penalty.block(variables, variables)
        np.fill_diagonal(penalty_weights, np.inf)
        penalty_weights[: self.features.n_categorical, -1] = 0
        penalty_weights[-1, : self.features.n_categorical] = 0
        return penalty_weights

    def lambda_range(self) -> tuple[float, float]:
        penalty_weights = self._penalty_weights()
        has_free_edges = not penalty_weights[:-1, :-1].all()
        if has_free_edges:
            control = replace(self.control, tol=min(self.control.tol, FREE_EDGES_TOL))
            only_free = np.where(penalty_weights > 0, np.inf, 0)
            solver = PathSolver(self.features, only_free, control, self.features.independence())
            gradient_norms = solver.solve(0.0).gradient_norms
        else:
            gradient_norms = self.features.block_norms(self.features.gram)
        first = first_lambda(gradient_norms, penalty_weights, has_free_edges=has_free_edges)
        n_columns = len(self.features.gram) - 1  # the constant feature is no column of the data
        return first, default_ratio(self.n_obs, n_columns)

    def solve(self, lambdas: Array, start: MixedValues | None = None) -> Iterator[MixedModel]:
        features = self.features
        penalty_weights = self._penalty_weights()
        if start is None:
            coef = features.independence()
        else:
            coef = features.coefficients(start.interactions(self.metadata), start.thresholds)
        solver = PathSolver(features, penalty_weights, self.control, coef)
        has_free_pairs = (penalty_weights[:-1, :-1] == 0).any()
        names = self.metadata.names[features.variables]
        for lambda_ in lambdas.tolist():
            solution = solver.solve(lambda_)
            notes: tuple[str, ...] = ()
            if has_free_pairs or lambda_ == 0:
                notes = separation_notes(
                    features, penalty_weights, self.control, lambda_, solution, names
                )
            yield self._model(lambda_, solution, notes)

    def _model(self, lambda_: float, solution: Solution, notes: tuple[str, ...]) -> MixedModel:
        features = self.features
        precisions = np.ones(len(self.metadata.names))
        precisions[features.variables[features.n_categorical :]] = solution.precisions
        by_term = features.basis @ solution.coef
        values = MixedValues.of(
            self.metadata,
            interactions=features.basis @ by_term.T,
            thresholds=by_term[:, -1].copy(),
            precisions=precisions,
        )
        values = values._replace(shrinkage=self.n_obs * solution.shrinkage)
        fit = Fit(
            lambda_=lambda_,
            objective=solution.objective,
            optimality=solution.optimality,
            converged=bool(solution.optimality <= self.control.tol),
            n_iter=solution.n_iter,
            n_obs=self.n_obs,
            log_likelihood=-self.n_obs * float(solution.loss + np.log(self.metadata.scale).sum()),
            size=len(values.rows),
        )
        return MixedModel._assemble(self.metadata, values, fit, self, notes)

    def take(self, counts: Array) -> Self:
        quiet = replace(self.control, progress=False)
        return self.of(self.sample.take(counts), self.penalty, quiet)

    def for_tuning(self) -> Self:
        return replace(self, sample=for_parts(self.sample))

    def score(self, models: Sequence[MixedModel], counts: Array) -> Array:
        """Score the observed cells. A missing predictor stands at its training mean.

        A draw of it would depend on the cell being scored, and so reward chance edges.
        """
        kept = np.flatnonzero(counts)
        values = [model._values for model in models]
        by_row = pseudo_log_likelihoods(models[0]._metadata, values, self.sample.cells[kept])
        return by_row @ counts[kept]

    def constant_names(self) -> list[Any]:
        return self.metadata.names.delete(self.metadata.non_constant).tolist()

    def absent_labels(self) -> list[Any]:
        return list(self.metadata.absent_levels())

    def log_units(self, names: list[Any]) -> float:
        return float(np.log(self.metadata.scale[self.metadata.names.isin(names)]).sum())

    def settings(self) -> dict[str, object]:
        categorical = set(self.metadata.names[self.metadata.is_categorical])
        return {"categorical": categorical, **imputation_settings(self.sample.imputation)}

    def pooled(self, other: Self, columns: Array) -> Self:
        return self.of(self.sample.pooled(other.sample, columns), self.penalty, self.control)
