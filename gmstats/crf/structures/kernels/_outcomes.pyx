"""Softmax and its quadratic bound, over outcomes that can be listed.

The bound is Algorithm 1 of Jebara and Choromanska (2012), whose Theorem 1 proves it.
"""

from gmstats.support.simd._bound cimport pull, push, record
from gmstats.support.simd._lanes cimport LANES, exponentiate, load_first, store_first, vlog

import numpy as np

cdef enum:
    RUN = 64  # rows exponentiated together, which fills the lanes however few the outcomes


def softmax(double[:, ::1] scores, const double[::1] counts, double[::1] log_z):
    """Set log_z = logsumexp(scores, axis=1), and scores = counts * exp(scores - log_z), by rows."""
    cdef Py_ssize_t i, k, first, last, width = scores.shape[1]
    cdef double top, row_sum, factor
    cdef double sums[RUN]
    with nogil:
        for first from 0 <= first < scores.shape[0] by RUN:
            last = min(first + RUN, scores.shape[0])
            for i in range(first, last):
                top = scores[i, 0]
                for k in range(1, width):
                    top = max(top, scores[i, k])
                for k in range(width):
                    scores[i, k] -= top
                log_z[i] = top
            exponentiate(&scores[first, 0], (last - first) * width)
            for i in range(first, last):
                row_sum = 0
                for k in range(width):
                    row_sum += scores[i, k]
                sums[i - first] = row_sum
                factor = counts[i] / row_sum
                for k in range(width):
                    scores[i, k] *= factor
            for i from first <= i < last by LANES:
                store_first(&log_z[i], load_first(&log_z[i], last - i)
                            + vlog(load_first(sums + i - first, last - i)), last - i)


def pick(const double[::1] flat, const long long[::1] cells, const double[::1] counts):
    """Return flat[cells] @ counts, without a temporary array.

    Many equal terms would all round the same way, and mislead a line search. So they are summed
    in runs, and each run's rounding is carried into the next (Kahan 1965).
    """
    cdef Py_ssize_t k, first
    cdef double run, before, total = 0, lost = 0
    for first from 0 <= first < cells.shape[0] by RUN:  # too brief to be worth releasing the GIL
        run = lost
        for k in range(first, min(first + RUN, cells.shape[0])):
            run += flat[cells[k]] * counts[k]
        before = total
        total += run
        lost = run - (total - before)
    return total


def subtract(double[::1] flat, const long long[::1] cells, const double[::1] counts):
    """flat[cells] -= counts, without a temporary array."""
    cdef Py_ssize_t k
    for k in range(cells.shape[0]):
        flat[cells[k]] -= counts[k]


cdef class Bound:
    """The recursion of simd/_bound.pxd. Arrays have one row an outcome, and one column a sum."""

    cdef readonly object log_z
    cdef double[:, ::1] shares, curvatures

    def __init__(self, const double[:, ::1] scores):
        cdef Py_ssize_t n_outcomes = scores.shape[0], width = scores.shape[1]
        cdef double[::1] log_z = np.empty(width)
        self.log_z = log_z.base
        self.shares, self.curvatures = np.empty((2, n_outcomes, width))
        with nogil:
            record(&scores[0, 0], &self.shares[0, 0], &self.curvatures[0, 0], &log_z[0],
                   n_outcomes, width)

    def multiply(self, double[:, ::1] direction):
        """Replace a direction in the scores by Sigma times it."""
        cdef Py_ssize_t n_outcomes = self.shares.shape[0], width = self.shares.shape[1]
        cdef double[::1] means = np.empty(width)
        with nogil:
            push(&direction[0, 0], &self.shares[0, 0], &self.curvatures[0, 0], &means[0],
                 n_outcomes, width)
            means[:] = 0  # the quadratic does not depend on the final mean
            pull(&direction[0, 0], &self.shares[0, 0], &means[0], n_outcomes, width)

    def terms(self, double[:, :, ::1] features):
        """Replace features[outcome, sum] by the vectors whose outer products add up to Sigma.

        Returns each sum's mu, which is the mean of its features.
        """
        cdef const double[:, ::1] shares = self.shares, roots = np.sqrt(self.curvatures)
        cdef double[:, ::1] mu = np.zeros((features.shape[1], features.shape[2]))
        cdef Py_ssize_t i, k, y
        cdef double term
        with nogil:
            for y in range(features.shape[0]):
                for i in range(features.shape[1]):
                    for k in range(features.shape[2]):
                        term = features[y, i, k] - mu[i, k]
                        mu[i, k] += shares[y, i] * term
                        features[y, i, k] = roots[y, i] * term
        return mu.base
