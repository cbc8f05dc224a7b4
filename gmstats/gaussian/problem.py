"""The graphical lasso behind the problem interface."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gmstats.core.model import Fit
from gmstats.core.problem import Batch, Control, Problem
from gmstats.gaussian.correlation.estimation import estimate
from gmstats.gaussian.correlation.given import read_matrix
from gmstats.gaussian.covariance import LARGEST_WHOLE, Covariance
from gmstats.gaussian.density import GaussianValues, Observed
from gmstats.gaussian.inference import stepwise
from gmstats.gaussian.intake import Sample, read_sample
from gmstats.gaussian.metadata import GaussianMetadata
from gmstats.gaussian.model import GaussianModel
from gmstats.gaussian.options import Method, Source
from gmstats.gaussian.precision import Precision
from gmstats.gaussian.screening import linkage, memory
from gmstats.gaussian.solvers import small
from gmstats.gaussian.solvers.block import invert, log_det
from gmstats.gaussian.solvers.path import PathSolver, Solution
from gmstats.gaussian.solvers.start import is_definite
from gmstats.gaussian.solvers.task import Objective, Settings
from gmstats.inputs.penalty import Penalty, read_penalty
from gmstats.inputs.rows import Rows
from gmstats.network.model import Network
from gmstats.network.problem import NetworkProblem, pooled_rows
from gmstats.support import arguments
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, OutOfReach
from gmstats.support.parallel import Team, checkpoint, serial_blas

# Below both of these, a fit spends more time in Python than in kernels.
_SMALL_VARIABLES = 20
_SMALL_CELLS = 200_000
# The search for the first penalised edge, when some edges are free.
_ENTRY_TOL = 1e-9
_ENTRY_ROUNDS = 30
_ENTRY_SETTLED = 1e-6
_ENTRY_MARGIN = 1e-4  # keeps that edge out of the first model, despite the solver's tolerance


def read_problem(
    source: Source, method: Method, control: Control, **pairs: Any
) -> "GaussianProblem":
    """Check the caller's data, and estimate the matrix. `pairs` go to `read_penalty`."""
    if (source.data is None) == (source.cov is None):
        raise InputError("Give either data (rows of observations) or cov= (a matrix), not both.")
    if source.cov is None:
        if source.n is not None:
            raise InputError("n= goes with cov=. With data, n is counted from the rows.")
        sample = read_sample(source)
        penalty = read_penalty(sample.names, **pairs)
        with serial_blas:
            problem = GaussianProblem.of_sample(sample, penalty, method, control)
    else:
        _refuse_options_for_rows(source)
        n_obs = np.nan if source.n is None else arguments.number("n", source.n, 1, strict=True)
        standardize = arguments.flag("standardize", source.standardize)
        with serial_blas:
            metadata, is_semidefinite = read_matrix(source.cov, standardize)
        penalty = read_penalty(metadata.names, **pairs)
        problem = GaussianProblem(None, metadata, n_obs, penalty, method, control, is_semidefinite)
    weights = penalty.weights
    if method.penalize_diagonal and weights is not None and np.isinf(weights.diagonal()).any():
        raise InputError("With penalize_diagonal, the diagonal of penalty_weights must be finite.")
    return problem


def _refuse_options_for_rows(source: Source) -> None:
    is_given = {
        "ordinal": source.ordinal is not None,
        "adjust": source.adjust is not None,
        "weights": source.weights is not None,
        "correlation": source.correlation != "pearson",
        "missing": source.missing not in ("drop", "raise"),
    }
    for name in filter(is_given.get, is_given):
        raise InputError(f"{name}= needs the rows of the data; it cannot apply to cov=.")


@dataclass(frozen=True)
class GaussianProblem(NetworkProblem):
    """A matrix to fit, with the sample that it came from unless it was given as `cov=`."""

    sample: Sample | None
    metadata: GaussianMetadata
    n_obs: float
    penalty: Penalty
    method: Method
    control: Control
    is_semidefinite: bool = True

    @classmethod
    def of_sample(cls, sample: Sample, penalty: Penalty, method: Method, control: Control) -> Self:
        metadata, n_obs = estimate(sample, Team(control.n_jobs))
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
    def tree(self) -> linkage.Tree:
        # This is not a cached_property, whose lock all instances share before Python 3.12.
        if "_tree" not in self.__dict__:
            self.__dict__["_tree"] = linkage.build_tree(
                self.covariance, self.penalty, self.metadata.non_constant, self.control
            )
        return self.__dict__["_tree"]

    def _objective(self) -> Objective:
        non_constant = self.metadata.non_constant
        diagonal_weights = np.full(len(non_constant), float(self.method.penalize_diagonal))
        if self.method.penalize_diagonal and self.penalty.weights is not None:
            diagonal_weights = self.penalty.weights.diagonal()[non_constant]
        return Objective(
            covariance=self.covariance,
            penalty=self.penalty,
            positions=non_constant,
            diagonal_weights=diagonal_weights,
            tau=self.method.tau,
        )

    def lambda_range(self) -> tuple[float, float]:
        ratio = 0.1 if self.n_obs <= len(self.metadata.non_constant) else 0.01
        if self.penalty.has_free_pairs:
            return self._first_penalised_edge(), ratio
        return float(self.tree.ties.max(initial=0)), ratio

    def _first_penalised_edge(self) -> float:
        """Find the lambda at which a penalised edge would improve on the free edges alone."""
        assert self.penalty.weights is not None
        positions = self.metadata.non_constant[self.tree.order]
        weights = self.penalty.block(positions, positions)
        is_penalised = (weights > 0) & ~np.eye(len(positions), dtype=bool)
        S = self.covariance.block(self.tree.order)
        entry = linkage.entry_lambdas(S, weights)[is_penalised].max(initial=0)
        only_free = np.where(self.penalty.weights == 0, 0, np.inf)
        np.fill_diagonal(only_free, self.penalty.weights.diagonal())
        base = replace(
            self,
            penalty=replace(self.penalty, weights=only_free),
            control=replace(self.control, tol=min(self.control.tol, _ENTRY_TOL)),
        )
        # With a penalised diagonal, the fit of the free edges itself depends on lambda.
        for _ in range(_ENTRY_ROUNDS if self.method.penalize_diagonal else 1):
            try:
                values = next(base.solve(np.array([entry])))._values
            except OutOfReach:
                break
            W, _ = invert(values.matrix()[positions][:, positions].toarray())
            last = entry
            entry = linkage.entry_lambdas(S - W, weights)[is_penalised].max(initial=0)
            if abs(entry - last) < _ENTRY_SETTLED * entry:
                break
        return float(entry) * (1 + _ENTRY_MARGIN)

    def solve(self, lambdas: Array, start: Any = None) -> Iterator[GaussianModel]:
        if start is None and (batch := self.solve_at_once(lambdas)):
            for model in map(batch.model, range(len(batch.sizes))):
                yield model
            lambdas = lambdas[len(batch.sizes) :]
            start = model._values
        if not len(lambdas):
            return
        if self.penalty.is_uniform and "_tree" not in self.__dict__:
            memory.refuse_before_screening(self.covariance, lambdas[0], self.method.screens)
        settings = Settings(
            solver=self.method.solver,
            screens=self.method.screens,
            is_semidefinite=self.is_semidefinite,
            control=self.control,
        )
        solver = PathSolver(self._objective(), self.tree, settings)
        positions = self.metadata.non_constant[self.tree.order]
        if start is not None:
            places = np.empty(len(self.metadata.names), np.int64)
            places[positions] = np.arange(len(positions))
            solver.start_from(start.precision.renumbered(places, start.diagonal[positions]))
        for lambda_ in lambdas.tolist():
            checkpoint()
            yield self._model(solver.solve(lambda_), positions)

    def solve_at_once(self, lambdas: Array) -> Batch | None:
        """Solve as much of a small network's path as goes smoothly, in one call of a kernel."""
        if self.method.solver not in ("auto", "bcd"):
            return None
        path = small.solve_path(self._objective(), lambdas, self.control)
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
        return GaussianModel._assemble(self.metadata, values, fit, self)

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

    def score(self, models: Sequence[GaussianModel], counts: Array) -> Array:
        assert self.sample is not None
        kept = np.flatnonzero(counts)
        metadata = models[0]._metadata
        covariates = self.sample.covariates and self.sample.covariates.table.take(kept)
        rows = metadata.to_model(self.sample.values[kept], covariates)
        observed = Observed(rows, metadata.non_constant)
        path = [model._values for model in models]
        return -observed.total_deviances(path, metadata.log_constants, counts[kept]) / 2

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
        """Return the rows, for Pearson's correlation without their means, scales and effects."""
        assert self.sample is not None
        if self.sample.correlation != "pearson":
            return self.sample.values
        covariates = self.sample.covariates and self.sample.covariates.table
        return self.metadata.to_model(self.sample.values.copy(), covariates)

    def constant_names(self) -> list[Any]:
        names = self.metadata.names
        non_constant = self.metadata.non_constant
        return [] if len(non_constant) == len(names) else names.delete(non_constant).tolist()

    def log_units(self, names: list[Any]) -> float:
        non_constant = self.metadata.non_constant
        named = non_constant[self.metadata.names[non_constant].isin(names)]
        return float(np.log(self.metadata.reported_scale[named]).sum())
