"""The four estimates of an Ising network, each as a run of its solver down the lambdas."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gmstats.core.problem import Control
from gmstats.inputs.penalty import times
from gmstats.ising.data import Patterns
from gmstats.ising.metadata import DEFAULT_WIDTH
from gmstats.ising.solvers import elasso, nodewise
from gmstats.ising.solvers.exact import Exact
from gmstats.ising.solvers.newton import Newton, strides
from gmstats.ising.solvers.paper.exact import Likelihood
from gmstats.ising.solvers.paper.pseudo import PseudoLikelihood
from gmstats.ising.solvers.regressions import Regressions
from gmstats.ising.solvers.solution import Solution
from gmstats.support.arrays import Array
from gmstats.support.parallel import Team


@dataclass(frozen=True)
class Method:
    """Which estimate is wanted, with its options."""

    name: str  # "pseudo", "nodewise", "exact" or "elasso"
    rule: str = "max"
    max_treewidth: int = DEFAULT_WIDTH
    gamma: float = 0.0
    solver: str = "auto"


@dataclass(frozen=True)
class MethodSolver:
    """A method applied to data. The penalty weights are laid out as the coefficients are."""

    data: Patterns
    method: Method
    penalty_weights: Array
    control: Control

    def solve(self, lambdas: Array, start: Array) -> Iterator[Solution]:
        """Return the solutions at the falling lambdas, each as soon as it is found."""
        if not self.data.n_nodes:
            return iter([self._without_nodes(start)] * len(lambdas))
        if self.method.solver == "paper":
            return self._as_published(lambdas, start)
        if self.method.name == "exact":
            return self._exact(lambdas, start)
        if self.method.name == "pseudo":
            return self._pseudo(lambdas, start)
        if self.method.name == "nodewise":
            return self._nodewise(lambdas, start)
        return self._elasso()

    def gradient_with_free_edges(self, tol: float) -> Array:
        """Return the gradient in the couplings at the fit of the unpenalised edges alone."""
        penalty = np.where(self.penalty_weights > 0, np.inf, 0)
        start = self.data.independence()
        if self.method.name == "exact":
            return self._exact_solver(start).solve(penalty, tol, None).gradient[:, :-1]
        is_symmetric = self.method.name == "pseudo"
        newton = Newton(self._regressions(), start, is_symmetric)
        gradient = newton.solve(penalty, tol, None).point.gradient[:, :-1]
        return (gradient + gradient.T) / 2 if is_symmetric else gradient

    def _regressions(self) -> Regressions:
        return Regressions(self.data, slice(None), Team(self.control.n_jobs))

    def _exact_solver(self, start: Array) -> Exact:
        return Exact(self.data, start, self.method.max_treewidth, Team(self.control.n_jobs))

    def _without_nodes(self, empty: Array) -> Solution:
        return Solution(
            coef=empty,
            regressions=empty if self.method.name in ("nodewise", "elasso") else None,
            node_lambdas=np.zeros(0) if self.method.name == "elasso" else None,
        )

    def _exact(self, lambdas: Array, start: Array) -> Iterator[Solution]:
        exact = self._exact_solver(start)
        for lambda_ in lambdas:
            penalty = times(lambda_, self.penalty_weights)
            solved = exact.solve(penalty, self.control.tol, self.control.max_iter)
            yield Solution(
                coef=solved.coef,
                loss=solved.loss,
                objective=solved.objective,
                optimality=solved.optimality,
                n_iter=solved.n_iter,
            )

    def _pseudo(self, lambdas: Array, start: Array) -> Iterator[Solution]:
        newton = Newton(self._regressions(), start, is_symmetric=True)
        for lambda_, stride in zip(lambdas, strides(lambdas)):
            penalty = times(lambda_, self.penalty_weights)
            solved = newton.solve(penalty, self.control.tol, self.control.max_iter, stride)
            yield Solution(
                coef=solved.point.coef,
                loss=solved.point.losses.sum(),
                objective=solved.objectives.sum(),
                optimality=solved.optimality,
                n_iter=solved.n_iter,
            )

    def _as_published(self, lambdas: Array, start: Array) -> Iterator[Solution]:
        team = Team(self.control.n_jobs)
        criterion: Likelihood | PseudoLikelihood
        if self.method.name == "exact":
            criterion = Likelihood(self.data, self.method.max_treewidth, team)
        else:
            criterion = PseudoLikelihood(self.data, team)
        for lambda_ in lambdas:
            penalty = times(lambda_, self.penalty_weights)
            solution = criterion.solve(start, penalty, self.control.tol, self.control.max_iter)
            start = solution.coef
            yield solution

    def _nodewise(self, lambdas: Array, start: Array) -> Iterator[Solution]:
        regressions = self._regressions()
        path = nodewise.solve_path(self.data, self.penalty_weights, lambdas, start, self.control)
        for regressed in path:
            yield self._symmetric(regressions, regressed)

    def _elasso(self) -> Iterator[Solution]:
        regressed, node_lambdas = elasso.solve(
            self.data, self.penalty_weights, self.method.gamma, self.control
        )
        yield replace(self._symmetric(self._regressions(), regressed), node_lambdas=node_lambdas)

    def _symmetric(self, regressions: Regressions, regressed: nodewise.Regressed) -> Solution:
        """Merge each pair's slopes, and refit the intercepts, which do not suit the result."""
        slopes = regressed.coef[:, :-1]
        coef = regressed.coef.copy()
        coef[:, :-1] = nodewise.combine(slopes, self.method.rule)
        coef[:, -1] += (slopes - coef[:, :-1]) @ self.data.means
        losses = regressions.fit_intercepts(coef)
        return Solution(
            coef=coef,
            loss=losses.sum(),
            objective=regressed.objective,
            optimality=regressed.optimality,
            n_iter=regressed.n_iter,
            regressions=regressed.coef,
        )
