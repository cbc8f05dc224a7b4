"""A small network's path from one call of a kernel, since Python would take longer than it does."""

from typing import NamedTuple

import numpy as np

from gmstats.core.problem import Control
from gmstats.gaussian.precision import Precision
from gmstats.gaussian.solvers.block import is_well_scaled
from gmstats.gaussian.solvers.kernels import _small
from gmstats.gaussian.solvers.solution import Solution
from gmstats.gaussian.solvers.task import Inputs, step_tolerance
from gmstats.support.arrays import Array

_MOST_WORK = 500_000  # lambdas times p squared in one call, which cannot be interrupted
_FEWEST_LAMBDAS = 3  # the kernel gains by extrapolating from the last two


class SmallPath(NamedTuple):
    """The edges at all the lambdas, one after another, and an entry of the rest for each lambda."""

    rows: Array
    columns: Array
    values: Array
    starts: Array  # of each lambda's edges
    sizes: Array
    diagonals: Array
    lambdas: Array
    losses: Array
    log_dets: Array
    objectives: Array
    gaps: Array
    n_sweeps: Array

    def solution(self, k: int) -> Solution:
        start = self.starts.item(k)
        edges = slice(start, start + self.sizes.item(k))
        T = Precision(self.rows[edges], self.columns[edges], self.values[edges], self.diagonals[k])
        return Solution(
            lambda_=self.lambdas.item(k),
            T=T,
            loss=self.losses.item(k),
            log_det=self.log_dets.item(k),
            objective=self.objectives.item(k),
            gap=self.gaps.item(k),
            n_iter=self.n_sweeps.item(k),
        )


def solve_path(inputs: Inputs, lambdas: Array, control: Control) -> SmallPath | None:
    """Solve the first of the falling lambdas, for as long as each is quickly certified."""
    p = len(inputs.positions)
    lambdas = lambdas[lambdas > 0][: _MOST_WORK // max(1, p) ** 2]
    if not 2 <= p <= _small.LARGEST or len(lambdas) < _FEWEST_LAMBDAS:
        return None
    S = inputs.covariance.block(np.arange(p))
    if not is_well_scaled(S.diagonal()):
        return None
    penalty_weights = inputs.penalty.block(inputs.positions, inputs.positions)
    np.fill_diagonal(penalty_weights, inputs.diagonal_weights)
    fields = _small.solve_path(
        S,
        penalty_weights,
        lambdas,
        tau=inputs.tau,
        tol=control.tol,
        step_tol=step_tolerance(control.tol),
        max_sweeps=min(control.max_iter or _small.MOST_SWEEPS, _small.MOST_SWEEPS),
    )
    return SmallPath(**fields) if len(fields["lambdas"]) else None
