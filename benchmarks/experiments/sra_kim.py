"""Sra and Kim (2011), section 4: do their steps close the duality gap sooner than backtracking?"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import gmstats as gm
from gmstats.gaussian.precision import Precision
from gmstats.gaussian.solvers import block as algebra
from gmstats.gaussian.solvers import sice
from gmstats.gaussian.solvers.block import Block, Iterate
from gmstats.gaussian.solvers.start import cold_start
from gmstats.support.parallel import Team, serial_blas

import harness
from experiments import reporting
from experiments.reporting import Timing

LAMBDA = 0.01
NOISE = 0.15
LEAST_EIGENVALUE = 1e-4
GAPS = [1e-2, 1e-5, 1e-8]
MOST_STEPS = 400
N_REPLICATES = 10

Solver = Callable[[Block, Iterate, int], Iterate]


def noisy_covariance(p: int, seed: int) -> Any:
    """Invert a sparse matrix, add uniform noise, and shift the spectrum to just above zero."""
    noise = np.random.default_rng(seed).uniform(-NOISE, NOISE, (p, p))
    S = gm.simulate.gaussian("random", p, seed=seed).covariance.to_numpy() + (noise + noise.T) / 2
    return S + (LEAST_EIGENVALUE - min(0, np.linalg.eigvalsh(S)[0])) * np.eye(p)


def projected_gradient(block: Block, start: Iterate, max_iter: int) -> Iterate:
    """Run the paper's closest rival: backtracking from the best step of a second-order model."""
    L = block.limits()
    U = start.W - block.S
    T, log_det = algebra.invert(start.W)
    for _ in range(max_iter):
        direction = T * (np.copysign(L, T) != U)
        turned = T @ direction
        step = np.vdot(direction, direction) / np.vdot(turned, turned.T)
        while True:
            new_U = np.clip(U + step * direction, -L, L)
            new_T, new_log_det = algebra.invert(block.S + new_U)
            if new_log_det >= log_det - 1e-14 * abs(log_det):
                break
            step /= 2
        U = new_U
        T = new_T
        log_det = new_log_det
    return block.certify(block.S + U, Precision.of_matrix(T * (np.copysign(L, T) == U)), max_iter)


SOLVERS: dict[str, Solver] = {"SICE": sice.solve, "Projected gradient": projected_gradient}


def runs(solver: Solver, S: Any, growth: float) -> Iterator[tuple[Callable[[], Iterate], Iterate]]:
    """Yield ever longer runs from one start, each with its result, until the last gap is met."""
    block = Block(S, np.full((1, len(S)), LAMBDA), tol=1e-14, team=Team(1))
    start = cold_start(block, is_semidefinite=True)
    n_steps = 1
    while n_steps <= MOST_STEPS:
        run = partial(solver, block, start, n_steps)
        result = run()
        yield run, result
        if result.gap <= GAPS[-1]:
            return
        n_steps = max(n_steps + 1, int(growth * n_steps))


def count_inversions(solver: Solver, S: Any) -> pd.Series:
    """Return the least gap so far by the number of inversions, which are most of the work."""
    gaps = {}
    counter = mock.Mock(wraps=algebra.invert)
    with mock.patch.object(sice, "invert", counter), mock.patch.object(algebra, "invert", counter):
        for _, result in runs(solver, S, growth=1.1):
            gaps[counter.call_count] = result.gap
            counter.reset_mock()
    return pd.Series(gaps).sort_index().cummin()


def first_to_reach(gaps: pd.Series, goal: float) -> float:
    return gaps.index[gaps <= goal].min()


def timings() -> Iterator[Timing]:
    """Draw the paper's Figure 1, and time the run that first reaches the tightest gap."""
    figure, grid = reporting.panels(1, 2, sharey=True)
    for p, ax in zip((200, 600), grid):
        matrices = [noisy_covariance(p, seed) for seed in range(3)]
        cells = []
        for number, (name, solver) in enumerate(SOLVERS.items()):
            with serial_blas:
                series = [list(runs(solver, S, growth=1.3)) for S in matrices]
                times = [harness.timed(run, 0.05)[0] for run, _ in series[0]]
                cells.append(reporting.seconds(of_matrix[-1][0] for of_matrix in series))
            gaps = [result.gap for _, result in series[0]]
            reporting.line(ax, times, gaps, number, name, marker=".")
        ax.set(title=f"p = {p}", xlabel="Seconds", yscale="log")
        options = {"lambdas": LAMBDA, "standardize": False, "tol": GAPS[-1], "n_jobs": 1}
        default = reporting.seconds(partial(gm.fit_glasso, cov=S, **options) for S in matrices)
        yield Timing(f"SICE, p = {p}", cells[0], f"{cells[1]}, projected gradient", default)
    grid[0].set_ylabel("Duality gap")
    reporting.save(figure, "sra_kim_times")


def main() -> None:
    sizes = (100, 200)
    figure, grid = reporting.panels(1, len(sizes), sharey=True)
    rows = []
    for (p, ax), (number, name) in product(zip(sizes, grid), enumerate(SOLVERS)):
        matrices = [noisy_covariance(p, seed) for seed in range(N_REPLICATES)]
        with serial_blas:
            curves = [count_inversions(SOLVERS[name], S) for S in matrices]
        for gaps in curves:
            reporting.line(ax, gaps.index, gaps, number, name, alpha=0.6, lw=1)
        ax.set(title=f"p = {p}", xlabel="Matrix inversions", yscale="log", ylim=(1e-9, None))
        needed = [[first_to_reach(gaps, goal) for gaps in curves] for goal in GAPS]
        rows.append([p, name, *(reporting.with_error(counts, 1) for counts in needed)])
    grid[0].set_ylabel("Duality gap")
    reporting.save(figure, "sra_kim_gap")
    harness.table("Inversions to reach a gap", "p | Method | 1e-2 | 1e-5 | 1e-8", rows)
