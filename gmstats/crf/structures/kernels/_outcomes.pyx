"""Softmax and its quadratic bound, over outcomes that can be listed."""

from gmstats.support.simd._bound cimport pull, push, record
from gmstats.support.simd._lanes cimport LANES, exponentiate, load_first, store_first, vlog

import numpy as np

cdef enum:
    RUN = 64  # rows exponentiated together, which fills the lanes however few the outcomes


def softmax(double[:, ::1] scores, const double[::1] weights, double[::1] log_z):
    """Replace each row by its weight times its probabilities."""
    cdef Py_ssize_t i, k, first, last, width = scores.shape[1]
    cdef double top, total
    cdef double totals[64]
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
                total = 0
                for k in range(width):
                    total += scores[i, k]
                totals[i - first] = total
                total = weights[i] / total
                for k in range(width):
                    scores[i, k] *= total
            for i from first <= i < last by LANES:
                store_first(&log_z[i], load_first(&log_z[i], last - i)
                            + vlog(load_first(totals + i - first, last - i)), last - i)


def pick(const double[::1] flat, const long long[::1] cells, const double[::1] weights):
    """flat[cells] @ weights"""
    cdef Py_ssize_t k
    cdef double total = 0
    for k in range(cells.shape[0]):  # too brief to be worth releasing the GIL
        total += flat[cells[k]] * weights[k]
    return total


def subtract(double[::1] flat, const long long[::1] cells, const double[::1] weights):
    """flat[cells] -= weights"""
    cdef Py_ssize_t k
    for k in range(cells.shape[0]):
        flat[cells[k]] -= weights[k]


cdef class Bound:
    """The bound's recursion for many sums at once. Arrays have one row an outcome."""

    cdef readonly object share, curvature, log_z

    def __init__(self, const double[:, ::1] scores):
        self.share, self.curvature = np.empty((2, scores.shape[0], scores.shape[1]))
        self.log_z = np.empty(scores.shape[1])
        cdef double[:, ::1] share = self.share, curvature = self.curvature
        cdef double[::1] log_z = self.log_z
        with nogil:
            record(&scores[0, 0], &share[0, 0], &curvature[0, 0], &log_z[0], scores.shape[0],
                   scores.shape[1])

    def multiply(self, double[:, ::1] direction):
        """Replace a direction in the scores by Sigma times it."""
        cdef const double[:, ::1] share = self.share, curvature = self.curvature
        cdef Py_ssize_t n_outcomes = share.shape[0], width = share.shape[1]
        cdef double[:, ::1] means = np.zeros((2, width))
        with nogil:
            push(&direction[0, 0], &share[0, 0], &curvature[0, 0], &means[0, 0], n_outcomes, width)
            pull(&direction[0, 0], &share[0, 0], &means[1, 0], n_outcomes, width)

    def terms(self, double[:, :, ::1] features):
        """Replace features[outcome, sum] by the vectors whose outer products add up to Sigma.

        Returns each sum's mu.
        """
        cdef const double[:, ::1] share = self.share, root = np.sqrt(self.curvature)
        cdef double[:, ::1] mu = np.zeros((features.shape[1], features.shape[2]))
        cdef Py_ssize_t i, k, y
        cdef double term
        with nogil:
            for y in range(features.shape[0]):
                for i in range(features.shape[1]):
                    for k in range(features.shape[2]):
                        term = features[y, i, k] - mu[i, k]
                        mu[i, k] += share[y, i] * term
                        features[y, i, k] = root[y, i] * term
        return mu.base
