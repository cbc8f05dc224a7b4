"""What the sparse solver would cost in time and memory, and the refusal of too much fill."""

import numpy as np

from gmstats.gaussian.cholesky.structure import Analysis
from gmstats.gaussian.screening.pairs import StrongPairs
from gmstats.support import limits
from gmstats.support.errors import OutOfReach

# Costs are counted in operations of a sparse factorisation. They need only be right to a
# factor of two, since near the crossover either solver will do. The `connected` benchmark shows it.
_STEP_PER_OPERATION = 3.0  # a step takes a factorisation, and an inverse that costs two more
_STEP_PER_UNKNOWN = 2500.0  # the vector arithmetic of a step
_STEP_OVERHEAD = 3e6
_DENSE_PER_ENTRY = 700.0  # all the sweeps of one lambda
_DENSE_PER_CUBE = 0.15  # the two factorisations of its certificate
# Columns this long are eliminated by large matrix products, at a quarter of the usual cost.
_LONG_COLUMN = 500
_LONG_COLUMN_SHARE = 0.25
_STEPS_OF_A_TREE = 30
_MOST_TIMES_A_TREE = 2  # With more pairs than a tree has, it takes more rounds to find the edges.
STEPS_IN_A_ROUND = 5  # what its ordering and its check are worth

_FACTORS_HELD = 3  # the present one, and a trial or the inverse, with their patterns to spare
_BYTES_PER_UNKNOWN = 500  # the secants, and the other vectors of a step
_SAFETY = 2  # the edges of a solution are not quite those of the thresholded graph


def factor_cost(analysis: Analysis) -> float:
    counts = analysis.column_counts.astype(float)
    return float(np.where(counts < _LONG_COLUMN, 1, _LONG_COLUMN_SHARE) @ counts**2)


def step_cost(n_unknowns: float, work: float = 0.0) -> float:
    return _STEP_PER_OPERATION * work + _STEP_PER_UNKNOWN * n_unknowns + _STEP_OVERHEAD


def least_cost(p: int, n_linked: float) -> float:
    """Return what a whole solve would cost if there were no fill."""
    n_steps = _STEPS_OF_A_TREE * float(np.clip(n_linked / p, 1, _MOST_TIMES_A_TREE))
    return n_steps * step_cost(p + n_linked)


def dense_cost(p: int) -> float:
    return _DENSE_PER_ENTRY * float(p) ** 2 + _DENSE_PER_CUBE * float(p) ** 3


def bytes_needed(analysis: Analysis, n_pairs: int) -> float:
    return _FACTORS_HELD * analysis.n_bytes + _BYTES_PER_UNKNOWN * (len(analysis.places) + n_pairs)


def _fits(analysis: Analysis, n_bytes: float) -> bool:
    is_short = analysis.column_counts.max() <= limits.DENSE_VARIABLES
    return bool(is_short) and limits.fits_in_memory(n_bytes)


def require_memory_for(
    analysis: Analysis, n_pairs: int, strong: StrongPairs, lambda_: float
) -> None:
    """Refuse a factor that would not fit, before it is allocated, and name a lambda that would."""
    needed = bytes_needed(analysis, n_pairs)
    if _fits(analysis, needed):
        return
    p = len(analysis.places)
    cause = (
        f"the fit would need at least {needed / 1e9:,.1f} GB of memory, and "
        f"{limits.free_memory() / 1e9:,.1f} GB is free"
    )
    if limits.fits_in_memory(needed):
        cause = f"its factor would have a full block of over {limits.DENSE_VARIABLES:,} variables"
    enough = _lambda_that_fits(strong.above(max(lambda_, strong.floor)), p, n_pairs // 2)
    remedy = "Leave fewer pairs unpenalised, or allow fewer in graph=."
    if enough < np.inf:
        remedy = f"At lambda {enough * 1.0001:.5g} or above it is sparse enough to fit."
    raise OutOfReach(f"A component of {p:,} variables is too large and dense: {cause}. {remedy}")


def _lambda_that_fits(strong: StrongPairs, p: int, most_pairs: int) -> float:
    """Halve the graph of the strongest pairs until its factor fits with memory to spare."""
    n_pairs = min(most_pairs, len(strong.strengths) // 2)
    while n_pairs:
        graph = strong.above(strong.strengths[n_pairs])
        analysis = Analysis.of(p, graph.rows, graph.columns)
        if _fits(analysis, _SAFETY * bytes_needed(analysis, n_pairs)):
            break
        n_pairs //= 2
    return float(strong.strengths[n_pairs]) if len(strong.strengths) else np.inf
