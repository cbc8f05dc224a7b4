"""Down a path: screen, solve the blocks, and carry each solution to the next lambda."""

from bisect import bisect_left, bisect_right
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from gmstats.gaussian.covariance import Covariance
from gmstats.gaussian.screening.linkage import Tree
from gmstats.gaussian.screening.memory import require_room
from gmstats.gaussian.solvers.block import Iterate, Precision, invert
from gmstats.gaussian.solvers.component import Settings, Task, solve_block
from gmstats.inputs.penalty import Penalty, times
from gmstats.support.arrays import Array
from gmstats.support.parallel import Tasks, Team, checkpoint, on_cluster

_WORTH_SHARING = 100_000  # squared block sizes, summed: about 30 ms of work
_FIRST, _LAST = attrgetter("first"), attrgetter("last")


class Solution(NamedTuple):
    """The fit at one lambda. The precision is in the tree's order."""

    T: Precision
    loss: float  # -log det T + tr(S T)
    log_det: float
    objective: float
    gap: float
    n_iter: int


class _Solved(NamedTuple):
    first: int
    last: int
    W: Array
    slope: Array  # of W against lambda
    T: Precision


def _solve_batch(_: None, batch: tuple[list[Task], Settings]) -> list[Iterate]:
    tasks, settings = batch
    team = Team(settings.control.n_jobs)
    results = []
    for task in tasks:
        checkpoint()
        results.append(solve_block(task, settings, team))
    return results


def _solve_all(tasks: list[Task], settings: Settings) -> list[Iterate]:
    work = [len(task.S) ** 2 for task in tasks]
    if len(tasks) < 2 or (sum(work) - max(work) < _WORTH_SHARING and not on_cluster()):
        return _solve_batch(None, (tasks, settings))
    runner = Tasks(settings.control.n_jobs)
    order = np.argsort(work)[::-1]
    cost = np.cumsum(np.array(work)[order])
    batches = np.split(order, np.flatnonzero(np.diff(cost * 8 * runner.n_workers // cost[-1])) + 1)
    items = [([tasks[k] for k in batch], settings) for batch in batches]
    results = [result for done in runner.run(_solve_batch, items) for result in done]
    return [results[k] for k in np.argsort(order)]


def _within(T: Precision, first: int, last: int) -> Precision:
    inside = (T.rows >= first) & (T.columns < last)
    ends = T.rows[inside] - first, T.columns[inside] - first
    return Precision(*ends, T.values[inside], T.diagonal[first:last])


def _join(parts: list[tuple[int, Precision]], diagonal: Array) -> Precision:
    """One matrix from blocks that start at these places; `diagonal` serves elsewhere."""
    if len(parts) == 1 and len(parts[0][1].diagonal) == len(diagonal):
        return parts[0][1]
    for first, T in parts:
        diagonal[first : first + len(T.diagonal)] = T.diagonal
    if not parts:
        return Precision.of_diagonal(diagonal)
    return Precision(
        np.concatenate([T.rows + first for first, T in parts]),
        np.concatenate([T.columns + first for first, T in parts]),
        np.concatenate([T.values for _, T in parts]),
        diagonal,
    )


class Walk:
    def __init__(
        self,
        covariance: Covariance,
        tree: Tree,
        penalty: Penalty,
        non_constant: Array,
        diagonal_weights: Array,
        tau: float,
        settings: Settings,
        screens: bool,
    ) -> None:
        self._covariance, self._tree, self._penalty = covariance, tree, penalty
        self._tau, self._settings, self._screens = tau, settings, screens
        self._positions = non_constant[tree.order]
        self._variances = covariance.diagonal()[tree.order]
        self._diagonal_weights = diagonal_weights[tree.order]
        self._connected_below = tree.ties.min(initial=np.inf)
        self._matrices: dict[tuple[int, int], tuple[Array, Array | None]] = {}
        self._solved: list[_Solved] = []
        self._lambda = np.inf

    def solve(self, lambda_: float, start: Precision | None = None) -> Solution:
        """Lambdas must fall from call to call. `start` stands in for the last solution."""
        p = len(self._variances)
        shift = lambda_ * self._diagonal_weights + self._tau
        diagonal = self._variances + shift
        is_split = self._screens and lambda_ >= self._connected_below
        blocks = self._tree.blocks(lambda_) if is_split or p < 2 else [(0, p)]
        require_room(self._tree, blocks, self._screens)
        self._matrices = {key: self._matrices.get(key) or self._gather(*key) for key in blocks}
        labels = self._tree.labels(lambda_) if is_split else None
        earlier = [self._earlier(first, last, diagonal, start) for first, last in blocks]
        tasks = [
            self._task(first, last, lambda_, diagonal, labels, before)
            for (first, last), before in zip(blocks, earlier)
        ]
        results = _solve_all(tasks, self._settings)
        self._solved = []
        for (first, last), task, before, result in zip(blocks, tasks, earlier, results):
            if before is not None and start is None:
                slope = before.W - result.W
                slope *= 1 / (self._lambda - lambda_)
            else:
                slope = (result.W - task.S) / (lambda_ or 1)
            self._solved.append(_Solved(first, last, result.W, slope, result.T))
        self._lambda = lambda_

        T = _join([(block.first, block.T) for block in self._solved], 1 / diagonal)
        loss = penalty = log_det = gap = 0.0
        n_isolated, log_variances = p, np.log(diagonal)
        for (first, last), result in zip(blocks, results):
            n_isolated -= last - first
            log_variances[first:last] = 0
            loss, penalty = loss + result.loss, penalty + result.penalty
            log_det += result.log_det
            gap += result.gap * (last - first) / p
        volume = float(log_variances.sum())
        loss += volume + n_isolated
        n_iter = max((result.n_iter for result in results), default=0)
        unshifted = float(loss - shift @ T.diagonal)
        return Solution(T, unshifted, float(log_det - volume), float(loss + penalty), gap, n_iter)

    def _gather(self, first: int, last: int) -> tuple[Array, Array | None]:
        S = self._covariance.block(self._tree.order[first:last])
        positions = self._positions[first:last]
        return S, None if self._penalty.is_uniform else self._penalty.block(positions, positions)

    def _earlier(
        self, first: int, last: int, diagonal: Array, start: Precision | None
    ) -> _Solved | None:
        """The last solution on these places, put together from the blocks that it then had."""
        if start is not None:
            T = _within(start, first, last)
            W, log_det = invert(T.toarray())
            return _Solved(first, last, W, np.zeros(1), T) if log_det > -np.inf else None
        solved = self._solved
        overlapping = solved[
            bisect_right(solved, first, key=_LAST) : bisect_left(solved, last, key=_FIRST)
        ]
        if not overlapping:
            return None
        if overlapping[0][:2] == (first, last):
            return overlapping[0]
        W, slope = np.zeros((2, last - first, last - first))
        parts = []
        for old in overlapping:
            low, high = max(first, old.first), min(last, old.last)
            here, there = slice(low - first, high - first), slice(low - old.first, high - old.first)
            W[here, here], slope[here, here] = old.W[there, there], old.slope[there, there]
            parts.append((here.start, _within(old.T, there.start, there.stop)))
        return _Solved(first, last, W, slope, _join(parts, 1 / diagonal[first:last]))

    def _task(
        self, first: int, last: int, lambda_: float, diagonal: Array, labels: Any, before: Any
    ) -> Task:
        S, weights = self._matrices[first, last]
        S.flat[:: len(S) + 1] = diagonal[first:last]
        if labels is not None and labels[first] != labels[last - 1]:
            S = S * (labels[first:last, None] == labels[first:last])  # keeps a pack's parts apart
        L = np.full((1, len(S)), lambda_) if weights is None else times(lambda_, weights)
        if before is None:
            return Task(S, L, None, 0.1)
        if self._lambda == np.inf:
            return Task(S, L, Iterate(before.W, before.T), 0.01)
        step = self._lambda - lambda_
        guess = before.slope * -step
        guess += before.W
        return Task(S, L, Iterate(guess, before.T), min(0.1, 0.2 * step / diagonal[first]))
