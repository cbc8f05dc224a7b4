"""Small quadratic programmes in a box (Nocedal and Wright 2006, Algorithm 16.3).

SciPy's bounded least squares would need a factor of the matrix, which here is often singular.
"""

import numpy as np

from gmstats.crf.objective.penalised import Box
from gmstats.support.arrays import Array

_DAMPING = 1e-13  # Added to a unit diagonal, it lets redundant constraints be solved for.
_ROUNDING = 1e-14  # A gradient this small, relative to its terms, counts as zero.
# The method ends in a few rounds for each variable, unless rounding error makes it cycle.
_ROUNDS_A_VARIABLE = 20


def solve_box_qp(matrix: Array, linear: Array, box: Box) -> Array:
    """Return the x that minimises x @ matrix @ x / 2 - linear @ x, in a box that holds zero.

    A variable that ends on a bound equals it exactly, so that callers can test for that.
    """
    root = np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
    scaled = Box(box.low * root, box.high * root)
    unit_matrix = matrix / np.outer(root, root) + _DAMPING * np.eye(len(root))
    x = _active_set_method(unit_matrix, linear / root, scaled)
    return np.select([x <= scaled.low, x >= scaled.high], [box.low, box.high], x / root)


def _active_set_method(matrix: Array, linear: Array, box: Box) -> Array:
    """From zero, release the held variable with most to gain, until none has any."""
    x = np.zeros(len(linear))
    is_released = np.zeros(len(linear), bool)
    for _ in range(_ROUNDS_A_VARIABLE * (len(x) + 1)):
        push = linear - matrix @ x
        can_move = np.where(push > 0, x < box.high, x > box.low) & ~is_released
        gain = np.abs(push) * can_move
        rounding = _ROUNDING * (np.abs(linear) + np.abs(matrix) @ np.abs(x))
        if not (gain > rounding).any():
            break
        is_released[np.argmax(gain - rounding)] = True
        _descend(matrix, linear, box, x, is_released)
    return x


def _descend(matrix: Array, linear: Array, box: Box, x: Array, is_released: Array) -> None:
    """Move x to the minimum over the released variables, and hold each that meets a bound."""
    while is_released.any():
        released = np.flatnonzero(is_released)
        step = np.linalg.solve(matrix[np.ix_(released, released)], (linear - matrix @ x)[released])
        bounds = np.where(step > 0, box.high[released], box.low[released])
        lengths = np.full(len(step), np.inf)
        np.divide(bounds - x[released], step, out=lengths, where=step != 0)
        first = np.argmin(lengths)
        x[released] += min(1.0, lengths[first]) * step
        if lengths[first] >= 1:
            return
        x[released[first]] = bounds[first]
        is_released[released[first]] = False
