"""The graphical lasso behind the problem interface."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gmstats.core.model import Fit
from gmstats.core.problem import Batch, Control, Problem
from gmstats.gaussian.correlation.estimation import estimate
from gmstats.gaussian.covariance import LARGEST_WHOLE, Covariance
from gmstats.gaussian.density import GaussianValues, Observed
from gmstats.gaussian.intake import Sample
from gmstats.gaussian.metadata import GaussianMetadata
from gmstats.gaussian.model import GaussianModel
from gmstats.gaussian.screening import linkage, memory
from gmstats.gaussian.solvers.block import (
    Precision,
    invert,
    is_well_scaled,
    log_det,
    step_tolerance,
)
from gmstats.gaussian.solvers.component import Settings
from gmstats.gaussian.solvers.kernels import _small
from gmstats.gaussian.solvers.path import Walk
from gmstats.gaussian.solvers.start import is_definite
from gmstats.inputs.frames import Rows
from gmstats.inputs.penalty import Penalty
from gmstats.network.problem import NetworkProblem
from gmstats.support.arrays import Array
from gmstats.support.errors import OutOfReach
from gmstats.support.parallel import Team, checkpoint

_SMALL_WORK = 500_000  # lambdas times p squared in one call, which cannot be interrupted


@dataclass(frozen=True)
class GaussianProblem(NetworkProblem):
    sample: Sample | None
    metadata: GaussianMetadata
    n_obs: float
    penalty: Penalty
    penalize_diagonal: bool
    tau: float
    solver: str
    screens: bool
    control: Control

    @property
    def rows(self) -> Rows | None:
        return self.sample.rows if self.sample else None

    @property
    def is_small(self) -> bool:
        return len(self.metadata.non_constant) < 20 and (
            not self.sample or self.sample.values.size < 200_000
        )

    @property
    def covariance(self) -> Covariance:
        assert self.metadata.input is not None
        return self.metadata.input

    @property
    def tree(self) -> linkage.Tree:
        # Not cached_property: before Python 3.12 its lock is shared by all instances.
        if "_tree" not in self.__dict__:
            tree = linkage.build_tree(
                self.covariance, self.penalty, self.metadata.non_constant, self.control
            )
            self.__dict__["_tree"] = tree
        return self.__dict__["_tree"]

    def lambda_range(self) -> tuple[float, float]:
        ratio = 0.1 if self.n_obs <= len(self.metadata.non_constant) else 0.01
        if self.penalty.has_free_pairs:
            return self._first_penalised_edge(), ratio
        return float(self.tree.ties.max(initial=0)), ratio

    def _first_penalised_edge(self) -> float:
        """With free edges, the others enter where they would improve on the fit of those alone."""
        non_constant, order = self.metadata.non_constant, self.tree.order
        weights = self.penalty.block(non_constant[order], non_constant[order])
        is_penalised = (weights > 0) & ~np.eye(len(non_constant), dtype=bool)
        S = self.covariance.block(order)
        entry = linkage.entry_lambdas(S, weights)[is_penalised].max(initial=0)
        only_free = np.where(self.penalty.weights == 0, 0, np.inf)
        np.fill_diagonal(only_free, np.diagonal(self.penalty.weights))  # type: ignore[arg-type]
        control = replace(self.control, tol=min(self.control.tol, 1e-9))
        base = replace(self, penalty=replace(self.penalty, weights=only_free), control=control)
        for _ in range(30 if self.penalize_diagonal else 1):  # that fit then depends on lambda
            try:
                T = next(base.solve(np.array([entry])))._values
            except OutOfReach:
                break
            W = invert(T.matrix()[non_constant[order]][:, non_constant[order]].toarray())[0]
            last = entry
            entry = linkage.entry_lambdas(S - W, weights)[is_penalised].max(initial=0)
            if abs(entry - last) < 1e-6 * entry:
                break
        return float(entry) * (1 + 1e-4)

    def solve(self, lambdas: Array, start: Any = None) -> Iterator[GaussianModel]:
        non_constant, control = self.metadata.non_constant, self.control
        if start is None and (batch := self.solve_at_once(lambdas)):
            for model in map(batch.model, range(len(batch.sizes))):
                yield model
            lambdas, start = lambdas[len(batch.sizes) :], model._values
        if not len(lambdas):
            return
        if self.penalty.is_uniform and "_tree" not in self.__dict__:
            memory.refuse_before_screening(self.covariance, lambdas[0], self.screens)
        settings = Settings(self.solver, self.sample is not None, control)
        walk = Walk(
            self.covariance,
            self.tree,
            self.penalty,
            non_constant,
            self._diagonal_weights(),
            self.tau,
            settings,
            self.screens,
        )
        positions = non_constant[self.tree.order]
        first = None if start is None else self._in_tree_order(start, positions)
        for lambda_ in lambdas.tolist():
            checkpoint()
            T, *record = walk.solve(lambda_, first)
            first = None
            yield self._model(lambda_, self._placed(T, positions), *record)

    def _diagonal_weights(self) -> Array:
        if self.penalize_diagonal and self.penalty.weights is not None:
            return self.penalty.weights.diagonal()[self.metadata.non_constant]
        return np.full(len(self.metadata.non_constant), float(self.penalize_diagonal))

    def solve_at_once(self, lambdas: Array) -> Batch | None:
        """As much of a small network's path as goes smoothly, from one call of a kernel."""
        non_constant, control = self.metadata.non_constant, self.control
        lambdas = lambdas[lambdas > 0][: _SMALL_WORK // max(1, len(non_constant)) ** 2]
        fits = 2 <= len(non_constant) <= _small.LARGEST
        if not fits or len(lambdas) < 3 or self.solver not in ("auto", "bcd"):
            return None
        S, weights = (
            self.covariance.block(np.arange(len(non_constant))),
            self.penalty.block(non_constant, non_constant),
        )
        if not is_well_scaled(S.diagonal()):
            return None
        np.fill_diagonal(weights, self._diagonal_weights())
        tolerances = control.tol, step_tolerance(control.tol), control.max_iter or 1000
        rows, columns, values, diagonals, records = _small.follow(
            S, weights, lambdas, self.tau, *tolerances
        )
        if not len(records):
            return None
        if len(non_constant) < len(self.metadata.names):
            rows, columns, values, diagonals = self._placed(
                Precision(rows, columns, values, diagonals), non_constant
            )

        def model(k: int) -> GaussianModel:
            lambda_, first, size, n_iter, *record = records[k].tolist()
            own = slice(int(first), int(first + size))
            T = rows[own], columns[own], values[own], diagonals[k]
            return self._model(lambda_, T, *record, int(n_iter))

        return Batch(records[:, 2], self._log_likelihood(records[:, 4]), model)

    def _log_likelihood(self, loss: Any) -> Any:
        return -self.n_obs * (loss + self.metadata.log_constant) / 2

    def _placed(self, T: Precision, positions: Array) -> Precision:
        """Among all the variables, in the data's order."""
        diagonal = np.full((*T.diagonal.shape[:-1], len(self.metadata.names)), np.inf)
        diagonal[..., positions] = T.diagonal
        a, b = positions[T.rows], positions[T.columns]
        return Precision(np.minimum(a, b), np.maximum(a, b), T.values, diagonal)

    def _in_tree_order(self, values: GaussianValues, positions: Array) -> Precision:
        place = np.empty(len(self.metadata.names), np.int64)
        place[positions] = np.arange(len(positions))
        a, b = place[values.rows], place[values.columns]
        return Precision(
            np.minimum(a, b), np.maximum(a, b), values.values, values.diagonal[positions]
        )

    def _model(self, lambda_: float, T: Any, *record: Any) -> GaussianModel:
        """`record` is the rest of a `Solution`."""
        loss, log_det, objective, gap, n_iter = record
        test = self._against_saturated(loss) if lambda_ == 0 == self.tau else ()
        log_likelihood = self._log_likelihood(loss)
        converged = gap <= self.control.tol
        fit = Fit(lambda_, objective, gap, converged, n_iter, self.n_obs, log_likelihood, len(T[0]))
        values = GaussianValues(*T, log_det, self.tau, *test)  # type: ignore[call-arg]
        return GaussianModel._assemble(self.metadata, values, fit, self)

    def _against_saturated(self, loss: float) -> tuple[Any, ...]:
        """The deviance and its degrees of freedom, if the whole matrix is small enough to form."""
        non_constant = self.metadata.non_constant
        if not 2 <= len(non_constant) <= LARGEST_WHOLE:
            return ()
        S = self.covariance.block(np.arange(len(non_constant)))
        root = np.sqrt(S.diagonal())
        saturated = log_det(S) if is_definite(S / np.outer(root, root)) else -np.inf
        deviance = self.n_obs * max(0.0, loss - saturated - len(S))
        return deviance, int(
            np.triu(np.isinf(self.penalty.block(non_constant, non_constant)), 1).sum()
        )

    def take(self, counts: Array) -> "GaussianProblem":
        assert self.sample is not None
        sample = self.sample.take(counts)
        metadata, n_obs = estimate(sample, Team(self.control.n_jobs))
        quiet = replace(self.control, progress=False)
        return replace(self, sample=sample, metadata=metadata, n_obs=n_obs, control=quiet)

    def score(self, models: Sequence[GaussianModel], counts: Array) -> Array:
        assert self.sample is not None
        kept, metadata = np.flatnonzero(counts), models[0]._metadata
        covariates = self.sample.adjust and self.sample.adjust[2].take(kept)
        observed = Observed(
            metadata.to_model(self.sample.values[kept], covariates), metadata.non_constant
        )
        values = [model._values for model in models]
        return -observed.total_deviances(values, metadata.log_constants, counts[kept]) / 2

    def vary(self, name: str, value: Any) -> Problem:
        if name != "tau":
            return super().vary(name, value)
        return self if value == self.tau else replace(self, tau=value)

    def constant_names(self) -> list[Any]:
        names, non_constant = self.metadata.names, self.metadata.non_constant
        return [] if len(non_constant) == len(names) else names.delete(non_constant).tolist()

    def log_units(self, names: list[Any]) -> float:
        non_constant = self.metadata.non_constant
        return float(
            np.log(
                self.metadata.units[non_constant[self.metadata.names[non_constant].isin(names)]]
            ).sum()
        )
