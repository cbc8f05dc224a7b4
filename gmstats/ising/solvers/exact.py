"""The exact likelihood, by adjusted pseudo-likelihood steps (Höfling and Tibshirani 2009).

Each step minimises the pseudo-likelihood's quadratic model with its gradient replaced by the true
one. That model is too flat where the network moves as a whole, so the steps already taken correct
it, by BFGS updates. Inner steps need one pass over the junction tree of the active edges; only
the check of all other pairs needs a pass for each node.
"""

from typing import NamedTuple

import numpy as np

from gmstats.ising.data import Patterns
from gmstats.ising.inference import Inference, TooWide
from gmstats.ising.solvers.curvature import Curvature
from gmstats.ising.solvers.kernels._conditions import penalties
from gmstats.ising.solvers.newton import Newton, widen
from gmstats.ising.solvers.regressions import Regressions
from gmstats.support.arrays import Array, least_subgradient
from gmstats.support.parallel import Team, checkpoint

DEFAULT_ITERATIONS = 3000
_MEMORY = 40  # corrections, after which the model is formed anew
_CHEAP_WIDTH = 16  # up to here the search may use wider trees than the result is allowed
_TINY_TREE, _SMALL_TREE = 2000, 10_000  # entries; passes this cheap are not worth saving


class Solved(NamedTuple):
    coef: Array
    loss: float
    objective: float
    optimality: float
    n_iter: int
    gradient: Array


def _edges(mask: Array) -> Array:
    return np.argwhere(np.triu(mask[:, :-1], 1))


class _Corrections:
    """BFGS updates of a fixed matrix, as vectors with signs."""

    def __init__(self, curvature: Curvature) -> None:
        self._curvature = curvature
        self.vectors, self.signs = np.zeros((len(curvature.cells), 0)), np.zeros(0)

    def learn(self, step: Array, change: Array) -> None:
        step = self._curvature.centred(step, is_gradient=False)
        change = self._curvature.centred(change, is_gradient=True)
        corrected = self.vectors @ (self.signs * (step @ self.vectors))
        predicted = self._curvature.product(step) + corrected
        observed, expected = step @ change, step @ predicted
        if observed > 1e-8 * expected > 0:
            new = change / np.sqrt(observed), predicted / np.sqrt(expected)
            self.vectors = np.column_stack([self.vectors, *new])
            self.signs = np.append(self.signs, [1.0, -1.0])


class Exact:
    """Solves for one penalty after another. Coefficients are laid out as for the regressions."""

    def __init__(self, data: Patterns, start: Array, max_width: int, team: Team) -> None:
        self._data, self._coef, self._max_width, self._team = data, start, max_width, team
        self._search_width = max(max_width, min(max_width + 6, _CHEAP_WIDTH))
        self._regressions = Regressions(data, slice(None), team)
        self._inference: Inference | None = None
        self._graph = np.zeros(start.shape, bool)
        self._known: tuple[float, Array] | None = None  # the loss and all of its gradient
        self._passes_before = 0

    @property
    def n_passes(self) -> int:
        return self._passes_before + (self._inference.tree.n_passes if self._inference else 0)

    def solve(self, penalty: Array, tol: float, max_iter: int | None) -> Solved:
        try:
            solved = self._solve(penalty, tol, max_iter or DEFAULT_ITERATIONS)
            if self._inference and self._inference.tree.width > self._max_width:
                Inference(self._data.n_nodes, _edges(solved.coef != 0), self._max_width)
        except TooWide as error:
            raise TooWide(
                f"The exact likelihood needs a junction tree of width {error.width}, past "
                f'max_treewidth={self._max_width}. Use a larger lambda, or method="pseudo".'
            ) from None
        return solved

    def _solve(self, penalty: Array, tol: float, max_iter: int) -> Solved:
        n_iter = 0
        if not self._coef[:, :-1].any():  # from independence the step is the pseudo-likelihood fit
            pseudo = Newton(self._regressions, self._coef, True).solve(penalty, max(tol, 1e-3), 30)
            self._coef, self._known = pseudo.point.coef, None
        if self._known is None:
            self._use_graph(self._coef != 0)
            n_iter = self._descend(penalty, max(tol, 1e-3), max_iter)
        n_idle = 0
        while True:
            loss, gradient = self._known = self._known or self._evaluate_all()
            checkpoint(violation := self._violation(gradient, penalty))
            if violation <= tol or n_iter >= max_iter or n_idle > 1:
                objective = loss + penalties(self._coef, penalty).sum() / 2
                return Solved(self._coef, loss, objective, violation, n_iter, gradient)
            self._admit(gradient, penalty, violation)
            n_steps = self._descend(penalty, tol / 4, max_iter - n_iter)
            n_iter, n_idle = n_iter + n_steps, 0 if n_steps > 1 else n_idle + 1

    def _violation(self, gradient: Array, penalty: Array) -> float:
        """The certificate, in the user's coding of the variables."""
        recoded, shift = gradient.copy(), gradient[:, -1:] * self._data.is_flipped
        recoded[:, :-1] -= shift + shift.T
        return float(np.abs(least_subgradient(recoded, self._coef, penalty)).max())

    def _use_graph(self, graph: Array) -> None:
        graph[:, -1] = True
        if self._inference is not None and np.array_equal(graph, self._graph):
            return
        inference = Inference(self._data.n_nodes, _edges(graph), self._search_width)
        self._passes_before, self._inference, self._graph = self.n_passes, inference, graph

    def _admit(self, gradient: Array, penalty: Array, violation: float) -> None:
        """Widen the graph by the pairs that press to enter, or by those that a step would take."""
        support = self._coef != 0
        working = widen(self._coef, np.abs(gradient), penalty, True)
        if self._takes_cheaply(working.copy()):
            return
        curvature = self._regressions.curvature(self._coef, working, True)
        x, slope, weights = (part.take(curvature.cells) for part in (self._coef, gradient, penalty))
        target = curvature.minimiser(x, 2 * slope, 2 * weights, violation / 100)
        moves = np.abs(curvature.scatter(target)) * ~support
        try:
            self._use_graph(support | (moves > 0))
        except TooWide as error:
            # A first step overshoots, so a graph that is only just too wide gets a second chance.
            if error.width > self._search_width + 2 or np.count_nonzero(moves) <= 4:
                raise
            self._use_graph(support | (moves > np.median(moves[moves > 0])))

    def _takes_cheaply(self, graph: Array) -> bool:
        """Try this graph if the present tree is tiny, and say whether its own is still small."""
        if self._inference is None or self._inference.tree.n_entries >= _TINY_TREE:
            return False
        try:
            self._use_graph(graph)
        except TooWide:
            return False
        return self._inference.tree.n_entries < _SMALL_TREE

    def _evaluate_all(self) -> tuple[float, Array]:
        assert self._inference is not None
        coef, observed = self._coef, self._data.moments[:-1]
        thresholds = coef[:, -1]
        couplings = coef[self._inference.edges[:, 0], self._inference.edges[:, 1]]
        log_z, means, _ = self._inference.expect(thresholds, couplings)
        moments = self._inference.moments(thresholds, couplings, means, self._team)
        gradient = np.column_stack([moments, means]) - observed
        np.fill_diagonal(gradient, 0)
        fitted = np.vdot(coef[:, :-1], observed[:, :-1]) / 2 + thresholds @ observed[:, -1]
        return log_z - fitted, gradient

    def _descend(self, penalty: Array, tol: float, max_steps: int) -> int:
        """Minimise over the present graph, and return the number of steps."""
        assert self._inference is not None
        inference, self._known = self._inference, None
        curvature = self._regressions.curvature(self._coef, self._graph, True)
        cells = curvature.cells
        is_node = cells % (self._data.n_nodes + 1) == self._data.n_nodes
        x = self._coef.take(cells)
        weights = penalty.take(cells)
        observed = self._data.moments.take(cells)

        def evaluate(x: Array) -> tuple[float, Array]:
            checkpoint()
            expected = np.empty(len(x))
            log_z, expected[is_node], expected[~is_node] = inference.expect(x[is_node], x[~is_node])
            return log_z - x @ observed + weights @ np.abs(x), expected - observed

        objective, gradient = evaluate(x)
        corrections, n_steps = _Corrections(curvature), 0
        while n_steps < max_steps:
            violation = np.abs(least_subgradient(gradient, x, weights)).max()
            if violation <= tol:
                break
            if len(corrections.signs) >= 2 * _MEMORY:
                curvature = self._regressions.curvature(curvature.scatter(x), self._graph, True)
                corrections = _Corrections(curvature)
            # The pseudo-likelihood counts each edge twice, so it models twice the objective.
            correction = corrections.vectors, corrections.signs
            target = curvature.minimiser(x, 2 * gradient, 2 * weights, 0.05 * violation, correction)
            promised = gradient @ (target - x) + weights @ (np.abs(target) - np.abs(x))
            length, n_steps = 2 / max(2, np.abs(target - x).max()), n_steps + 1
            while length > 1e-10:
                new_x = target if length == 1 else x + length * (target - x)
                reached, new_gradient = evaluate(new_x)
                if reached <= objective + 1e-4 * length * promised + 1e-15 * (10 + np.abs(x).sum()):
                    break
                length /= 3
            else:
                break
            corrections.learn(new_x - x, 2 * (new_gradient - gradient))
            x, objective, gradient = new_x, reached, new_gradient
        self._coef = curvature.scatter(x)
        return n_steps
