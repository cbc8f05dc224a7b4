"""Choice among unpenalised fits: those on a path's graphs, and those one edge away."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gmstats.network.model import Network
from gmstats.network.problem import NetworkProblem
from gmstats.network.refit import fit_graph
from gmstats.selection import criteria
from gmstats.selection.options import SelectOptions
from gmstats.support import limits
from gmstats.support.arrays import Array
from gmstats.support.errors import OutOfReach
from gmstats.support.parallel import Tasks, serial_blas
from gmstats.support.progress import track

# With no more pairs than ten variables have, every move is refitted at every step.
_FEW_PAIRS = 45
# The search holds a matrix of all pairs, and its steps grow with their number too.
_MOST_VARIABLES = 1_000


def refit_path(
    problem: NetworkProblem, models: Sequence[Network], progress: bool | None
) -> list[Network | None]:
    """Return the unpenalised fit on each model's graph, or None for a graph that has none."""
    refits: dict[frozenset[int], Network | None] = {}  # Neighbouring lambdas often share a graph.
    failed: list[frozenset[int]] = []
    found = []
    start = models[0]
    for model in track(models, len(models), "refits", progress):
        keys, _ = model._weights()
        graph = frozenset(keys.tolist())
        if graph not in refits:
            sources, targets, _ = model._edge_arrays()
            # More edges cannot give an optimum to a graph that has none.
            is_hopeless = any(smaller <= graph for smaller in failed)
            refit = None if is_hopeless else _try_graph(problem, sources, targets, start)
            refits[graph] = refit
            if refit is None:
                failed.append(graph)
            elif refit.converged:
                start = refit
        found.append(refits[graph])
    return found


def _try_graph(
    problem: NetworkProblem, sources: Array, targets: Array, start: Network
) -> Network | None:
    try:
        model = fit_graph(problem, sources, targets, start)
    except OutOfReach:
        return None
    return model if problem.has_estimate(model) else None


class Searched(NamedTuple):
    """The end of a stepwise search."""

    model: Network
    converged: bool  # whether the fit of every move that was tried did


def search_stepwise(problem: NetworkProblem, start: Network, options: SelectOptions) -> Searched:
    """Add or remove single edges of a refit, the best first, while that lowers the criterion."""
    limits.require_at_most(
        len(start._metadata.non_constant),
        _MOST_VARIABLES,
        "variables for a stepwise search",
        "Use refit=True without stepwise.",
    )
    edge_cost = criteria.complexity(
        start, options.criterion, options.gamma, n_parameters=1, n_choices=1
    )
    with serial_blas:
        graph = problem.search_graphs(start, float(edge_cost))
    if graph is not None:
        sources, targets = graph
        model = fit_graph(problem, sources, targets, start)
        return Searched(model, model.converged)
    search = _Search(problem, start, options)
    for _ in track(search.steps(), None, "steps", options.progress):
        pass
    return Searched(search.model, search.converged)


class _Job(NamedTuple):
    problem: NetworkProblem
    options: SelectOptions


class _Move(NamedTuple):
    """The addition or removal of the edge with this key."""

    model: Network
    key: int


class _Outcome(NamedTuple):
    score: float  # infinite if the graph has no fit that can be chosen
    converged: bool


def _fit_move(problem: NetworkProblem, move: _Move) -> Network | None:
    keys, _ = move.model._weights()
    sources, targets = np.divmod(np.setxor1d(keys, [move.key]), len(move.model._metadata.names))
    return _try_graph(problem, sources, targets, start=move.model)


def _score_move(job: _Job, move: _Move) -> _Outcome:
    model = _fit_move(job.problem, move)
    if model is None or not model.converged:
        return _Outcome(np.inf, converged=model is None)
    return _Outcome(_score(model, job.options), converged=True)


def _score(model: Network, options: SelectOptions) -> float:
    return float(criteria.information([model], options.criterion, options.gamma)[0])


class _Search:
    """The search for any family, which knows a move's worth only by refitting.

    A step changes most the worth of the moves that share a variable with it, so only those are
    refitted at once. Any other keeps its last worth until that looks the best. All are refitted
    before the search ends, so no single move improves on its result.
    """

    def __init__(self, problem: NetworkProblem, start: Network, options: SelectOptions) -> None:
        self.model = start
        self.converged = True
        self._problem = problem
        self._options = options
        self._sources, self._targets = problem.penalised_pairs()
        self._keys = self._sources * len(start._metadata.names) + self._targets
        self._changes = np.zeros(len(self._keys))  # in the criterion, when each move was last tried
        self._is_stale = np.ones(len(self._keys), bool)
        self._tasks = Tasks(options.n_jobs, _Job(problem, options), is_small=problem.is_small)

    def steps(self) -> Iterator[None]:
        """Yield after each step."""
        if not len(self._keys):
            return
        self._refit(self._is_stale)
        while (best := self._best_move()) is not None:
            moved = _fit_move(self._problem, _Move(self.model, int(self._keys[best])))
            assert moved is not None
            self.model = moved
            self._is_stale[:] = True
            ends = [self._sources[best], self._targets[best]]
            is_near = np.isin(self._sources, ends) | np.isin(self._targets, ends)
            self._refit(is_near if len(self._keys) > _FEW_PAIRS else self._is_stale)
            yield

    def _best_move(self) -> int | None:
        while True:
            best = int(np.argmin(self._changes))
            helps = self._changes[best] < 0
            if helps and not self._is_stale[best]:
                return best
            if not self._is_stale.any():
                return None
            self._refit(np.arange(len(self._keys)) == best if helps else self._is_stale)

    def _refit(self, is_wanted: Array) -> None:
        wanted = np.flatnonzero(is_wanted)
        moves = [_Move(self.model, key) for key in self._keys[wanted].tolist()]
        outcomes = list(self._tasks.run(_score_move, moves))
        scores = np.array([outcome.score for outcome in outcomes])
        self._changes[wanted] = scores - _score(self.model, self._options)
        self._is_stale[wanted] = False
        self.converged &= all(outcome.converged for outcome in outcomes)
