"""Solves a component in full matrices, by the solver that was asked for or whichever will do."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gmstats.gaussian.covariance import Whole
from gmstats.gaussian.precision import Precision
from gmstats.gaussian.solvers import bcd, proximal, sice
from gmstats.gaussian.solvers.block import Block, Iterate, invert, is_well_scaled, log_det
from gmstats.gaussian.solvers.start import cold_start, is_definite
from gmstats.gaussian.solvers.task import Answer, Result, SolverOptions, Task
from gmstats.gaussian.solvers.warm_start import Knot, WarmStart, next_knots
from gmstats.inputs.penalty import times
from gmstats.support.arrays import Array
from gmstats.support.parallel import Team

# These budgets apply when the caller gives no max_iter.
_BCD_SWEEPS = 10_000
_SICE_STEPS = 100_000
_PROXIMAL_STEPS = 200_000
# "auto" hands a block to "sice" when it has this many variables and this share of all pairs are
# edges. The crossover is measured by the `solvers` benchmark.
_SICE_SIZE = 100
_SICE_DENSITY = 0.5
_BRIEF_SICE_STEPS = 300  # if it needs more, the block is ill-conditioned, and "bcd" takes it back
_ROWS_SKIPPED = 16  # when the density of S is sampled
_SHRINK_OF_EDGES = 0.9  # a small step, so that an early stop keeps most of what it found
_ROUNDING_GAP = 1e-14  # no solver gets below this
# How far a warm start is expected to move: for one on the path, this share of the step in lambda.
_CHANGE_IN_STEPS = 0.2
_CHANGE_OF_A_GIVEN_START = 0.01


class _Guess(NamedTuple):
    """A start that need be neither feasible nor definite, and how far off it may be."""

    point: Iterate
    change: float


class _Attempt(NamedTuple):
    solve: Callable[[Block, Iterate, int], Iterate]
    default_budget: int
    largest_budget: float = np.inf

    def budget(self, max_iter: int | None, spent: int) -> int:
        return int(min(max_iter - spent if max_iter else self.default_budget, self.largest_budget))


def solve(task: Task, options: SolverOptions, team: Team) -> Result:
    """Form the component's matrices, and solve."""
    whole, S = _matrix(task)
    block = Block(S, _limits(task), options.control.tol, team)
    finish = None
    if not is_well_scaled(task.variances):
        found = _solve_as_correlations(block, _guess(task), options)
    elif task.may_defer and (swept := _sweep_only(block, task, options)):
        found = swept
        finish = partial(_finish, block._replace(team=Team(1)), swept, options)
    else:
        found = _solve_block(block, _guess(task), options)
    knots = next_knots(Knot(task.lambda_, found.W), task.warm, S, may_bend=task.may_defer)
    return Result(
        answer=finish or _answer(found),
        warm=WarmStart(found.T, knots),
        covariance=None if whole is task.covariance else whole,
    )


def _answer(found: Iterate) -> Answer:
    return Answer(
        T=found.T,
        loss=found.loss,
        penalty_value=found.penalty,
        log_det=found.log_det,
        gap=found.gap,
        n_iter=found.n_iter,
    )


def _starts_with_bcd(T: Precision, solver: str) -> bool:
    return solver == "bcd" or (solver == "auto" and not _is_dense(T))


def _sweep_only(block: Block, task: Task, options: SolverOptions) -> Iterate | None:
    """Return the settled sweeps from a warm start, without a certificate, if all goes smoothly."""
    warm = task.warm
    if warm is None or not warm.knots:
        return None
    if options.control.max_iter or not _starts_with_bcd(warm.T, options.solver):
        return None
    W = warm.extrapolated(task.lambda_)
    return bcd.sweep_until_settled(block, W, warm.T, _change(task, warm))


def _make_usable(block: Block, W: Array) -> None:
    """Clip a guess to the box. For a large one, the first sweep does that at no cost."""
    if W.dtype == float:
        block.clip(W)
    else:
        np.fill_diagonal(W, block.S.diagonal())


def _finish(block: Block, swept: Iterate, options: SolverOptions) -> Answer:
    """Certify the result of `_sweep_only`, and solve further if it falls short."""
    found = block.certify(swept.W, swept.T, swept.n_iter)
    if found.gap > block.tol:
        guess = _Guess(Iterate(swept.W.astype(float), swept.T), block.step_tol)
        found = _solve_block(block, guess, options)
        found = found._replace(n_iter=found.n_iter + swept.n_iter)
    return _answer(found)


def require_solution(task: Task, options: SolverOptions, team: Team) -> None:
    """Refuse a task whose box holds no positive definite matrix."""
    _, S = _matrix(task)
    block = Block(S, _limits(task), options.control.tol, team)
    cold_start(_as_correlations(block), options.is_semidefinite)


def _matrix(task: Task) -> tuple[Whole, Array]:
    """Return the covariance in full, and the matrix to be fitted, which may share its memory."""
    whole = task.covariance
    if not isinstance(whole, Whole):
        whole = Whole(whole.block(np.arange(len(task.variances))))
        np.fill_diagonal(whole.matrix, task.variances)
    S = whole.matrix
    if task.component_ids is not None:
        S = S * (
            task.component_ids[:, None] == task.component_ids
        )  # this keeps a pack's components apart
    elif not np.array_equal(S.diagonal(), task.variances):
        S = S.copy()
    if S is not whole.matrix:
        np.fill_diagonal(S, task.variances)
    return whole, S


def _limits(task: Task) -> Array:
    p = len(task.variances)
    penalty = task.penalty
    if penalty.is_uniform:
        return np.full((1, p), task.lambda_)
    if penalty.weights is not None and penalty.allowed is None and penalty.forbidden is None:
        return times(task.lambda_, penalty.weights)
    return times(task.lambda_, penalty.block(np.arange(p), np.arange(p)))


def _guess(task: Task) -> _Guess | None:
    warm = task.warm
    if warm is None:
        return None
    if not warm.knots:
        W, warm_log_det = invert(warm.T.toarray())
        is_usable = warm_log_det > -np.inf
        return _Guess(Iterate(W, warm.T), _CHANGE_OF_A_GIVEN_START) if is_usable else None
    W = warm.extrapolated(task.lambda_).toarray()
    return _Guess(Iterate(W, warm.T), _change(task, warm))


def _change(task: Task, warm: WarmStart) -> float:
    """Guess how far W will be off, on the scale of correlations. Any one variance will do."""
    step = warm.knots[0].lambda_ - task.lambda_
    return min(bcd.COLD_CHANGE, _CHANGE_IN_STEPS * step / task.variances[0])


def _as_correlations(block: Block) -> Block:
    root = np.sqrt(block.S.diagonal())
    scales = np.outer(root, root)
    with np.errstate(over="ignore"):
        return block._replace(S=block.S / scales, L=block.L / scales)


def _solve_as_correlations(block: Block, guess: _Guess | None, options: SolverOptions) -> Iterate:
    """Rescale, since the problem and its gap are the same on any scale but tolerances are not."""
    root = np.sqrt(block.S.diagonal())
    scales = np.outer(root, root)
    if guess is not None:
        guess = guess._replace(point=Iterate(guess.point.W / scales, guess.point.T.scaled(root)))
    found = _solve_block(_as_correlations(block), guess, options)
    log_volume = 2 * np.log(root).sum()
    return found._replace(
        W=found.W * scales,
        T=found.T.scaled(1 / root),
        loss=found.loss + log_volume,
        log_det=found.log_det - log_volume,
    )


def _is_dense(T: Precision) -> bool:
    p = len(T.diagonal)
    return p >= _SICE_SIZE and len(T.values) > _SICE_DENSITY * p * (p - 1) / 2


def _looks_dense(block: Block, start: Iterate) -> bool:
    """Tell the density from the lassos of a few columns, if there is no earlier solution."""
    if len(block.S) < _SICE_SIZE or len(start.T.values):
        return False
    is_outside = np.abs(block.S[::_ROWS_SKIPPED]) > block.L[::_ROWS_SKIPPED]
    return is_outside.mean() >= _SICE_DENSITY and bcd.sample_density(block, start) > _SICE_DENSITY


def _plan(solver: str, block: Block, start: Iterate) -> list[_Attempt]:
    """List the attempts to make, until one converges."""
    plans = {
        "bcd": [
            _Attempt(bcd.solve, _BCD_SWEEPS),
            _Attempt(partial(bcd.solve, careful=True), _BCD_SWEEPS),
        ],
        "sice": [_Attempt(sice.solve, _SICE_STEPS)],
        "proximal": [_Attempt(proximal.solve, _PROXIMAL_STEPS)],
    }
    if solver != "auto":
        return plans[solver]
    plan = [*plans["bcd"], *plans["sice"], *plans["proximal"]]
    if _is_dense(start.T) or _looks_dense(block, start):
        plan.insert(0, _Attempt(sice.solve, _SICE_STEPS, largest_budget=_BRIEF_SICE_STEPS))
    return plan


def _solve_block(block: Block, guess: _Guess | None, options: SolverOptions) -> Iterate:
    solver = options.solver
    max_iter = options.control.max_iter
    results = []
    if guess is not None:
        _make_usable(block, guess.point.W)
        if _starts_with_bcd(guess.point.T, solver):
            # Nearly always the guess is definite, and trying it costs less than checking it.
            result = bcd.solve(block, guess.point, max_iter or _BCD_SWEEPS, guess.change)
            if result.gap <= block.tol:
                return result
            results.append(result)
        W = block.clip(guess.point.W.astype(float, copy=False))
        guess = guess._replace(point=guess.point._replace(W=W))
    if guess is not None and is_definite(guess.point.W):
        safe_start = guess.point
    else:
        safe_start = cold_start(block, options.is_semidefinite)
    # Without a penalty T is the inverse of S. One entry of L nearly always rules that out cheaply.
    if block.L[0, -1] == 0 and not block.limits().any():
        inverse, _ = invert(block.S)
        return block.certify(block.S, Precision.of_matrix(inverse), n_iter=1)

    start = safe_start
    for attempt in _plan(solver, block, start):
        budget = attempt.budget(max_iter, spent=sum(result.n_iter for result in results))
        if budget < 1:
            break
        result = attempt.solve(block, start, budget)
        results.append(result)
        if result.gap <= max(block.tol, _ROUNDING_GAP):
            break
        W = block.clip(result.W.astype(float, copy=False))
        start = Iterate(W, result.T) if is_definite(W) else safe_start
    best = min(results, key=lambda result: (result.gap, result.loss))
    if best.gap == np.inf:
        best = _make_definite(block, best.T, [best.W, safe_start.W])
    return best._replace(n_iter=sum(result.n_iter for result in results))


def _make_definite(block: Block, T: Precision, duals: list[Array]) -> Iterate:
    """Shrink the edges of a fit that was stopped early until it is a precision matrix."""
    if not (T.diagonal > 0).all() or not np.isfinite(T.toarray()).all():
        T = Precision.of_diagonal(1 / block.S.diagonal())
    while log_det(T.toarray()) == -np.inf:
        T = T._replace(values=_SHRINK_OF_EDGES * T.values)
    return min((block.certify(W, T, n_iter=0) for W in duals), key=lambda result: result.gap)
