"""The optimality conditions of l1-penalised regressions, one row a node and the intercept last."""

from libc.math cimport copysign, fabs

import numpy as np


def penalties(const double[:, ::1] coef, const double[:, ::1] penalty):
    """Each node's penalty; a forbidden pair has an infinite weight and a zero coefficient."""
    cdef Py_ssize_t s, t
    cdef double[::1] sums = np.empty(coef.shape[0])
    cdef double total
    with nogil:
        for s in range(coef.shape[0]):
            total = 0
            for t in range(coef.shape[1]):
                total += min(penalty[s, t], 1e300) * fabs(coef[s, t])
            sums[s] = total
    return sums.base


def assess(const double[:, ::1] coef, const double[:, ::1] gradient, const double[:, ::1] penalty,
           const unsigned char[::1] is_flipped, bint is_symmetric):
    """The largest violation in the user's coding of the variables, and each pair's absolute gradient.

    With `is_symmetric` both are those of half the objective, each pair's two gradients averaged.
    """
    cdef Py_ssize_t s, t, p = coef.shape[1] - 1
    cdef double[:, ::1] pull = np.zeros((coef.shape[0], p + 1))
    cdef double slope, shift, worst = 0
    with nogil:
        for s in range(coef.shape[0]):
            worst = max(worst, fabs(gradient[s, p]) / (2 if is_symmetric else 1))
            for t in range(s if is_symmetric else p):
                slope, shift = gradient[s, t], gradient[s, p] * is_flipped[t]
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
