"""The exact likelihood, over a graph of active edges that grows (Höfling and Tibshirani 2009).

A round minimises over the present graph, by `exact_steps`, and then checks all other pairs. The
check needs a pass over the junction tree for each node, and a wider graph makes every pass dearer.
So the solver checks seldom and admits sparingly.
"""

from typing import NamedTuple

import numpy as np

from gmstats.ising.data import Patterns
from gmstats.ising.inference import Inference, TooWide
from gmstats.ising.solvers import exact_steps
from gmstats.ising.solvers.exact_steps import PSEUDO_FACTOR
from gmstats.ising.solvers.kernels._conditions import penalties
from gmstats.ising.solvers.newton import Newton
from gmstats.ising.solvers.regressions import Regressions
from gmstats.ising.solvers.working_sets import widen
from gmstats.support.arrays import Array, least_subgradient
from gmstats.support.parallel import Team, checkpoint

_DEFAULT_ITERATIONS = 3000  # This only ends a runaway, whose steps are short under a separation.
# The first graph is a guess that the first check will change, so it is solved only roughly.
_ROUGH_TOL = 1e-3
_ROUGH_NEWTON_STEPS = 30
# Later rounds aim below `tol`, since the certificate is in the user's coding and can be larger.
_SHARE_OF_TOL = 0.25
_MOST_IDLE_ROUNDS = 2  # This many rounds in a row with at most one step mean that none helps.
_TRIAL_SHARE_OF_VIOLATION = 0.01  # The step that picks the newcomers must get its zeros right.

# The graph of a round may be wider than the result is allowed, while its passes stay cheap.
_SPARE_WIDTH = 6
_CHEAP_WIDTH = 16
# Passes over a tree of so few entries are not worth saving, so every pair that presses is admitted.
_TINY_TREE = 2000
_SMALL_TREE = 10_000
# A first step overshoots, so a graph that is only just too wide is tried with half its newcomers.
_JUST_TOO_WIDE = 2
_FEWEST_TO_HALVE = 5


class Solved(NamedTuple):
    coef: Array
    loss: float
    objective: float
    optimality: float
    n_iter: int
    gradient: Array


class _Check(NamedTuple):
    """The loss, and its gradient in every pair."""

    loss: float
    gradient: Array


def _edges(mask: Array) -> Array:
    return np.argwhere(np.triu(mask[:, :-1], 1))


class Exact:
    """Solves for one penalty after another, each from the last solution."""

    def __init__(self, data: Patterns, start: Array, max_width: int, team: Team) -> None:
        self._data = data
        self._coef = start
        self._team = team
        self._max_width = max_width
        self._search_width = max(max_width, min(max_width + _SPARE_WIDTH, _CHEAP_WIDTH))
        self._regressions = Regressions(data, slice(None), team)
        self._graph = np.zeros(start.shape, bool)
        self._inference: Inference | None = None  # of the graph
        self._check: _Check | None = None  # at the present coefficients, if it has been made
        self._passes_before = 0

    @property
    def n_passes(self) -> int:
        """The passes over junction trees so far, by which the benchmarks compare solvers."""
        return self._passes_before + (self._inference.tree.n_passes if self._inference else 0)

    def solve(self, penalty: Array, tol: float, max_iter: int | None) -> Solved:
        """Return the optimum, or raise TooWide if its graph is wider than allowed."""
        try:
            solved = self._solve(penalty, tol, max_iter or _DEFAULT_ITERATIONS)
            if self._inference and self._inference.tree.width > self._max_width:
                # This raises, unless the edges that stayed non-zero have a narrow enough tree.
                Inference(self._data.n_nodes, _edges(solved.coef != 0), self._max_width)
        except TooWide as error:
            raise TooWide(
                f"The exact likelihood needs a junction tree of width {error.width}, past "
                f'max_treewidth={self._max_width}. Use a larger lambda, or method="pseudo".'
            ) from None
        return solved

    def _solve(self, penalty: Array, tol: float, max_iter: int) -> Solved:
        n_iter = self._start(penalty, max(tol, _ROUGH_TOL), max_iter)
        n_idle_rounds = 0
        while True:
            if self._check is None:
                self._check = self._check_all_pairs()
            loss, gradient = self._check
            violation = self._violation(gradient, penalty)
            checkpoint(violation)
            if violation <= tol or n_iter >= max_iter or n_idle_rounds >= _MOST_IDLE_ROUNDS:
                break
            self._admit(gradient, penalty, violation)
            n_steps = self._descend(penalty, _SHARE_OF_TOL * tol, max_iter - n_iter)
            n_iter += n_steps
            n_idle_rounds = 0 if n_steps > 1 else n_idle_rounds + 1
        return Solved(
            coef=self._coef,
            loss=loss,
            objective=loss + penalties(self._coef, penalty).sum() / 2,  # each edge is in two rows
            optimality=violation,
            n_iter=n_iter,
            gradient=gradient,
        )

    def _start(self, penalty: Array, tol: float, max_steps: int) -> int:
        """Solve on a first graph, unless the last penalty left a check. Return the steps taken."""
        if not self._coef[:, :-1].any():  # From independence the step is the pseudo-likelihood fit.
            newton = Newton(self._regressions, self._coef, is_symmetric=True)
            self._coef = newton.solve(penalty, tol, _ROUGH_NEWTON_STEPS).point.coef
            self._check = None
        if self._check is not None:
            return 0
        self._use_graph(self._coef != 0)
        return self._descend(penalty, tol, max_steps)

    def _descend(self, penalty: Array, tol: float, max_steps: int) -> int:
        """Minimise over the present graph, and return the number of steps."""
        assert self._inference is not None
        self._check = None
        self._coef, n_steps = exact_steps.descend(
            self._regressions,
            self._inference,
            self._coef,
            graph=self._graph,
            penalty=penalty,
            tol=tol,
            max_steps=max_steps,
        )
        return n_steps

    def _check_all_pairs(self) -> _Check:
        inference = self._inference
        assert inference is not None
        thresholds = self._coef[:, -1]
        couplings = self._coef[inference.edges[:, 0], inference.edges[:, 1]]
        log_z, means, _ = inference.expect(thresholds, couplings)
        moments = inference.moments(thresholds, couplings, means, self._team)
        observed = self._data.moments[:-1]
        gradient = np.column_stack([moments, means]) - observed
        np.fill_diagonal(gradient, 0)
        fitted = np.vdot(self._coef[:, :-1], observed[:, :-1]) / 2 + thresholds @ observed[:, -1]
        return _Check(log_z - fitted, gradient)

    def _violation(self, gradient: Array, penalty: Array) -> float:
        """Return the certificate, in the user's coding of the variables."""
        shift = gradient[:, -1:] * self._data.is_flipped
        recoded = gradient.copy()
        recoded[:, :-1] -= shift + shift.T
        return float(np.abs(least_subgradient(recoded, self._coef, penalty)).max())

    def _use_graph(self, graph: Array) -> None:
        """Make this mask, with the thresholds, the present graph; or raise TooWide."""
        graph[:, -1] = True
        if self._inference is not None and np.array_equal(graph, self._graph):
            return
        inference = Inference(self._data.n_nodes, _edges(graph), self._search_width)
        self._passes_before = self.n_passes
        self._inference = inference
        self._graph = graph

    def _admit(self, gradient: Array, penalty: Array, violation: float) -> None:
        """Widen the graph by the pairs that press to enter, or by those that a step would take."""
        working = widen(self._coef, np.abs(gradient), penalty, is_symmetric=True)
        if self._takes_cheaply(working.copy()):
            return
        model = self._regressions.hessian_model(self._coef, working, is_symmetric=True)
        target = model.minimiser(
            self._coef.take(model.cells),
            gradient=PSEUDO_FACTOR * gradient.take(model.cells),
            penalty=PSEUDO_FACTOR * penalty.take(model.cells),
            tol=_TRIAL_SHARE_OF_VIOLATION * violation,
        )
        support = self._coef != 0
        moves = np.abs(model.scatter(target)) * ~support
        try:
            self._use_graph(support | (moves > 0))
        except TooWide as error:
            is_close = error.width <= self._search_width + _JUST_TOO_WIDE
            if not is_close or np.count_nonzero(moves) < _FEWEST_TO_HALVE:
                raise
            self._use_graph(support | (moves > np.median(moves[moves > 0])))

    def _takes_cheaply(self, graph: Array) -> bool:
        """Try this graph if the present tree is tiny, and return whether the new tree is small."""
        if self._inference is None or self._inference.tree.n_entries >= _TINY_TREE:
            return False
        try:
            self._use_graph(graph)
        except TooWide:
            return False
        return self._inference.tree.n_entries < _SMALL_TREE
