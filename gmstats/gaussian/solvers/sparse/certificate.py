"""A bound on the duality gap that needs no dense factorisation.

Let W be the inverse of T, and let D be the change that moves W into its box and onto the bounds
that T's signs call for. The gap between T and W + D is the sum of m - log(1 + m) over the
eigenvalues m of T D. With r ** 2 the sum of their squares, and r < 1, W + D is positive definite
and the gap is at most -r - log(1 - r). If T is scaled to a unit diagonal, and D the opposite way,
then r is at most the largest eigenvalue of T times the Frobenius norm of D.
"""

import numpy as np

from gmstats.gaussian.precision import Precision

_POWER_STEPS = 4
_SERIES_BELOW = 1e-4  # for a smaller r the logarithm loses its digits


def largest_eigenvalue_bound(T: Precision) -> float:
    """Bound the eigenvalues by the largest (|T| v) / v, which holds for any positive vector v."""
    p = len(T.diagonal)
    sizes = np.abs(T.values)
    vector = np.ones(p)
    bound = np.inf
    for _ in range(_POWER_STEPS):
        product = T.diagonal * vector
        product += np.bincount(T.rows, sizes * vector[T.columns], p)
        product += np.bincount(T.columns, sizes * vector[T.rows], p)
        bound = min(bound, float((product / vector).max()))
        vector = product / product.max()
    return bound


def gap_bound(T: Precision, squares: float) -> float:
    """Bound the gap for each variable, given the sum of D[i, j] ** 2 * T[i, i] * T[j, j]."""
    r = largest_eigenvalue_bound(T.scaled(T.diagonal**-0.5)) * np.sqrt(squares)
    return gap_within(r) / len(T.diagonal)


def gap_within(r: float) -> float:
    """Bound the whole gap, given a bound r on the root of the summed squares of the m."""
    if not r < 1:
        return np.inf
    return float(r**2 / (2 * (1 - r)) if r < _SERIES_BELOW else -r - np.log1p(-r))
