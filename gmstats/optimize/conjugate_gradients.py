"""Preconditioned conjugate gradients (Nocedal and Wright 2006, Algorithm 5.3).

Unlike SciPy's `cg`, this accepts a singular matrix, and can be interrupted from another thread.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from gmstats.support.arrays import Array
from gmstats.support.parallel import checkpoint

LinearMap: TypeAlias = Callable[[Array], Array]

_FLAT = 1e-14  # a curvature this small, relative to the preconditioner's, is rounding error


def conjugate_gradients(
    product: LinearMap, target: Array, *, precondition: LinearMap, max_steps: int, tol: float
) -> Array:
    """Return an x with product(x) near `target`, for a positive semidefinite `product`.

    It starts from zero, and each step lowers x @ product(x) / 2 - x @ target. It ends once the
    residual, in the preconditioner's norm, has fallen to `tol` times the first. If the very first
    direction is flat, the quadratic is linear along it, and that direction is returned.
    """
    solution = np.zeros(len(target))
    residual = target.copy()
    direction = precondition(target)
    squared_norm = residual @ direction
    goal = tol**2 * squared_norm
    for step in range(max_steps):
        checkpoint()
        image = product(direction)
        curvature = direction @ image
        if not curvature > _FLAT * squared_norm:
            return solution if step else direction
        length = squared_norm / curvature
        solution += length * direction
        residual -= length * image
        preconditioned = precondition(residual)
        previous = squared_norm
        squared_norm = residual @ preconditioned
        if squared_norm <= goal:
            break
        direction = preconditioned + squared_norm / previous * direction
    return solution
