"""The optimality conditions of l1-penalised regressions, one row a node and the intercept last."""

from libc.float cimport DBL_MAX
from libc.math cimport copysign, fabs

import numpy as np


def penalties(const double[:, ::1] coef, const double[:, ::1] penalty):
    """Return (penalty * |coef|).sum(axis=1), where a forbidden pair's infinity times 0 is 0."""
    cdef Py_ssize_t s, t
    cdef double[::1] sums = np.empty(coef.shape[0])
    cdef double total
    with nogil:
        for s in range(coef.shape[0]):
            total = 0
            for t in range(coef.shape[1]):
                total += min(penalty[s, t], DBL_MAX) * fabs(coef[s, t])
            sums[s] = total
    return sums.base


def assess(const double[:, ::1] coef, const double[:, ::1] gradient, const double[:, ::1] penalty,
           const unsigned char[::1] is_flipped, bint is_symmetric):
    """Return the largest KKT violation, and each pair's absolute gradient.

    The violation is |g + penalty * sign(coef)| for a non-zero coefficient, and |g| - penalty for a
    zero one. It is in the user's coding: where the solver sees 1 - x for a predictor x, its g is
    the gradient less the intercept's. With `is_symmetric` both results are those of half the
    objective, each pair's two gradients averaged.
    """
    cdef Py_ssize_t s, t, p = coef.shape[1] - 1
    cdef double[:, ::1] pull = np.zeros((coef.shape[0], p + 1))
    cdef double slope, shift, worst = 0
    with nogil:
        for s in range(coef.shape[0]):
            worst = max(worst, fabs(gradient[s, p]) / (2 if is_symmetric else 1))
            for t in range(s if is_symmetric else p):
                slope = gradient[s, t]
                shift = gradient[s, p] * is_flipped[t]
                if is_symmetric:
                    slope = (slope + gradient[t, s]) / 2
                    shift = (shift + gradient[t, p] * is_flipped[s]) / 2
                    pull[t, s] = fabs(slope)
                pull[s, t] = fabs(slope)
                if coef[s, t] == 0:
                    worst = max(worst, fabs(slope - shift) - penalty[s, t])
                else:
                    worst = max(worst, fabs(slope - shift + copysign(penalty[s, t], coef[s, t])))
    return worst, pull.base
