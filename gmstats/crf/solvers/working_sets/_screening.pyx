"""One pass over all the weights of a lasso, for its certificate and its next working set."""

from libc.math cimport INFINITY, copysign, fabs

import numpy as np


def screen(const double[::1] theta, const double[::1] gradient, const double[::1] ridge,
           const double[::1] lasso, const double[::1] scale, double nearly):
    """Return the largest violation, the penalty, and the candidates with their excesses.

    `gradient` is that of the loss alone, and a `scale` of 0 fixes a weight. A candidate is a zero
    whose gradient is over `nearly` times its lasso, and its excess is its violation, or negative if
    it has none. A weight that is not zero, or has no lasso, is a candidate of infinite excess.
    """
    cdef Py_ssize_t w, n = 0
    cdef Py_ssize_t[::1] positions = np.empty(theta.shape[0], np.intp)
    cdef double[::1] excesses = np.empty(theta.shape[0])
    cdef double x, slope, worst = 0, penalty = 0
    with nogil:
        for w in range(theta.shape[0]):
            x = theta[w]
            if (x == 0 and fabs(gradient[w]) < nearly * lasso[w]) or scale[w] == 0:
                continue
            positions[n] = w
            if x == 0 and lasso[w] > 0:
                excesses[n] = (fabs(gradient[w]) - lasso[w]) * scale[w]
                worst = max(worst, excesses[n])
            else:
                excesses[n] = INFINITY
                slope = gradient[w] + ridge[w] * x + copysign(lasso[w], x)
                worst = max(worst, fabs(slope) * scale[w])
                penalty += fabs(x) * (lasso[w] + ridge[w] * fabs(x) / 2)
            n += 1
    return worst, penalty, positions.base[:n], excesses.base[:n]
