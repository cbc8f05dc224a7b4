"""Solves one component in memory that grows with the fill of its factor.

Each round solves on a working set of pairs, checks all the other pairs, and admits the worst of
those that fail. The certificate rests on the last check.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gmstats.gaussian.cholesky.structure import Analysis
from gmstats.gaussian.covariance import Part
from gmstats.gaussian.precision import Precision
from gmstats.gaussian.screening.pairs import NEAR_SHARE, StrongPairs, weights_at
from gmstats.gaussian.solvers.sparse import cost
from gmstats.gaussian.solvers.sparse.certificate import gap_bound, largest_eigenvalue_bound
from gmstats.gaussian.solvers.sparse.check import Check, PairIndex, Violations, find_violations
from gmstats.gaussian.solvers.sparse.descent import Descent, Pairs
from gmstats.gaussian.solvers.start import SINGULAR, no_solution
from gmstats.gaussian.solvers.task import Answer, SolverOptions, Task, step_tolerance
from gmstats.inputs.penalty import times
from gmstats.optimize.stall import StallDetector
from gmstats.support.arrays import Array
from gmstats.support.parallel import Tasks, checkpoint

_STEPS = 20_000  # the budget when the caller gives no max_iter
_SLOW_STEPS = 200
_PATIENCE = 500  # steps without progress
_PROGRESS_RATIO = 0.7
_FIRST_NEIGHBOURS = 4  # the first working set has each variable's strongest few pairs
_ROUGH = 0.03  # while pairs are still to be admitted, solve to this share of their violation
_NEAR_THE_END = 30  # times the final accuracy; from here, going on costs less than another check
_ERROR_SHARE = 0.03  # of the accuracy of the descent, that the check may lose by its shortcuts
_KEPT_SLACK = 0.1  # a zero stays in the working set while within this share of its limit
_NEARLY_ALL = 0.9  # a first working set with this share of the linked pairs is solved in full
_FIRST_TARGET = 0.01  # any other is solved only this far before the first check
_TIGHTENING = 0.1  # of the target, if the entries have settled and yet the gap is above tol
_SMALLEST_TARGET = 1e-15
# Once a working set has grown by this factor in cost, at least this many steps are still to come.
_GROWTH = 1.05
_STEPS_LEFT_AT_LEAST = 20
_REAL_GAIN = 1e-9  # in the objective, for each variable
_NEVER_REACHED = 1e100  # a limit this large forbids its pair


class _Candidates(NamedTuple):
    """The pairs of the next working set, each with its row first, and their starting values."""

    rows: Array
    columns: Array
    values: Array


def _union(p: int, kept: _Candidates, first: Array, second: Array) -> _Candidates:
    rows = np.concatenate([kept.rows, np.minimum(first, second)])
    columns = np.concatenate([kept.columns, np.maximum(first, second)])
    _, distinct = np.unique(rows * p + columns, return_index=True)
    values = np.concatenate([kept.values, np.zeros(len(first))])
    return _Candidates(rows[distinct], columns[distinct], values[distinct])


def _is_among_strongest(pairs: StrongPairs, p: int) -> Array:
    """Mark the pairs that are among the strongest few of either of their variables."""
    ends = np.column_stack([pairs.rows, pairs.columns]).ravel()
    order = np.argsort(ends, kind="stable")
    degrees = np.bincount(ends, minlength=p)
    ranks = np.empty(len(ends), np.int64)
    ranks[order] = np.arange(len(ends)) - np.repeat(np.cumsum(degrees) - degrees, degrees)
    return ranks.reshape(-1, 2).min(axis=1, initial=_FIRST_NEIGHBOURS) < _FIRST_NEIGHBOURS


class SparseSolver:
    """One component at one lambda. Inside, each variable is scaled to a variance of 1."""

    def __init__(
        self, task: Task, part: Part, strong: StrongPairs, options: SolverOptions, workers: Tasks
    ) -> None:
        """The workers share `part.parent`."""
        self._task = task
        self._part = part
        self._strong = strong
        self._control = options.control
        self._workers = workers
        self._p = len(task.variances)
        self._scale = np.sqrt(task.variances)
        self._step_tol = step_tolerance(options.control.tol)
        self._max_iter = options.control.max_iter or _STEPS
        self.n_iter = 0
        self._budget = np.inf
        self._step_cost = 0.0
        self._when_slow: Callable[[], None] | None = None

    @property
    def _is_over_budget(self) -> bool:
        return self._budget < 0

    def solve(self, budget: float, when_slow: Callable[[], None]) -> Answer | None:
        """Return the solution, or None as soon as it seems to cost more than the budget.

        `when_slow` is called once if the steps are so many that there may be no solution.
        """
        self._when_slow = when_slow
        self._budget = budget
        candidates, diagonal, target = self._start()
        while True:
            descent = self._descent_on(candidates, diagonal)
            if descent is None:
                return None
            while True:
                is_settled = self._descend(descent, target)
                if self._is_over_budget:
                    return None
                outside = self._check(descent, max(target, self._step_tol))
                worst = outside.excesses.max(initial=0)
                gap = self._gap(descent, 2 * outside.squares)
                checkpoint(gap)
                is_solved = gap <= self._control.tol and max(worst, target) <= self._step_tol
                if is_solved or self.n_iter >= self._max_iter:
                    return self._answer(descent, gap)
                # Pairs this near to their box may still pass once the descent has gone further.
                if worst > min(target, self._step_tol):
                    break
                if not is_settled or target < _SMALLEST_TARGET:
                    return self._answer(descent, gap)
                target = self._step_tol if target > self._step_tol else target * _TIGHTENING
            candidates = _union(
                self._p, self._worth_keeping(descent), outside.rows, outside.columns
            )
            diagonal = descent.precision.diagonal
            is_near = _ROUGH * worst < _NEAR_THE_END * self._step_tol
            target = min(target, self._step_tol if is_near else _ROUGH * worst)
            self.n_iter += 1
            del descent  # so that two factors are not held at once

    def _start(self) -> tuple[_Candidates, Array, float]:
        """Return the first working set, the diagonal of T, and how far to solve on that set."""
        task = self._task
        T = Precision.of_diagonal(np.ones(self._p))
        if task.warm is not None:
            T = task.warm.T.scaled(self._scale)
        linked = self._strong.above(max(task.lambda_, self._strong.floor))
        is_first = _is_among_strongest(linked, self._p)
        is_first |= np.isinf(linked.strengths) | (task.lambda_ == 0)
        edges = _Candidates(T.rows, T.columns, T.values)
        candidates = _union(self._p, edges, linked.rows[is_first], linked.columns[is_first])
        is_complete = is_first.mean() > _NEARLY_ALL if len(is_first) else True
        return candidates, T.diagonal, self._step_tol if is_complete else _FIRST_TARGET

    def _descent_on(self, candidates: _Candidates, diagonal: Array) -> Descent | None:
        task = self._task
        limits = times(task.lambda_, weights_at(task.penalty, candidates.rows, candidates.columns))
        with np.errstate(over="ignore"):
            limits /= self._scale[candidates.rows] * self._scale[candidates.columns]
        is_allowed = limits < _NEVER_REACHED
        rows = candidates.rows[is_allowed]
        columns = candidates.columns[is_allowed]
        analysis = Analysis.of(self._p, rows, columns)
        step_cost = cost.step_cost(self._p + len(rows), cost.factor_cost(analysis))
        has_grown = step_cost > _GROWTH * self._step_cost
        self._step_cost = step_cost
        self._budget -= cost.STEPS_IN_A_ROUND * step_cost
        if has_grown and _STEPS_LEFT_AT_LEAST * step_cost > self._budget:
            return None
        cost.require_memory_for(analysis, len(rows), self._strong, task.lambda_)
        covariances = self._part.entries(rows, columns) / self._scale[rows] / self._scale[columns]
        pairs = Pairs(rows, columns, covariances, limits[is_allowed])
        return Descent(pairs, analysis, np.concatenate([diagonal, candidates.values[is_allowed]]))

    def _descend(self, descent: Descent, target: float) -> bool:
        """Step until no violation in the working set is above the target, if that can be done."""
        stall = StallDetector(_PATIENCE, required_ratio=_PROGRESS_RATIO, patience_grows=True)
        for n_steps in range(self._max_iter - self.n_iter):
            violation = descent.violations.max()
            if violation <= target:
                return True
            objective = descent.point.objective
            if self._is_over_budget or stall.has_stalled(violation, n_steps) or not descent.step():
                break
            self.n_iter += 1
            self._budget -= self._step_cost
            if self.n_iter >= _SLOW_STEPS and self._when_slow:
                self._when_slow()
                self._when_slow = None
            point = descent.point
            if point.objective < objective - _REAL_GAIN * self._p:
                stall.record_progress(n_steps)
            # Any definite T bounds the smallest eigenvalue of every W in the box.
            if point.linear_part + point.penalty < SINGULAR * point.x[: self._p].sum():
                raise no_solution("singular or not positive semidefinite")
        return False

    def _check(self, descent: Descent, accuracy: float) -> Violations:
        task = self._task
        factor = descent.point.factor
        places = factor.structure.places
        variables = np.argsort(places)
        near, margin = self._near_pairs()
        T = descent.precision
        check = Check(
            factor=factor,
            variables=variables,
            nodes=self._part.nodes[variables],
            scale=self._scale[variables],
            largest_scale=float(self._scale.max()),
            diagonal=T.diagonal[variables],
            penalty=task.penalty,
            lambda_=task.lambda_,
            working=PairIndex.of(
                places[descent.pairs.rows], places[descent.pairs.columns], self._p
            ),
            near=PairIndex.of(places[near.rows], places[near.columns], self._p),
            margin=margin,
            error=_ERROR_SHARE * accuracy,
            largest_variance=float(descent.W[: self._p].max()),
            norm=largest_eigenvalue_bound(T),
        )
        return find_violations(check, self._workers, self._control.progress)

    def _near_pairs(self) -> tuple[StrongPairs, float]:
        """Return the pairs near their limits, and how far inside theirs all the others are."""
        task = self._task
        if task.penalty.allowed is not None:
            listed = sparse.triu(task.penalty.allowed, 1).tocoo()
            return self._strong._replace(rows=listed.row, columns=listed.col), np.inf
        near = self._strong.above(max(self._strong.floor, NEAR_SHARE * task.lambda_))
        margin = task.lambda_ - near.floor
        if task.penalty.weights is not None:
            off_diagonal = ~np.eye(self._p, dtype=bool)
            margin *= task.penalty.weights.min(initial=1.0, where=off_diagonal)
        return near, margin

    def _gap(self, descent: Descent, squares_outside: float) -> float:
        p = self._p
        T = descent.precision
        squares = descent.violations**2
        on_diagonal = squares[:p] @ T.diagonal**2
        at_pairs = squares[p:] @ (
            T.diagonal[descent.pairs.rows] * T.diagonal[descent.pairs.columns]
        )
        return gap_bound(T, on_diagonal + 2 * at_pairs + squares_outside)

    def _worth_keeping(self, descent: Descent) -> _Candidates:
        """Return the edges, and the zeros that are near to becoming edges."""
        pairs = descent.pairs
        values = descent.point.x[self._p :]
        distances = np.abs(descent.W[self._p :] - pairs.covariances)
        is_kept = (values != 0) | (distances >= (1 - _KEPT_SLACK) * pairs.limits)
        return _Candidates(pairs.rows[is_kept], pairs.columns[is_kept], values[is_kept])

    def _answer(self, descent: Descent, gap: float) -> Answer:
        point = descent.point
        log_det = point.factor.log_det - 2 * float(np.log(self._scale).sum())
        return Answer(
            T=descent.precision.scaled(1 / self._scale),
            loss=point.linear_part - log_det,
            penalty_value=point.penalty,
            log_det=log_det,
            gap=gap,
            n_iter=self.n_iter,
        )
