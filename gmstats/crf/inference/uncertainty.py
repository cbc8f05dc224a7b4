"""Standard errors of an unpenalised fit, and the signs that it has no finite optimum."""

from typing import NamedTuple

import numpy as np

from gmstats.crf.objective.penalised import Objective
from gmstats.crf.training.basis import Basis
from gmstats.support.arrays import Array
from gmstats.support.parallel import checkpoint

MOST_WEIGHTS = 1500
_STEP = 1e-4  # of central differences in the standardised weights
_FLAT = 1e-10


class Uncertainty(NamedTuple):
    std_errors: Array  # in the user's order; NaN where there is none
    runaway: Array  # the weights that go to infinity, worst first
    is_identified: bool


def _free_directions(objective: Objective, theta: Array) -> tuple[Array, Array]:
    """The weights off their bounds, and a basis of the moves that binding constraints allow."""
    from scipy.linalg import null_space

    is_free = objective.scale > 0
    if objective.box is not None:
        is_free &= (theta > objective.box[0]) & (theta < objective.box[1])
    free = np.flatnonzero(is_free)
    if objective.linear is not None and len(free):
        columns, matrix, low, high = objective.linear
        level = matrix @ theta[columns]
        binds = np.minimum(level - low, high - level) < 1e-9
        rows = np.zeros((binds.sum(), len(theta)))
        rows[:, columns] = matrix[binds]
        if binds.any():
            return free, null_space(rows[:, free])
    return free, np.eye(len(free))


def _hessian(objective: Objective, theta: Array, free: Array) -> Array:
    hessian = np.empty((len(free), len(free)))
    for row, position in zip(hessian, free):
        checkpoint()
        step = np.zeros(len(theta))
        step[position] = _STEP
        row[:] = (objective.likelihood(theta + step)[1] - objective.likelihood(theta - step)[1])[
            free
        ]
    return (hessian + hessian.T) / (4 * _STEP)


def assess(objective: Objective, theta: Array, basis: Basis, n_units: float) -> Uncertainty:
    """At a finite optimum Newton's next step is tiny. Under separation it never shrinks: the loss
    falls like exp(-margin), for which the step is one unit of margin wherever it starts."""
    likelihood, errors = objective.likelihood, np.full(len(theta), np.nan)
    free, directions = _free_directions(objective, theta)
    if not directions.size:
        return Uncertainty(errors, free[:0], True)
    values, vectors = np.linalg.eigh(directions.T @ _hessian(objective, theta, free) @ directions)
    values, vectors = values / likelihood.rows_in_a_unit, directions @ vectors
    is_flat = values < _FLAT
    slopes = likelihood(theta)[1][free] @ vectors / likelihood.rows_in_a_unit
    step = np.zeros(len(theta))
    step[free] = -vectors @ (slopes / np.maximum(values, 1e-14) * (values > 1e-13))
    # Far enough out there is no slope left to measure, only a large move in a flat direction.
    drift = vectors[:, is_flat] @ (theta[free] @ vectors[:, is_flat])
    step[free] += drift * (
        np.abs(drift).max() > 8
        and values.min() < _FLAT
        and _is_one_way(objective, theta, free, drift)
    )
    unary, pairs = likelihood.split(step)
    moves = likelihood.scores(unary, slice(0, len(likelihood.labels)), is_direction=True)
    if max(np.abs(moves).max(), np.abs(pairs).max(initial=0)) > 0.25:
        sizes = np.abs(basis.restore(step))
        worst = np.argsort(-sizes, kind="stable")
        return Uncertainty(errors, worst[sizes[worst] > 0.3 * sizes.max()], True)
    if is_flat.any():
        return Uncertainty(errors, free[:0], False)
    roots = np.zeros((len(values), len(theta)))
    roots[:, free] = (vectors / np.sqrt(values * likelihood.rows_in_a_unit * n_units)).T
    roots[np.abs(roots) < 1e-14] = 0
    errors = np.linalg.norm([basis.to_user(root) for root in roots], axis=0)
    return Uncertainty(np.where(errors > 0, errors, np.nan), free[:0], True)


def _is_one_way(objective: Objective, theta: Array, free: Array, drift: Array) -> bool:
    """Whether undoing the drift costs likelihood, as it would not if merely unidentified."""
    undone = theta.copy()
    undone[free] -= drift
    return objective.likelihood(undone)[0] > objective.likelihood(theta)[0] + 1e-6
