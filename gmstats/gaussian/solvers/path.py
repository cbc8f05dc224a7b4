"""Down a path: screen, solve the components, and carry each solution to the next lambda."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from functools import partial
from operator import attrgetter, call
from typing import Any, NamedTuple

import numpy as np

from gmstats.gaussian.covariance import Covariance, Part
from gmstats.gaussian.precision import Precision, join
from gmstats.gaussian.screening.linkage import Run, Tree
from gmstats.gaussian.screening.memory import require_memory_for, would_fit
from gmstats.gaussian.screening.pairs import StrongPairs, penalty_among
from gmstats.gaussian.solvers.component import TooDense, may_be_sparse, solve_component
from gmstats.gaussian.solvers.solution import Draft, Solution
from gmstats.gaussian.solvers.task import Inputs, Result, SolverOptions, Task
from gmstats.gaussian.solvers.warm_start import Knot, WarmStart
from gmstats.inputs.penalty import Penalty
from gmstats.support.arrays import Array
from gmstats.support.errors import OutOfReach
from gmstats.support.parallel import Tasks, Team, checkpoint, on_cluster

_WORTH_SHARING = 100_000  # squared sizes, summed: about 30 ms of work
_BATCHES_A_WORKER = 8  # so that the workers finish together
# A component of this many variables takes all the workers itself, and its data are not copied.
_LARGE = 4096
_DEFER_FROM = 600  # variables; a smaller certificate is too brief to hand to another thread
_DOMINANT_SHARE = 0.9
_NEARLY_WHOLE = 0.95  # Taking in the other variables then adds at most a tenth to a sweep.
_START = attrgetter("run.start")
_STOP = attrgetter("run.stop")


class _Component(NamedTuple):
    """What stays the same for a run of variables from one lambda to the next."""

    covariance: Covariance | Part
    penalty: Penalty
    strong: StrongPairs | None


class _Solved(NamedTuple):
    run: Run
    warm: WarmStart


def _solve_batch(options: SolverOptions, tasks: list[Task]) -> list[Result]:
    team = Team(options.control.n_jobs)
    results = []
    for task in tasks:
        checkpoint()
        results.append(solve_component(task, options, team))
    return results


def _solve_all(tasks: list[Task], options: SolverOptions) -> list[Result]:
    """Solve the tasks, the largest first, in batches of about equal work."""
    work = np.array([len(task.variances) ** 2 for task in tasks])
    if len(tasks) < 2 or (work.sum() - work.max() < _WORTH_SHARING and not on_cluster()):
        return _solve_batch(options, tasks)
    runner = Tasks(options.control.n_jobs, options)
    order = np.argsort(work)[::-1]
    done = np.cumsum(work[order])
    batch_of_task = done * _BATCHES_A_WORKER * runner.n_workers // done[-1]
    batches = np.split(order, np.flatnonzero(np.diff(batch_of_task)) + 1)
    items = [[tasks[k] for k in batch] for batch in batches]
    results = [result for batch in runner.run(_solve_batch, items) for result in batch]
    return [results[k] for k in np.argsort(order)]


def _dominant(runs: list[Run]) -> int | None:
    """Return the position of a large run that is nearly all of the work, if there is one."""
    if not runs:
        return None
    k = max(range(len(runs)), key=lambda position: runs[position].size)
    is_dominant = runs[k].size ** 2 >= _DOMINANT_SHARE * sum(run.size**2 for run in runs)
    return k if is_dominant and runs[k].size >= _DEFER_FROM else None


def _or_refusal(begin: Callable[[], Draft]) -> Draft | Exception:
    """Hold back what ends a path, so that the lambda before is not lost with it."""
    try:
        return begin()
    except (OutOfReach, MemoryError) as error:
        return error


class PathSolver:
    """Solves at falling lambdas. Its precisions have the variables in the order of the tree."""

    def __init__(
        self,
        inputs: Inputs,
        options: SolverOptions,
        tree: Tree,
        strong: StrongPairs | None,
        workers: Callable[[], Tasks],
    ) -> None:
        """`workers` returns tasks that share the covariance."""
        self._strong = strong
        self._workers = workers
        self._inputs = inputs
        self._tree = tree
        self._options = options
        self._variances = inputs.covariance.diagonal()[tree.order]
        self._diagonal_weights = inputs.diagonal_weights[tree.order]
        self._connected_below = tree.ties.min(initial=np.inf)
        self._components: dict[Run, _Component] = {}
        self._solved: list[_Solved] = []

    def start_from(self, T: Precision) -> None:
        """Take this for the solution at the last lambda."""
        self._solved = [_Solved(Run(0, len(T.diagonal)), WarmStart(T))]

    def solve_path(self, lambdas: list[float]) -> Iterator[Solution]:
        """Yield the solution at each lambda.

        One large dense component cannot share its sweeps among threads. So its certificate is made
        by a second thread, beside the sweeps of the next lambda.
        """
        team = Team(self._options.control.n_jobs)
        self._last_lambda = lambdas[-1]
        draft: Draft | None = None
        for k, lambda_ in enumerate(lambdas):
            checkpoint()
            begin = partial(self._draft, lambda_, may_defer=k + 1 < len(lambdas))
            if draft is None:
                draft = begin()
            else:
                jobs: list[Any] = [partial(_or_refusal, begin), draft.complete]
                outcome, solution = team.map(call, jobs)
                yield solution
                if isinstance(outcome, Exception):
                    raise outcome
                draft = outcome
            if not draft.is_deferred:
                yield draft.complete()
                draft = None

    def _draft(self, lambda_: float, *, may_defer: bool) -> Draft:
        p = len(self._variances)
        shift = lambda_ * self._diagonal_weights + self._inputs.tau
        variances = self._variances + shift
        is_split = self._options.screens and lambda_ >= self._connected_below
        is_split = is_split and not self._is_nearly_whole()
        runs = self._tree.runs(lambda_) if is_split or p < 2 else [Run(0, p)]
        dense_runs = [run for run in runs if not may_be_sparse(run.size, self._options.solver)]
        require_memory_for(self._tree, dense_runs, self._options.screens)
        self._components = {run: self._components.get(run) or self._gather(run) for run in runs}
        component_ids = self._tree.component_ids(lambda_) if is_split else None
        tasks = [self._task(run, lambda_, variances, component_ids) for run in runs]
        if may_defer and (k := _dominant(runs)) is not None and not on_cluster():
            tasks[k] = tasks[k]._replace(may_defer=True)
        self._solved = []
        try:
            results = self._solve_tasks(tasks)
        except TooDense:
            require_memory_for(self._tree, runs, self._options.screens)  # this names a lambda
            raise
        for run, result in zip(runs, results):
            self._solved.append(_Solved(run, result.warm))
            known = self._components[run]
            self._components[run] = known._replace(
                covariance=result.covariance or known.covariance,
                strong=result.strong or known.strong,
            )
        return Draft(lambda_, runs, results, variances=variances, shift=shift)

    def _is_nearly_whole(self) -> bool:
        """Tell whether a dense run has so many of the variables that the rest may as well join.

        Each time that it grows, all of its matrices are made again.
        """
        p = len(self._variances)
        has_such_a_run = _DEFER_FROM <= p < _LARGE and any(
            solved.run.size >= _NEARLY_WHOLE * p and solved.warm.knots for solved in self._solved
        )
        return has_such_a_run and would_fit([p])

    def _solve_tasks(self, tasks: list[Task]) -> list[Result]:
        """Solve the large components in turn, and the others side by side."""
        team = Team(self._options.control.n_jobs)
        large = {
            k: solve_component(task, self._options, team, self._workers())
            for k, task in enumerate(tasks)
            if isinstance(task.covariance, Part)
        }
        rest = [task for k, task in enumerate(tasks) if k not in large]
        results = iter(_solve_all(rest, self._options))
        return [large.get(k) or next(results) for k in range(len(tasks))]

    def _gather(self, run: Run) -> _Component:
        nodes = self._tree.order[run.places]
        penalty = self._inputs.penalty
        positions = self._inputs.positions[nodes]
        covariance = self._inputs.covariance
        if not may_be_sparse(run.size, self._options.solver):
            if not penalty.is_uniform:
                penalty = Penalty(weights=penalty.block(positions, positions))
            return _Component(covariance.subset(nodes), penalty, strong=None)
        return _Component(
            covariance=Part(covariance, nodes) if run.size >= _LARGE else covariance.subset(nodes),
            penalty=penalty_among(penalty, positions),
            strong=self._strong and self._strong.among(nodes, len(self._variances)),
        )

    def _task(
        self, run: Run, lambda_: float, variances: Array, component_ids: Array | None
    ) -> Task:
        is_pack = (
            component_ids is not None and component_ids[run.start] != component_ids[run.stop - 1]
        )
        return Task(
            covariance=self._components[run].covariance,
            strong=self._components[run].strong,
            penalty=self._components[run].penalty,
            lambda_=lambda_,
            last_lambda=self._last_lambda,
            variances=variances[run.places],
            component_ids=component_ids[run.places]
            if component_ids is not None and is_pack
            else None,
            warm=self._warm_start(run, lambda_, variances),
        )

    def _warm_start(self, run: Run, lambda_: float, variances: Array) -> WarmStart | None:
        """Put the last solution on this run together, from the runs that it then had."""
        first = bisect_right(self._solved, run.start, key=_STOP)
        overlapping = self._solved[first : bisect_left(self._solved, run.stop, key=_START)]
        if not overlapping:
            return None
        if overlapping[0].run == run:
            return overlapping[0].warm
        # A large run may never need a W, and the dense solver can make one from T.
        is_dense = all(old.warm.knots for old in overlapping) and (
            not may_be_sparse(run.size, self._options.solver)
            or (run.size < _LARGE and would_fit([run.size]))
        )
        knots: tuple[Knot, ...] = ()
        if is_dense:  # A large component's matrices may be in single precision.
            largest = max(overlapping, key=lambda old: old.run.size).warm.knots[0]
            last, guess = np.zeros((2, run.size, run.size), largest.W.dtype)
            knots = Knot(largest.lambda_, last), Knot(lambda_, guess)
        parts = []
        for old_run, old in overlapping:
            low = max(run.start, old_run.start)
            high = min(run.stop, old_run.stop)
            here = slice(low - run.start, high - run.start)
            there = slice(low - old_run.start, high - old_run.start)
            parts.append((here.start, old.T.within(there.start, there.stop)))
            if is_dense:
                last[here, here] = old.knots[0].W[there, there]
                old.extrapolated(lambda_).within(there).write_to(guess[here, here])
        return WarmStart(
            T=join(parts, 1 / variances[run.places]),
            knots=knots,
            too_dense_at=max(solved.warm.too_dense_at for solved in overlapping),
        )
