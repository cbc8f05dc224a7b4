"""The graphical lasso behind the problem interface."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Self

import numpy as np

from gmstats.core.model import Fit
from gmstats.core.problem import Batch, Control, Problem
from gmstats.gaussian.correlation.estimation import estimate
from gmstats.gaussian.correlation.held_out import has_shrunken_scores, latent_deviances
from gmstats.gaussian.covariance import LARGEST_WHOLE, Covariance
from gmstats.gaussian.density import GaussianValues, Observed
from gmstats.gaussian.imputation import complete
from gmstats.gaussian.inference import stepwise
from gmstats.gaussian.intake import Sample
from gmstats.gaussian.metadata import GaussianMetadata
from gmstats.gaussian.model import GaussianModel
from gmstats.gaussian.options import Method
from gmstats.gaussian.precision import Precision
from gmstats.gaussian.screening import linkage
from gmstats.gaussian.screening.free_edges import first_penalised_edge
from gmstats.gaussian.screening.passes import Passes
from gmstats.gaussian.solvers import small
from gmstats.gaussian.solvers.block import log_det
from gmstats.gaussian.solvers.path import PathSolver
from gmstats.gaussian.solvers.solution import Solution
from gmstats.gaussian.solvers.start import is_definite
from gmstats.gaussian.solvers.task import Inputs, SolverOptions
from gmstats.inputs.penalty import Penalty
from gmstats.inputs.rows import Rows
from gmstats.network.model import Network
from gmstats.network.problem import NetworkProblem, pooled_rows
from gmstats.resampling.imputation import ROUND_TOL, for_parts
from gmstats.support.arrays import Array
from gmstats.support.parallel import Background, Tasks, Team

# Below both of these, a fit spends more time in Python than in kernels.
_SMALL_VARIABLES = 20
_SMALL_CELLS = 200_000


def _on_model_scale(sample: Sample, rows: Array, metadata: GaussianMetadata) -> Array:
    covariates = sample.covariates and sample.covariates.table.take(rows)
    return metadata.to_model(sample.values[rows], covariates)


@dataclass(frozen=True)
class GaussianProblem(NetworkProblem):
    """A matrix to fit, with the sample that it came from unless it was given as `cov=`."""

    sample: Sample | None
    metadata: GaussianMetadata
    n_obs: float
    penalty: Penalty
    method: Method
    control: Control
    indefinite_note: Background[tuple[str, ...]] | None = None  # of a matrix that was given

    @classmethod
    def of_sample(cls, sample: Sample, penalty: Penalty, method: Method, control: Control) -> Self:
        """Impute any missing cells if that was asked for, and estimate the matrix."""
        team = Team(control.n_jobs)
        if sample.imputation is not None and np.isnan(sample.values).any():
            rough = Control(tol=ROUND_TOL, n_jobs=control.n_jobs)
            completed, imputed = complete(
                sample, partial(cls.of_sample, method=Method(), control=rough)
            )
            metadata, _ = estimate(completed, team)
            metadata = replace(metadata, imputed=imputed)
            n_obs = imputed.n_effective
        else:
            metadata, n_obs = estimate(sample, team)
        return cls(sample, metadata, n_obs, penalty, method, control)

    @property
    def rows(self) -> Rows | None:
        return self.sample.rows if self.sample else None

    @property
    def is_small(self) -> bool:
        n_cells = self.sample.values.size if self.sample else 0
        return len(self.metadata.non_constant) < _SMALL_VARIABLES and n_cells < _SMALL_CELLS

    @property
    def covariance(self) -> Covariance:
        assert self.metadata.input is not None
        return self.metadata.input

    @property
    def checked_metadata(self) -> GaussianMetadata:
        """The metadata with any note about a negative eigenvalue, for which this may wait."""
        if self.indefinite_note is None or not (notes := self.indefinite_note.result()):
            return self.metadata
        return self.__dict__.setdefault("_with_note", replace(self.metadata, notes=notes))

    @property
    def _passes(self) -> Passes:
        # This is not a cached_property, whose lock all instances share before Python 3.12.
        if "_made_passes" not in self.__dict__:
            self.__dict__["_made_passes"] = Passes(
                self.covariance, self.penalty, self.metadata.non_constant, self.control
            )
        return self.__dict__["_made_passes"]

    @property
    def tree(self) -> linkage.Tree:
        return self._passes.whole_tree()

    def _inputs(self) -> Inputs:
        non_constant = self.metadata.non_constant
        diagonal_weights = np.full(len(non_constant), float(self.method.penalize_diagonal))
        if self.method.penalize_diagonal and self.penalty.weights is not None:
            diagonal_weights = self.penalty.weights.diagonal()[non_constant]
        return Inputs(
            covariance=self.covariance,
            penalty=self.penalty,
            positions=non_constant,
            diagonal_weights=diagonal_weights,
            tau=self.method.tau,
        )

    def lambda_range(self) -> tuple[float, float]:
        ratio = 0.1 if self.n_obs <= len(self.metadata.non_constant) else 0.01
        if self.penalty.has_free_pairs:
            return first_penalised_edge(self), ratio
        return self._passes.largest_lambda(), ratio

    def solve(self, lambdas: Array, start: Any = None) -> Iterator[GaussianModel]:
        if start is None and (batch := self.solve_at_once(lambdas)):
            for model in map(batch.model, range(len(batch.sizes))):
                yield model
            lambdas = lambdas[len(batch.sizes) :]
            start = model._values
        if not len(lambdas):
            return
        if self.method.solver not in ("auto", "sparse") and self.penalty.is_uniform:
            self._passes.refuse_if_too_large_for_dense(lambdas[0], self.method.screens)
        workers = cache(lambda: Tasks(self.control.n_jobs, self.covariance))
        while len(lambdas):
            tree, strong = self._passes.at(lambdas[0], lambdas[-1], workers)
            # The tree of the strongest pairs serves down to their floor, and a whole one after it.
            n_served = np.count_nonzero(lambdas >= strong.floor) if strong else len(lambdas)
            solver = PathSolver(self._inputs(), self._solver_options(), tree, strong, workers)
            positions = self.metadata.non_constant[tree.order]
            if start is not None:
                places = np.empty(len(self.metadata.names), np.int64)
                places[positions] = np.arange(len(positions))
                solver.start_from(start.precision.renumbered(places, start.diagonal[positions]))
            for solution in solver.solve_path(lambdas[:n_served].tolist()):
                model = self._model(solution, positions)
                yield model
            lambdas = lambdas[n_served:]
            start = model._values

    def relative_costs(self, lambdas: Array) -> Array | None:
        return self._passes.relative_costs(lambdas) if self.method.screens else None

    def _solver_options(self) -> SolverOptions:
        return SolverOptions(
            solver=self.method.solver,
            screens=self.method.screens,
            indefinite_note=self.indefinite_note,
            control=self.control,
        )

    def solve_at_once(self, lambdas: Array) -> Batch | None:
        """Solve as much of a small network's path as goes smoothly, in one call of a kernel."""
        if self.method.solver not in ("auto", "bcd"):
            return None
        path = small.solve_path(self._inputs(), lambdas, self.control)
        if path is None:
            return None
        non_constant = self.metadata.non_constant
        positions = non_constant if len(non_constant) < len(self.metadata.names) else None
        return Batch(
            sizes=path.sizes,
            log_likelihoods=self._log_likelihood(path.losses),
            model=lambda k: self._model(path.solution(k), positions),
        )

    def _log_likelihood(self, loss: Any) -> Any:
        return -self.n_obs * (loss + self.metadata.log_constant) / 2

    def _model(self, solution: Solution, positions: Array | None) -> GaussianModel:
        """Make a model of a solution whose variables stand at these positions in the data."""
        T = solution.T
        if positions is not None:
            T = self._in_data_order(T, positions)
        values = GaussianValues.of(T, log_det=solution.log_det, tau=self.method.tau)
        if solution.lambda_ == 0 == self.method.tau:
            values = self._with_deviance(values, solution.loss)
        fit = Fit(
            lambda_=solution.lambda_,
            objective=solution.objective,
            optimality=solution.gap,
            converged=solution.gap <= self.control.tol,
            n_iter=solution.n_iter,
            n_obs=self.n_obs,
            log_likelihood=self._log_likelihood(solution.loss),
            size=len(T.values),
        )
        return GaussianModel._assemble(self.checked_metadata, values, fit, self)

    def _in_data_order(self, T: Precision, positions: Array) -> Precision:
        diagonal = np.full(len(self.metadata.names), np.inf)
        diagonal[positions] = T.diagonal
        return T.renumbered(positions, diagonal)

    def _with_deviance(self, values: GaussianValues, loss: float) -> GaussianValues:
        """Add the test against the saturated model, if the whole matrix is small enough to form."""
        non_constant = self.metadata.non_constant
        if not 2 <= len(non_constant) <= LARGEST_WHOLE:
            return values
        S = self.covariance.block(np.arange(len(non_constant)))
        root = np.sqrt(S.diagonal())
        saturated = log_det(S) if is_definite(S / np.outer(root, root)) else -np.inf
        is_forbidden = np.isinf(self.penalty.block(non_constant, non_constant))
        return values._replace(
            deviance=self.n_obs * max(0.0, loss - saturated - len(S)),
            degrees_of_freedom=int(np.triu(is_forbidden, 1).sum()),
        )

    def take(self, counts: Array) -> Self:
        assert self.sample is not None
        quiet = replace(self.control, progress=False)
        return self.of_sample(self.sample.take(counts), self.penalty, self.method, quiet)

    def for_tuning(self) -> Self:
        assert self.sample is not None
        return replace(self, sample=for_parts(self.sample))

    def score(self, models: Sequence[GaussianModel], counts: Array) -> Array:
        assert self.sample is not None
        kept = np.flatnonzero(counts)
        metadata = models[0]._metadata
        rows = _on_model_scale(self.sample, kept, metadata)
        path = [model._values for model in models]
        fitted = models[0]._problem
        training = None if fitted is None else fitted.sample
        if training is None or not has_shrunken_scores(metadata):
            observed = Observed(rows, metadata.non_constant)
            return -observed.total_deviances(path, metadata.log_constants, counts[kept]) / 2
        deviances = latent_deviances(
            path,
            metadata,
            training=_on_model_scale(training, np.arange(len(training.values)), metadata),
            training_counts=training.rows.counts,
            held_out=rows,
            held_out_counts=counts[kept],
        )
        return -deviances / 2

    def vary(self, name: str, value: Any) -> Problem:
        if name != "tau":
            return super().vary(name, value)
        if value == self.method.tau:
            return self
        return replace(self, method=replace(self.method, tau=value))

    def on_graph(self, sources: Array, targets: Array) -> Self:
        return replace(super().on_graph(sources, targets), method=replace(self.method, tau=0.0))

    def search_graphs(self, start: Network, edge_cost: float) -> tuple[Array, Array]:
        return stepwise.search(self, start, edge_cost)

    def settings(self) -> dict[str, object]:
        assert self.sample is not None
        return {
            **self.sample.settings(),
            "penalize_diagonal": self.method.penalize_diagonal,
            "tau": self.method.tau,
        }

    def pooled(self, other: Self, columns: Array) -> Self:
        assert self.sample is not None and other.sample is not None
        values = np.vstack([self._exchangeable_values(), other._exchangeable_values()[:, columns]])
        covariates = self.sample.covariates
        if covariates is not None and other.sample.covariates is not None:
            table = covariates.table.stacked(other.sample.covariates.table)
            covariates = covariates._replace(table=table)
        sample = replace(
            self.sample,
            values=np.asfortranarray(values),
            rows=pooled_rows(self.sample.rows, other.sample.rows),
            covariates=covariates,
        )
        return replace(self, sample=sample)  # only `take` and `rows` are used, so S may be stale

    def _exchangeable_values(self) -> Array:
        """Return the rows without what a fit ignores: their means and scales, or their margins."""
        sample = self.sample
        assert sample is not None
        if sample.correlation == "pearson":
            return _on_model_scale(sample, np.arange(len(sample.values)), self.metadata)
        # A polychoric item keeps its levels, since scores would double their number in the pool.
        return np.where(
            sample.is_ordinal, sample.values, self.metadata.to_model(sample.values.copy())
        )

    def constant_names(self) -> list[Any]:
        names = self.metadata.names
        non_constant = self.metadata.non_constant
        return [] if len(non_constant) == len(names) else names.delete(non_constant).tolist()

    def log_units(self, names: list[Any]) -> float:
        non_constant = self.metadata.non_constant
        named = non_constant[self.metadata.names[non_constant].isin(names)]
        return float(np.log(self.metadata.reported_scale[named]).sum())
