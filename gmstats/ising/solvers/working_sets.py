"""The choice of the coefficients that a step may change."""

import numpy as np

from gmstats.support.arrays import Array

# A pair whose gradient has reached this share of its penalty joins, so that a Hessian lasts longer.
_NEARLY = 0.6
# In a sparse network that can admit far more pairs than there are edges. Then this share is asked.
_VERY_NEARLY = 0.8
_MOST_NEAR_PAIRS_AN_EDGE = 3
# A node's working set may double, or gain this many, which keeps a cold start's Hessians small.
_FEWEST_NEWCOMERS = 32


def widen(coef: Array, pull: Array, penalty: Array, is_symmetric: bool) -> Array:
    """Return a mask of the support, the intercepts, and the pairs that press hardest to enter.

    `pull` is the absolute gradient.
    """
    working = coef != 0
    is_new = ~working & (pull > _NEARLY * penalty)
    if np.count_nonzero(is_new) > _MOST_NEAR_PAIRS_AN_EDGE * np.count_nonzero(working):
        is_new &= pull > _VERY_NEARLY * penalty
    most = max(_FEWEST_NEWCOMERS, int(working.sum(axis=1).max()))
    if is_new.sum(axis=1).max() > most:
        excess = np.where(is_new, pull - penalty, -np.inf)
        is_new &= excess >= np.partition(excess, -most, axis=1)[:, -most, None]
    working |= is_new
    working[:, -1] = True
    if is_symmetric:
        working[:, :-1] |= working[:, :-1].T
    return working
