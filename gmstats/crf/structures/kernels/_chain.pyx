"""Chains in log space, where nothing underflows and transitions may depend on covariates.

The transition scores into row t are  blocked + sum_q covariates[t, q] * weights[q].
"""

from libc.math cimport INFINITY, exp, log
from libc.string cimport memcpy

from gmstats.support.simd._bound cimport pull, push, record
from gmstats.support.simd._lanes cimport (
    LANES, axpy, lanes, load_first, splat, store_first, total, vexp, vlog, vmax,
)

import numpy as np


cdef inline double take_out_largest(double* values, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    cdef double top = values[0]
    for i in range(1, n):
        top = max(top, values[i])
    for i in range(n):
        values[i] -= top
    return top


cdef class Steps:
    """The transition scores of a batch of sequences. One object serves one thread."""

    cdef const double[:, ::1] covariates, blocked
    cdef const double[:, :, ::1] weights
    cdef const long long[::1] starts
    cdef double[:, ::1] matrix
    cdef Py_ssize_t n, longest
    cdef bint is_constant

    def __init__(self, covariates, weights, blocked, starts):
        """Without covariates there is one matrix of weights."""
        self.is_constant = covariates is None
        self.covariates, self.weights, self.blocked = covariates, weights, blocked
        self.starts, self.n, self.longest = starts, len(blocked), np.diff(starts).max()
        self.matrix = blocked + weights[0] if self.is_constant else blocked.copy()

    cdef inline const double* into(self, Py_ssize_t t) noexcept nogil:
        cdef Py_ssize_t q, size = self.n * self.n
        if not self.is_constant:
            memcpy(&self.matrix[0, 0], &self.blocked[0, 0], size * sizeof(double))
            for q in range(self.weights.shape[0]):
                if self.covariates[t, q] != 0:
                    axpy(self.covariates[t, q], &self.weights[q, 0, 0], &self.matrix[0, 0], size)
        return &self.matrix[0, 0]

    cdef inline void credit(self, Py_ssize_t t, double weight, const double* cells,
                            double[:, :, ::1] sums) noexcept nogil:
        """The transpose of `into`."""
        cdef Py_ssize_t q
        cdef double factor
        for q in range(sums.shape[0]):
            factor = weight if self.is_constant else weight * self.covariates[t, q]
            if factor != 0:
                axpy(factor, cells, &sums[q, 0, 0], self.n * self.n)

    cdef inline void spread(self, Py_ssize_t t, const double* before, double* cells) noexcept nogil:
        """cells[i, j] = before[i] + transition[i, j]"""
        cdef const double* transitions = self.into(t)
        cdef Py_ssize_t i, j, n = self.n
        for i in range(n):
            for j in range(n):
                cells[i * n + j] = before[i] + transitions[i * n + j]

    cdef void arrive(self, Py_ssize_t t, const double* before, double* after,
                     bint maximises) noexcept nogil:
        """after[j] = log sum_i exp(before[i] + transition[i, j]), or the largest term."""
        cdef const double* transitions = self.into(t)
        cdef Py_ssize_t i, j, n = self.n
        cdef lanes top, sums
        for j from 0 <= j < n by LANES:
            top, sums = splat(-INFINITY), splat(0)
            for i in range(n):
                top = vmax(top, before[i] + load_first(transitions + i * n + j, n - j))
            if not maximises:
                for i in range(n):
                    sums += vexp(before[i] + load_first(transitions + i * n + j, n - j) - top)
                top += vlog(sums)
            store_first(after + j, top, n - j)

    def infer(self, double[:, ::1] scores, const double[::1] weights, double[::1] log_z,
              const long long[::1] sequences):
        """For these sequences: weighted marginals in place, log Z, and the expected pairs."""
        cdef Py_ssize_t c, i, j, s, t, first, last, n = self.n
        cdef double[:, :, ::1] sums = np.zeros(np.shape(self.weights))
        cdef double[:, ::1] arriving = np.empty((self.longest, n)), cells = np.empty((n, n))
        cdef double final
        cdef lanes pair, row_sum
        with nogil:
            for c in range(sequences.shape[0]):
                s = sequences[c]
                first, last = self.starts[s], self.starts[s + 1] - 1
                log_z[s] = take_out_largest(&scores[first, 0], n)
                for t in range(first + 1, last + 1):
                    self.arrive(t, &scores[t - 1, 0], &arriving[t - first, 0], False)
                    axpy(1, &arriving[t - first, 0], &scores[t, 0], n)
                    log_z[s] += take_out_largest(&scores[t, 0], n)
                final = 0
                for j in range(n):
                    scores[last, j] = exp(scores[last, j])
                    final += scores[last, j]
                log_z[s] += log(final)
                for j in range(n):
                    scores[last, j] *= weights[s] / final
                # P(i, j) = P(j) P(i | j, the rows before), so no second recursion is needed.
                for t in range(last, first, -1):
                    self.spread(t, &scores[t - 1, 0], &cells[0, 0])
                    for i in range(n):
                        row_sum = splat(0)
                        for j from 0 <= j < n by LANES:
                            pair = load_first(&cells[i, j], n - j)
                            pair = vexp(pair - load_first(&arriving[t - first, j], n - j))
                            pair *= load_first(&scores[t, j], n - j)
                            store_first(&cells[i, j], pair, n - j)
                            row_sum += pair
                        scores[t - 1, i] = total(row_sum)
                    self.credit(t, 1, &cells[0, 0], sums)
        return sums.base

    def best(self, double[:, ::1] scores, long long[::1] labels, double[::1] totals):
        """Viterbi's labels, and each sequence's score. Overwrites the scores."""
        cdef Py_ssize_t i, s, t, first, last, label, n = self.n
        cdef double[::1] arriving = np.empty(n)
        cdef const double* transitions = NULL
        cdef double value, top
        with nogil:
            for s in range(totals.shape[0]):
                first, last = self.starts[s], self.starts[s + 1] - 1
                for t in range(first + 1, last + 1):
                    self.arrive(t, &scores[t - 1, 0], &arriving[0], True)
                    axpy(1, &arriving[0], &scores[t, 0], n)
                for t in range(last, first - 1, -1):
                    if t < last:
                        transitions = self.into(t + 1) + labels[t + 1]
                    top, label = -INFINITY, 0
                    for i in range(n):
                        value = scores[t, i] + (transitions[i * n] if t < last else 0)
                        label = i if value > top else label  # a branch would be guessed wrong
                        top = max(top, value)
                    labels[t] = label
                    if t == last:
                        totals[s] = top

    def k_best(self, const double[:, ::1] scores, long long[:, ::1] labels, double[:, ::1] totals):
        """Each state keeps its k best paths, merged from the sorted lists of the step before.

        `labels` and `totals` have one row a rank; a rank that does not exist scores minus infinity.
        """
        cdef Py_ssize_t i, j, r, s, t, first, last, n = self.n, k = labels.shape[0]
        cdef long long origin
        cdef double[:, :, ::1] values = np.empty((2, n, k))
        cdef int[:, :, ::1] origins = np.empty((self.longest + 1, n, k), np.intc)
        cdef long long[::1] heads = np.empty(n, np.int64)
        cdef const double* transitions = NULL
        cdef double value, top
        with nogil:
            for s in range(totals.shape[1]):
                first, last = self.starts[s], self.starts[s + 1]
                values[first & 1, :, :] = -INFINITY
                for j in range(n):
                    values[first & 1, j, 0] = scores[first, j]
                for t in range(first + 1, last + 1):  # the last round merges into a single end
                    if t < last:
                        transitions = self.into(t)
                    for j in range(n if t < last else 1):
                        heads[:] = 0
                        for r in range(k):
                            top, origin = -INFINITY, 0
                            for i in range(n):
                                value = values[~t & 1, i, heads[i]]
                                value += transitions[i * n + j] if t < last else 0
                                if value > top:
                                    top, origin = value, i
                            origins[t - first, j, r] = origin * k + heads[origin]
                            heads[origin] += 1
                            values[t & 1, j, r] = top + (scores[t, j] if t < last else 0)
                for r in range(k):
                    totals[r, s], origin = values[last & 1, 0, r], r
                    for t in range(last, first, -1):
                        origin = origins[t - first, origin // k, origin % k]
                        labels[r, t - 1] = origin // k

    def record_bound(self, double[:, ::1] scores, double[:, :, ::1] tape):
        """Run the bound's recursion along each sequence; `tape` is rows by 2 by n squared.

        A sequence's first row has no transition, so its tape holds the final sum over states.
        """
        cdef Py_ssize_t s, t, first, last, n = self.n
        cdef double[::1] cells = np.empty(n * n), arriving = np.empty(n)
        with nogil:
            for s in range(self.starts.shape[0] - 1):
                first, last = self.starts[s], self.starts[s + 1] - 1
                for t in range(first + 1, last + 1):
                    take_out_largest(&scores[t - 1, 0], n)
                    self.spread(t, &scores[t - 1, 0], &cells[0])
                    record(&cells[0], &tape[t, 0, 0], &tape[t, 1, 0], &arriving[0], n, n)
                    axpy(1, &arriving[0], &scores[t, 0], n)
                record(&scores[last, 0], &tape[first, 0, 0], &tape[first, 1, 0], &arriving[0], n, 1)

    def bound_product(self, double[:, ::1] scores, const double[::1] weights,
                      const double[:, :, ::1] tape):
        """With the scores and this object's weights as a direction, multiply it by Sigma."""
        cdef Py_ssize_t i, j, s, t, first, last, n = self.n
        cdef double[:, :, ::1] sums = np.zeros(np.shape(self.weights))
        cdef double[:, ::1] cells = np.empty((self.longest, n * n))
        cdef double[::1] mean = np.empty(n)
        cdef double* own
        with nogil:
            for s in range(weights.shape[0]):
                first, last = self.starts[s], self.starts[s + 1] - 1
                for t in range(first + 1, last + 1):
                    own = &cells[t - first, 0]
                    self.spread(t, &scores[t - 1, 0], own)
                    push(own, &tape[t, 0, 0], &tape[t, 1, 0], &mean[0], n, n)
                    axpy(1, &mean[0], &scores[t, 0], n)
                push(&scores[last, 0], &tape[first, 0, 0], &tape[first, 1, 0], &mean[0], n, 1)
                mean[0] = 0
                pull(&scores[last, 0], &tape[first, 0, 0], &mean[0], n, 1)
                for t in range(last, first, -1):
                    own = &cells[t - first, 0]
                    pull(own, &tape[t, 0, 0], &scores[t, 0], n, n)
                    self.credit(t, weights[s], own, sums)
                    for i in range(n):
                        scores[t - 1, i] = 0
                        for j in range(n):
                            scores[t - 1, i] += own[i * n + j]
                for t in range(first, last + 1):
                    for i in range(n):
                        scores[t, i] *= weights[s]
        return sums.base
