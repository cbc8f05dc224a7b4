"""Passes over all the weights of a lasso, above all for its certificate and next working set."""

from libc.math cimport INFINITY, copysign, fabs

from gmstats.support.simd._lanes cimport LANES, above, load_first, lowest_bit, splat, vabs

import numpy as np


def screen(const double[::1] theta, const double[::1] gradient, const double[::1] ridge,
           const double[::1] lasso, const double[::1] scale, double nearly):
    """Return the largest violation, the penalty, and the candidates with their excesses.

    `gradient` is that of the loss alone, and a `scale` of 0 fixes a weight. A candidate is a zero
    whose gradient is over `nearly` times its lasso, and its excess is its violation, or negative if
    it has none. A weight that is not zero, or has no lasso, is a candidate of infinite excess.
    """
    cdef Py_ssize_t k, w, left, n = 0, n_listed = 0
    cdef unsigned listed  # a bit for each lane
    cdef Py_ssize_t[::1] positions = np.empty(theta.shape[0], np.intp)
    cdef double[::1] excesses = np.empty(theta.shape[0])
    cdef double x, slope, worst = 0, penalty = 0
    with nogil:
        for w from 0 <= w < theta.shape[0] by LANES:  # Few of very many are listed.
            left = min(theta.shape[0] - w, <Py_ssize_t>LANES)
            listed = above(vabs(load_first(&theta[w], left)), splat(0)) | ~above(
                nearly * load_first(&lasso[w], left), vabs(load_first(&gradient[w], left)))
            listed &= (1 << left) - 1
            while listed:
                positions[n_listed] = w + lowest_bit(listed)
                n_listed += 1
                listed &= listed - 1
        for k in range(n_listed):
            w = positions[k]
            x = theta[w]
            if scale[w] == 0:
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


def balanced_terms(const double[:, :] weights, const double[:, :] lasso):
    """Return the terms with one lasso for all labels, and as many weights above zero as below."""
    cdef Py_ssize_t k, term, balance
    cdef list terms = []
    for term in range(weights.shape[0]):
        if weights[term, 0] == 0 or lasso[term, 0] == 0:
            continue
        balance = 0
        for k in range(weights.shape[1]):
            if weights[term, k] == 0 or lasso[term, k] != lasso[term, 0]:
                break
            balance += 1 if weights[term, k] > 0 else -1
        else:
            if balance == 0:
                terms.append(term)
    return terms
