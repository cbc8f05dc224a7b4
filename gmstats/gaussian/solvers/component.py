"""Solves one block with the solver that was asked for, or with whichever will do."""

from typing import NamedTuple

import numpy as np

from gmstats.core.problem import Control
from gmstats.gaussian.solvers import bcd, proximal, sice
from gmstats.gaussian.solvers.block import (
    Block,
    Iterate,
    Precision,
    invert,
    is_well_scaled,
    log_det,
)
from gmstats.gaussian.solvers.start import cold_start, is_definite, shrink
from gmstats.support.arrays import Array
from gmstats.support.parallel import Team

SOLVERS = ("auto", "bcd", "sice", "proximal")
_DEFAULT_ITERATIONS = {"bcd": 10_000, "sice": 100_000, "proximal": 200_000}
# "auto" hands a block to "sice" when it has this many variables and this share of all pairs are
# edges. The crossover is measured by the `solvers` benchmark.
_SICE_SIZE, _SICE_DENSITY = 100, 0.5
_SICE_STEPS = 300  # if it needs more, the block is ill-conditioned, and "bcd" takes it back
_SLOW_CHECK, _UNCHECKED_SWEEPS = 100, 30  # variables, and how far to go without the check


class Settings(NamedTuple):
    solver: str
    is_semidefinite: bool
    control: Control


class Task(NamedTuple):
    """All that a worker needs for one block."""

    S: Array
    L: Array
    guess: Iterate | None  # not necessarily feasible or definite
    change: float  # how far off the guess may be


def solve_block(task: Task, settings: Settings, team: Team) -> Iterate:
    variances = task.S.diagonal()
    if is_well_scaled(variances):
        return _solve(
            Block(task.S, task.L, settings.control.tol, team), task.guess, task.change, settings
        )
    # The problem and its gap are the same in any units, but the solvers' tolerances are not.
    root = np.sqrt(variances)
    units = np.outer(root, root)
    guess = task.guess and Iterate(task.guess.W / units, task.guess.T.scaled(root))
    with np.errstate(over="ignore"):
        block = Block(task.S / units, task.L / units, settings.control.tol, team)
    result = _solve(block, guess, task.change, settings)
    volume = 2 * np.log(root).sum()
    result = result._replace(loss=result.loss + volume, log_det=result.log_det - volume)
    return result._replace(W=result.W * units, T=result.T.scaled(1 / root))


def _is_dense(T: Precision) -> bool:
    p = len(T.diagonal)
    return p >= _SICE_SIZE and len(T.values) > _SICE_DENSITY * p * (p - 1) / 2


def _looks_dense(block: Block, start: Iterate) -> bool:
    """Without an earlier solution to go by, the lassos of a few columns tell the density."""
    if len(block.S) < _SICE_SIZE or len(start.T.values):
        return False
    if (np.abs(block.S[::16]) > block.L[::16]).mean() < _SICE_DENSITY:
        return False
    return bcd.sample_density(block, start) > _SICE_DENSITY


def _try_unchecked(block: Block, solver: str, max_iter: int) -> Iterate | None:
    """A matrix that was given is nearly always semidefinite, and the check would cost as much as
    a sparse fit's sweeps. The certificate does not rest on it."""
    if solver not in ("auto", "bcd") or len(block.S) < _SLOW_CHECK:
        return None
    start, is_enough = shrink(block)
    if not is_enough or (solver == "auto" and _looks_dense(block, start)):
        return None
    return bcd.solve(block, start, min(max_iter, _UNCHECKED_SWEEPS))


def _solve(block: Block, guess: Iterate | None, change: float, settings: Settings) -> Iterate:
    solver, max_iter, spent = settings.solver, settings.control.max_iter, 0

    def budget(name: str) -> int:
        return max_iter - spent if max_iter else _DEFAULT_ITERATIONS[name]

    results = []
    if guess is not None:
        block.clip(guess.W)
        if solver == "bcd" or (solver == "auto" and not _is_dense(guess.T)):
            # Nearly always the guess is definite, and trying it costs less than checking it.
            result = bcd.solve(block, guess, budget("bcd"), change)
            if result.gap <= block.tol:
                return result
            results, spent = [result], result.n_iter
    elif not settings.is_semidefinite and (tried := _try_unchecked(block, solver, budget("bcd"))):
        if tried.gap <= block.tol and tried.n_iter < _UNCHECKED_SWEEPS:
            return tried
        results, spent = [tried], tried.n_iter
        guess = Iterate(block.clip(tried.W), tried.T) if tried.gap < np.inf else None
    if guess is None or not is_definite(guess.W):
        guess = cold_start(block, settings.is_semidefinite)
    if block.L[0, -1] == 0 and not block.limits().any():
        return block.certify(block.S, Precision.of_matrix(invert(block.S)[0]), 1)

    start = guess
    is_dense = solver == "auto" and (_is_dense(start.T) or _looks_dense(block, start))
    plans = {
        "auto": ["brief sice"] * is_dense + ["bcd", "careful bcd", "sice", "proximal"],
        "bcd": ["bcd", "careful bcd"],
    }
    for attempt in plans.get(solver, [solver]):
        limit = budget(attempt.split()[-1])
        if limit < 1:
            break
        if attempt.endswith("bcd"):
            result = bcd.solve(block, start, limit, careful=attempt != "bcd")
        elif attempt == "proximal":
            result = proximal.solve(block, start, limit)
        else:
            result = sice.solve(
                block, start, limit if attempt == "sice" else min(limit, _SICE_STEPS)
            )
        spent += result.n_iter
        results.append(result)
        if result.gap <= max(block.tol, 1e-14):  # no other solver gets past rounding error
            break
        start = Iterate(result.W, result.T) if is_definite(block.clip(result.W)) else guess
    best = min(results, key=lambda result: (result.gap, result.loss))
    if best.gap == np.inf:
        best = _make_definite(block, best.T, [best.W, guess.W])
    return best._replace(n_iter=spent)


def _make_definite(block: Block, T: Precision, duals: list[Array]) -> Iterate:
    """Shrink the edges of a fit that was stopped early until it is a precision matrix."""
    if not (T.diagonal > 0).all() or not np.isfinite(T.toarray()).all():
        T = Precision.of_diagonal(1 / block.S.diagonal())
    while log_det(T.toarray()) == -np.inf:
        T = T._replace(values=0.9 * T.values)
    return min((block.certify(W, T, 0) for W in duals), key=lambda result: result.gap)
