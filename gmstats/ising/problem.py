"""Ising networks behind the problem interface."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from gmstats.core.model import Fit
from gmstats.core.problem import Control
from gmstats.inputs import frames
from gmstats.inputs.penalty import Penalty, times
from gmstats.ising.data import Patterns, Sample
from gmstats.ising.metadata import DEFAULT_WIDTH, IsingMetadata, IsingValues
from gmstats.ising.model import IsingModel
from gmstats.ising.solvers import nodewise
from gmstats.ising.solvers.exact import Exact
from gmstats.ising.solvers.newton import Newton, strides
from gmstats.ising.solvers.regressions import Regressions
from gmstats.network.problem import NetworkProblem
from gmstats.support import limits
from gmstats.support.arrays import Array
from gmstats.support.errors import quote
from gmstats.support.parallel import Team


class Method(NamedTuple):
    name: str
    rule: str = "max"
    max_treewidth: int = DEFAULT_WIDTH
    gamma: float = 0.0


class _Step(NamedTuple):
    """One lambda's result, in the solvers' coding."""

    coef: Array
    loss: float
    objective: float
    optimality: float
    n_iter: int
    regressions: Array | None = None
    node_lambdas: Array | None = None


@dataclass(frozen=True)
class IsingProblem(NetworkProblem):
    sample: Sample
    penalty: Penalty
    method: Method
    control: Control
    metadata: IsingMetadata
    data: Patterns
    fixed: Array  # the infinite thresholds of the constant variables

    @classmethod
    def pose(cls, sample: Sample, penalty: Penalty, method: Method, control: Control) -> Self:
        n_ones = np.bincount(sample.ones.indices, minlength=len(sample.names))
        is_non_constant = (n_ones > 0) & (n_ones < sample.ones.shape[0])
        non_constant = np.flatnonzero(is_non_constant)
        data = Patterns.of(
            sample.ones if is_non_constant.all() else sample.ones[:, non_constant],
            sample.rows.counts,
        )
        # Triangulation is heuristic: a model may find a wider tree than its fit did.
        width = method.max_treewidth + 2 if method.name == "exact" else 0
        metadata = IsingMetadata(
            sample.names,
            sample.levels,
            non_constant,
            method.name,
            method.rule,
            min(max(width, DEFAULT_WIDTH), limits.TREEWIDTH),
            sample.rows.notes + frames.constant_note(sample.names[~is_non_constant]),
        )
        return cls(
            sample, penalty, method, control, metadata, data, np.where(n_ones, np.inf, -np.inf)
        )

    @property
    def rows(self) -> frames.Rows:
        return self.sample.rows

    @property
    def is_small(self) -> bool:
        return self.data.is_small and (self.method.name != "exact" or self.data.n_nodes <= 12)

    def _weights(self) -> Array:
        """What multiplies lambda, laid out as the coefficients are."""
        non_constant = self.metadata.non_constant
        weights = np.column_stack(
            [self.penalty.block(non_constant, non_constant), np.zeros(len(non_constant))]
        )
        np.fill_diagonal(weights, np.inf)
        return weights

    def lambda_range(self) -> tuple[float, float]:
        weights = self._weights()
        pull, is_penalised = self.data.covariance, weights[:, :-1] > 0
        margin = 1 + 1e-12
        if not is_penalised.all():  # the others enter where they improve on the free edges alone
            pull, margin = self._gradient_with_free_edges(weights), 1 + 1e-4
        entry = np.abs(pull[is_penalised]) / weights[:, :-1][is_penalised]
        ratio = 0.1 if self.rows.counts.sum() <= self.data.n_nodes else 0.01
        return float(entry.max(initial=0)) * margin, ratio

    def _gradient_with_free_edges(self, weights: Array) -> Array:
        penalty, start = np.where(weights > 0, np.inf, 0), self.data.independence()
        team, tol = Team(self.control.n_jobs), min(self.control.tol, 1e-8)
        if self.method.name == "exact":
            exact = Exact(self.data, start, self.method.max_treewidth, team)
            return exact.solve(penalty, tol, None).gradient[:, :-1]
        is_symmetric = self.method.name == "pseudo"
        newton = Newton(Regressions(self.data, slice(None), team), start, is_symmetric)
        gradient = newton.solve(penalty, tol, None).point.gradient[:, :-1]
        return (gradient + gradient.T) / 2 if is_symmetric else gradient

    def solve(self, lambdas: Array, start: Any = None) -> Iterator[IsingModel]:
        weights, control = self._weights(), self.control
        coef = self.data.independence() if start is None else self._as_start(start)
        has_free_pairs = (weights[:, :-1] == 0).any()
        for lambda_, step in zip(lambdas.tolist(), self._steps(lambdas, weights, coef, control)):
            notes: tuple[str, ...] = ()
            if has_free_pairs or lambda_ == 0:
                notes = self._infinite_estimates(lambda_, weights, step)
            yield self._model(lambda_, step, notes)

    def _steps(
        self, lambdas: Array, weights: Array, start: Array, control: Control
    ) -> Iterator[_Step]:
        data, method, team = self.data, self.method, Team(control.n_jobs)
        if not data.n_nodes:
            regressions = start if method.name in ("nodewise", "elasso") else None
            chosen = np.zeros(0) if method.name == "elasso" else None
            yield from [_Step(start, 0.0, 0.0, 0.0, 0, regressions, chosen)] * len(lambdas)
        elif method.name == "exact":
            exact = Exact(data, start, method.max_treewidth, team)
            for lambda_ in lambdas:
                yield _Step(
                    *exact.solve(times(lambda_, weights), control.tol, control.max_iter)[:5]
                )
        elif method.name == "pseudo":
            newton = Newton(Regressions(data, slice(None), team), start, is_symmetric=True)
            for lambda_, ahead in zip(lambdas, strides(lambdas)):
                penalty = times(lambda_, weights)
                point, objectives, violation, n_iter = newton.solve(
                    penalty, control.tol, control.max_iter, ahead
                )
                yield _Step(point.coef, point.losses.sum(), objectives.sum(), violation, n_iter)
        elif method.name == "nodewise":
            everything = Regressions(data, slice(None), team)
            for regressed in nodewise.follow(data, weights, lambdas, start, control):
                yield self._symmetric(everything, regressed)
        else:
            regressed, chosen = nodewise.elasso(data, weights, method.gamma, control)
            step = self._symmetric(Regressions(data, slice(None), team), regressed)
            yield step._replace(node_lambdas=chosen)

    def _symmetric(self, everything: Regressions, regressed: nodewise.Regressed) -> _Step:
        """The regressions' intercepts do not suit the symmetric couplings, so refit them."""
        slopes, coef = regressed.coef[:, :-1], regressed.coef.copy()
        coef[:, :-1] = nodewise.combine(slopes, self.method.rule)
        coef[:, -1] += (slopes - coef[:, :-1]) @ self.data.means
        losses = everything.fit_intercepts(coef)
        return _Step(coef, losses.sum(), *regressed[1:], regressed.coef)

    def _infinite_estimates(self, lambda_: float, weights: Array, step: _Step) -> tuple[str, ...]:
        """Name the unpenalised pairs whose couplings have no finite optimum."""
        both, means = self.data.moments[:-1, :-1], self.data.means
        cells = [both, means - both, means[:, None] - both, 1 - means - means[:, None] + both]
        is_free = times(lambda_, weights)[:, :-1] == 0
        diverges = is_free & (np.min(cells, axis=0) < 1e-13)
        cause = "one of the four combinations of their levels never occurs"
        coef = step.coef if step.regressions is None else step.regressions
        if (
            not diverges.any()
            and step.optimality <= self.control.tol
            and np.abs(coef).max(initial=0) > 3
        ):
            # Under a subtler separation, a tighter tolerance keeps moving the estimate.
            n_steps = 500 if self.method.name == "exact" else 50  # its steps are far shorter here
            control = Control(max(step.optimality / 100, 1e-12), n_steps, self.control.n_jobs)
            tighter = next(self._steps(np.array([lambda_]), weights, coef, control))
            moved = np.abs(
                (tighter.coef if step.regressions is None else tighter.regressions) - coef
            )
            diverges = is_free & (moved[:, :-1] > max(0.5, moved[:, :-1].max() / 2))
            cause = "together with other variables, one predicts the other perfectly"
        pairs = self.metadata.non_constant[np.argwhere(np.triu(diverges | diverges.T))]
        if not len(pairs):
            return ()
        first, second = self.metadata.names[pairs[0]]
        others = f" (nor for {len(pairs) - 1:,} more)" if len(pairs) > 1 else ""
        return (
            f"No finite estimate exists for the pair {quote(first)} and {quote(second)}{others}: "
            f"{cause}. The size of that coupling is arbitrary; use a lambda above 0 for it.",
        )

    def _as_start(self, values: IsingValues) -> Array:
        non_constant, p = self.metadata.non_constant, len(self.metadata.names)
        if values.nodewise_cells is None or values.nodewise_thresholds is None:
            slopes, intercepts = values.matrix().toarray(), values.thresholds
        else:
            slopes, intercepts = np.zeros((p, p)), values.nodewise_thresholds
            slopes.flat[values.nodewise_cells] = values.nodewise_values
        return self.data.recode(
            np.column_stack([slopes[np.ix_(non_constant, non_constant)], intercepts[non_constant]])
        )

    def _placed(self, coef: Array) -> tuple[Array, Array, Array, Array]:
        """The non-zero slopes and the intercepts, among all variables and in the user's coding."""
        non_constant, coef = self.metadata.non_constant, self.data.recode(coef)
        rows, columns = np.nonzero(coef[:, :-1])
        intercepts = self.fixed.copy()
        intercepts[non_constant] = coef[:, -1]
        return non_constant[rows], non_constant[columns], coef[rows, columns], intercepts

    def _model(self, lambda_: float, step: _Step, notes: tuple[str, ...]) -> IsingModel:
        rows, columns, slopes, thresholds = self._placed(step.coef)
        is_upper, p = rows < columns, len(thresholds)
        values = IsingValues(rows[is_upper], columns[is_upper], slopes[is_upper], thresholds)
        if step.regressions is not None:
            rows, columns, slopes, intercepts = self._placed(step.regressions)
            values = IsingValues(*values[:4], rows * p + columns, slopes, intercepts)
        if step.node_lambdas is not None:
            chosen = np.bincount(self.metadata.non_constant, step.node_lambdas, p).astype(float)
            values = values._replace(node_lambdas=chosen)
        n = float(self.rows.counts.sum())
        converged = bool(step.optimality <= self.control.tol)
        record = float(step.objective), step.optimality, converged, step.n_iter
        fit = Fit(lambda_, *record, n, -n * float(step.loss), len(values.rows))
        return IsingModel._assemble(self.metadata, values, fit, self, notes)

    def take(self, counts: Array) -> "IsingProblem":
        quiet = replace(self.control, progress=False)
        return self.pose(self.sample.take(counts), self.penalty, self.method, quiet)

    def score(self, models: Sequence[IsingModel], counts: Array) -> Array:
        """The exact log-likelihood after an exact fit, else the pseudo one."""
        kept, non_constant = np.flatnonzero(counts), models[0]._metadata.non_constant
        ones = self.sample.ones[kept]
        if self.method.name == "exact":
            by_row = [
                model._values.scores(ones, non_constant) - model.log_partition() for model in models
            ]
        else:
            by_row = [model._values.pseudo_log_likelihoods(ones, non_constant) for model in models]
        return np.array(by_row) @ counts[kept]

    def constant_names(self) -> list[Any]:
        return self.metadata.names.delete(self.metadata.non_constant).tolist()
