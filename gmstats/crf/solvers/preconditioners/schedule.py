"""Which preconditioner L-BFGS takes, and when it takes a new one."""

from typing import NamedTuple

import numpy as np

from gmstats.crf.objective.likelihood import Likelihood
from gmstats.crf.objective.penalised import Objective
from gmstats.crf.solvers.preconditioners import inverses, kinds, sampled_hessian
from gmstats.crf.solvers.preconditioners.preconditioner import Preconditioner
from gmstats.support.arrays import Array

_MOST_SHARED_COLUMNS = 2500  # A whole block of this many takes 50 MB, and is read every iteration.


class _Pace(NamedTuple):
    """A preconditioner made at iteration n is renewed after iteration growth * n + gap."""

    growth: int
    gap: int

    def after(self, n_spent: int) -> int:
        return self.growth * n_spent + self.gap


# A renewal loses the solver's secants, so the better the kind, the sooner one pays.
_SAMPLED_HESSIAN_PACE = _Pace(growth=2, gap=3)
_DENSE_HEAD_PACE = _Pace(growth=4, gap=3)
_LATE_PACE = _Pace(growth=30, gap=-20)  # From the first iteration this gives 10, and then 310.
# The variances move most in these first iterations. Later the secants are worth more than a block.
_EARLY = 20


class Renewal(NamedTuple):
    preconditioner: Preconditioner
    renew_at: int  # the iteration after which to ask again


def renew(objective: Objective, theta: Array, n_spent: int) -> Renewal:
    """Return the best kind for iteration `n_spent`, counted from 1, and when to ask again."""
    sampled_size = sampled_hessian.affordable_size(objective.likelihood)
    price = _price_of_shared_block(objective.likelihood)
    # A large shared block may be of no use, so it waits until the solver has spent what it costs.
    has_paid = n_spent >= price
    chosen = _choose(
        objective, is_cold=not theta.any(), sampled_size=sampled_size, has_paid=has_paid
    )

    # The early iterations last long enough for a shared block to be renewed.
    is_early = n_spent < (_EARLY if price == np.inf else _EARLY + 2 * price)
    if sampled_size:
        pace = _SAMPLED_HESSIAN_PACE
    elif len(chosen.head_at) and is_early:
        pace = _DENSE_HEAD_PACE
    else:
        pace = _LATE_PACE
    renew_at = pace.after(n_spent)
    return Renewal(chosen, renew_at if has_paid else int(min(renew_at, price)))


def _choose(
    objective: Objective, *, is_cold: bool, sampled_size: int, has_paid: bool
) -> Preconditioner:
    """At a cold start all labels are equally likely, so a sample says little, and blocks agree."""
    matrix = objective.likelihood.matrix
    has_blocks = kinds.has_blocks_by_state(objective.likelihood)
    if sampled_size and not is_cold and objective.is_free.any():
        return kinds.by_sampled_hessian(objective, sampled_size)
    if has_paid or (is_cold and has_blocks and not matrix.sparse.nnz):
        return kinds.shared_by_states(objective, is_whole=True)
    if matrix.n_dense > 1 and not has_blocks:
        return kinds.shared_by_states(objective, is_whole=False)
    return kinds.by_state(objective)


def _price_of_shared_block(likelihood: Likelihood) -> float:
    """Return what a whole shared block costs in iterations, or infinity where it does not apply."""
    n_rows, n_dense = likelihood.matrix.dense.shape
    if kinds.has_blocks_by_state(likelihood) or not 1 < n_dense <= _MOST_SHARED_COLUMNS:
        return np.inf
    return inverses.work_of_whole(n_rows, n_dense) / likelihood.iteration_work
