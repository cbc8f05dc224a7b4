"""Ising networks behind the problem interface."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from gmstats.core.model import Fit
from gmstats.core.problem import Control
from gmstats.inputs import frames
from gmstats.inputs.penalty import Penalty
from gmstats.inputs.rows import Rows
from gmstats.ising.data import Patterns
from gmstats.ising.imputation import complete, score_known_cells
from gmstats.ising.intake import Sample
from gmstats.ising.metadata import DEFAULT_WIDTH, IsingMetadata
from gmstats.ising.methods import Method, MethodSolver
from gmstats.ising.model import IsingModel
from gmstats.ising.separation import separation_notes
from gmstats.ising.solvers.solution import Solution
from gmstats.ising.values import IsingValues
from gmstats.network.entry import FREE_EDGES_TOL, default_ratio, first_lambda
from gmstats.network.problem import NetworkProblem
from gmstats.resampling.imputation import ROUND_TOL, for_parts, imputation_settings
from gmstats.resampling.imputation_record import n_for_criteria
from gmstats.support import limits
from gmstats.support.arrays import Array

_SPARE_WIDTH = 2  # triangulation is heuristic, so a model may find a wider tree than its fit did
_SMALL_EXACT_NODES = 12  # with more, the junction tree's kernel takes most of the time


class _Coefficients(NamedTuple):
    """The non-zero slopes and the intercepts, among all variables and in the user's coding."""

    rows: Array
    columns: Array
    slopes: Array
    intercepts: Array


@dataclass(frozen=True)
class IsingProblem(NetworkProblem):
    """Binary rows, with the method and the penalty of their fit."""

    sample: Sample
    penalty: Penalty
    method: Method
    control: Control
    metadata: IsingMetadata
    data: Patterns
    constant_thresholds: Array  # infinite, with the sign that each variable takes if constant

    @classmethod
    def of(cls, sample: Sample, penalty: Penalty, method: Method, control: Control) -> Self:
        """Impute any missing cells, set the constant variables aside, and prepare the rest."""
        if sample.gaps is not None and sample.gaps.nnz:
            return cls._of_incomplete(sample, penalty, method, control)
        n_ones = sample.count_ones()
        is_constant = (n_ones == 0) | (n_ones == sample.ones.shape[0])
        non_constant = np.flatnonzero(~is_constant)
        ones = sample.ones[:, non_constant] if is_constant.any() else sample.ones
        max_width = DEFAULT_WIDTH
        if method.name == "exact":
            max_width = min(max(method.max_treewidth + _SPARE_WIDTH, max_width), limits.TREEWIDTH)
        metadata = IsingMetadata(
            names=sample.names,
            levels=sample.levels,
            non_constant=non_constant,
            method=method.name,
            rule=method.rule,
            max_width=max_width,
            notes=sample.rows.notes + frames.constant_note(sample.names[is_constant]),
        )
        return cls(
            sample=sample,
            penalty=penalty,
            method=method,
            control=control,
            metadata=metadata,
            data=Patterns.of(ones, sample.rows.counts),
            constant_thresholds=np.where(n_ones, np.inf, -np.inf),
        )

    @classmethod
    def _of_incomplete(
        cls, sample: Sample, penalty: Penalty, method: Method, control: Control
    ) -> Self:
        rough = Control(tol=ROUND_TOL, n_jobs=control.n_jobs)
        completed, imputed = complete(
            sample, partial(cls.of, method=Method("pseudo"), control=rough)
        )
        problem = cls.of(completed, penalty, method, control)
        # eLasso's criterion takes its n from the counts of the patterns.
        counts = problem.data.counts * (imputed.n_effective / imputed.n_rows)
        return replace(
            problem,
            sample=sample,
            metadata=replace(problem.metadata, imputed=imputed),
            data=replace(problem.data, counts=counts),
        )

    @property
    def rows(self) -> Rows:
        return self.sample.rows

    @property
    def n_obs(self) -> float:
        return n_for_criteria(self.metadata.imputed, self.rows.counts)

    @property
    def is_small(self) -> bool:
        if self.method.name == "exact" and self.data.n_nodes > _SMALL_EXACT_NODES:
            return False
        return self.data.is_small

    def _solver(self) -> MethodSolver:
        non_constant = self.metadata.non_constant
        of_pairs = self.penalty.block(non_constant, non_constant)
        penalty_weights = np.column_stack([of_pairs, np.zeros(len(non_constant))])
        np.fill_diagonal(penalty_weights, np.inf)
        return MethodSolver(self.data, self.method, penalty_weights, self.control)

    def lambda_range(self) -> tuple[float, float]:
        solver = self._solver()
        penalty_weights = solver.penalty_weights[:, :-1]
        has_free_edges = not penalty_weights.all()
        if has_free_edges:
            gradient = solver.gradient_with_free_edges(min(self.control.tol, FREE_EDGES_TOL))
        else:
            gradient = self.data.covariance
        first = first_lambda(np.abs(gradient), penalty_weights, has_free_edges=has_free_edges)
        return first, default_ratio(self.n_obs, self.data.n_nodes)

    def solve(self, lambdas: Array, start: IsingValues | None = None) -> Iterator[IsingModel]:
        solver = self._solver()
        coef = self.data.independence() if start is None else self._as_start(start, solver)
        has_free_pairs = (solver.penalty_weights[:, :-1] == 0).any()
        names = self.metadata.names[self.metadata.non_constant]
        for lambda_, solution in zip(lambdas.tolist(), solver.solve(lambdas, coef)):
            notes: tuple[str, ...] = ()
            if has_free_pairs or lambda_ == 0:
                notes = separation_notes(solver, lambda_, solution, names)
            yield self._model(lambda_, solution, notes)

    def _as_start(self, values: IsingValues, solver: MethodSolver) -> Array:
        """Return a model's coefficients in the solvers' coding, less any forbidden edge."""
        non_constant = self.metadata.non_constant
        if values.nodewise_cells is None or values.nodewise_thresholds is None:
            slopes = values.matrix().toarray()
            intercepts = values.thresholds
        else:
            slopes = np.zeros((len(self.metadata.names),) * 2)
            slopes.flat[values.nodewise_cells] = values.nodewise_values
            intercepts = values.nodewise_thresholds
        slopes = slopes[np.ix_(non_constant, non_constant)]
        coef = self.data.recode(np.column_stack([slopes, intercepts[non_constant]]))
        coef[np.isinf(solver.penalty_weights)] = 0
        return coef

    def _in_user_coding(self, coef: Array) -> _Coefficients:
        non_constant = self.metadata.non_constant
        coef = self.data.recode(coef)
        rows, columns = np.divmod(np.flatnonzero(coef[:, :-1] != 0), len(coef) or 1)
        intercepts = self.constant_thresholds.copy()
        intercepts[non_constant] = coef[:, -1]
        return _Coefficients(
            rows=non_constant[rows],
            columns=non_constant[columns],
            slopes=coef[rows, columns],
            intercepts=intercepts,
        )

    def _values(self, solution: Solution) -> IsingValues:
        p = len(self.metadata.names)
        symmetric = self._in_user_coding(solution.coef)
        is_upper = symmetric.rows < symmetric.columns
        values = IsingValues(
            rows=symmetric.rows[is_upper],
            columns=symmetric.columns[is_upper],
            values=symmetric.slopes[is_upper],
            thresholds=symmetric.intercepts,
        )
        if solution.regressions is not None:
            nodewise = self._in_user_coding(solution.regressions)
            values = values._replace(
                nodewise_cells=nodewise.rows * p + nodewise.columns,
                nodewise_values=nodewise.slopes,
                nodewise_thresholds=nodewise.intercepts,
            )
        if solution.node_lambdas is not None:
            node_lambdas = np.zeros(p)
            node_lambdas[self.metadata.non_constant] = solution.node_lambdas
            values = values._replace(node_lambdas=node_lambdas)
        return values

    def _model(self, lambda_: float, solution: Solution, notes: tuple[str, ...]) -> IsingModel:
        values = self._values(solution)
        fit = Fit(
            lambda_=lambda_,
            objective=float(solution.objective),
            optimality=solution.optimality,
            converged=bool(solution.optimality <= self.control.tol),
            n_iter=solution.n_iter,
            n_obs=self.n_obs,
            log_likelihood=-self.n_obs * float(solution.loss),
            size=len(values.rows),
        )
        return IsingModel._assemble(self.metadata, values, fit, self, notes)

    def take(self, counts: Array) -> Self:
        quiet = replace(self.control, progress=False)
        return self.of(self.sample.take(counts), self.penalty, self.method, quiet)

    def for_tuning(self) -> Self:
        return replace(self, sample=for_parts(self.sample))

    def score(self, models: Sequence[IsingModel], counts: Array) -> Array:
        """Return the exact log-likelihoods after an exact fit, and otherwise the pseudo ones.

        Data with missing cells are always scored by the pseudo-likelihood of their known cells.
        """
        if self.metadata.imputed is not None:
            return self._score_incomplete(models, counts)
        kept = np.flatnonzero(counts)
        ones = self.sample.ones[kept]
        non_constant = models[0]._metadata.non_constant

        def of_rows(model: IsingModel) -> Array:
            if self.method.name == "exact":
                return model._values.scores(ones, non_constant) - model.log_partition()
            return model._values.pseudo_log_likelihoods(ones, non_constant)

        return np.array([of_rows(model) for model in models]) @ counts[kept]

    def _score_incomplete(self, models: Sequence[IsingModel], counts: Array) -> Array:
        training = models[0]._problem
        assert training is not None
        non_constant = training.metadata.non_constant
        data = training.data
        means = np.zeros(len(self.metadata.names))
        means[non_constant] = np.where(data.is_flipped, 1 - data.means, data.means)
        values = [model._values for model in models]
        return score_known_cells(values, non_constant, means, self.sample.take(counts))

    def constant_names(self) -> list[Any]:
        return self.metadata.names.delete(self.metadata.non_constant).tolist()

    def on_graph(self, sources: Array, targets: Array) -> Self:
        problem = super().on_graph(sources, targets)
        if self.method.name != "elasso":
            return problem
        # eLasso has no lambda to set to 0. Unpenalised, it is the nodewise regressions.
        return replace(
            problem,
            method=replace(self.method, name="nodewise"),
            metadata=replace(self.metadata, method="nodewise"),
        )

    def settings(self) -> dict[str, object]:
        return {
            "method": self.method.name,
            "rule": self.method.rule,
            "gamma of fit_elasso": self.method.gamma,
            **imputation_settings(self.sample.imputation),
        }

    def pooled(self, other: Self, columns: Array) -> Self:
        sample = self.sample.pooled(other.sample, columns)
        return self.of(sample, self.penalty, self.method, self.control)
