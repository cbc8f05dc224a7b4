"""The preconditioners of smooth fits, damped for a lasso and cut down to a working set."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gmstats.crf.objective.penalised import Objective
from gmstats.crf.solvers.preconditioners import kinds, sampled_hessian
from gmstats.support.arrays import Array

# Where intercepts, levels and labels cancel, the loss is flat, and an undamped step is so long that
# it is cut off at zero and spoiled. So a weight gains the curvature DAMPING * lasso / (|weight| +
# NEARNESS). On two tagged corpora that more than halves the evaluations.
DAMPING = 5.0
NEARNESS = 0.02
# Damped weights do not overshoot together, so they take longer steps than those of a smooth fit.
_SHARE_OUTSIDE_THE_HEAD = 1.0
# Renewal loses no secants here, so it comes often.
_RENEWAL_GROWTH = 1.5
_RENEWAL_GAP = 3


class Metric:
    """The preconditioner of one solve."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self.renew_at = 0

    def renew(self, theta: Array, moving: Array, n_iter: int) -> None:
        """Make it anew. Theta must be where the likelihood was last evaluated."""
        objective = self._objective
        assert objective.lasso is not None
        damping = DAMPING * objective.lasso / (np.abs(theta) + NEARNESS)
        damped = replace(objective, ridge=objective.ridge + damping)
        size = sampled_hessian.affordable_size(objective.likelihood)
        if size:
            self._whole = kinds.by_sampled_hessian(damped, size, moving, _SHARE_OUTSIDE_THE_HEAD)
        else:
            self._whole = kinds.diagonal(damped)
        self.renew_at = int(_RENEWAL_GROWTH * n_iter) + _RENEWAL_GAP

    def among(self, positions: Array) -> Callable[[Array], None]:
        """Return the product in place, for vectors of the weights at these positions."""
        whole = self._whole
        inverse = whole.inverse[positions]
        places = np.minimum(positions.searchsorted(whole.head_at), len(positions) - 1)
        is_working = positions[places] == whole.head_at
        places = places[is_working]

        def multiply(vector: Array) -> None:
            head = np.zeros(len(is_working))
            head[is_working] = vector[places]
            vector *= inverse
            vector[places] = whole.solve_head(head)[is_working]

        return multiply
