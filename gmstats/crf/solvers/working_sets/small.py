"""The first steps of a small smooth regression, which the kernel of the lasso takes."""

import numpy as np

from gmstats.crf.objective.penalised import Objective, Result
from gmstats.crf.solvers.working_sets._descent import Descent
from gmstats.crf.solvers.working_sets.losses import dense_rows
from gmstats.support.arrays import Array

# Up to this much work in an evaluation, as likelihood.py counts it, the kernel's steps are so much
# quicker than Python's that they make up for their plainer preconditioner.
_SMALL_WORK = 100_000
_CAPACITY = 32
_MOST_STEPS = 200  # They cost about what a whole fit by lbfgs.py does.


def descend(objective: Objective, theta: Array, tol: float, max_iter: int) -> Result | None:
    """Step towards the minimum, which is nearly always reached; None if the problem is not small.

    An unpenalised fit may have no minimum, and is left alone unless it has only intercepts.
    """
    likelihood = objective.likelihood
    is_bounded = likelihood.matrix.n_columns == 1 or objective.ridge.any()
    free = np.flatnonzero(objective.scale)
    if likelihood.work > _SMALL_WORK or not (is_bounded and len(free)):
        return None
    if (rows := dense_rows(likelihood)) is None:
        return None
    loss, gradient = likelihood(theta)
    start = loss + objective.penalty(theta)
    descent = Descent(_CAPACITY)
    rows.track(free)
    descent.track(free)
    descent.start(theta, loss, gradient, objective.ridge, np.zeros(len(theta)), objective.scale)
    steps = descent.advance(rows, None, tol, min(max_iter, _MOST_STEPS), objective.rounding(start))
    theta = np.zeros(len(theta))
    theta[free] = descent.weights
    return Result(theta, [start, *steps], optimality=np.inf, n_iter=len(steps))
