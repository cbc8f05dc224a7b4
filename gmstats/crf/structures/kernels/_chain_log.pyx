"""Chains in log space, where nothing underflows and transitions may depend on covariates.

The transition scores into row t are  blocked + sum_q covariates[t, q] * weights[q],  with one row
for the state before and one column for the state after. Sequence s is the rows from starts[s] to
starts[s + 1].
"""

from libc.math cimport INFINITY, exp, log
from libc.string cimport memcpy

from gmstats.support.simd._bound cimport pull, push, record
from gmstats.support.simd._lanes cimport (
    LANES, axpy, lanes, load_first, splat, store_first, total, vexp, vlog, vmax,
)

import numpy as np


cdef inline double take_out_largest(double* values, Py_ssize_t n) noexcept nogil:
    """Subtract the largest value from all, and return it."""
    cdef Py_ssize_t i
    cdef double top = values[0]
    for i in range(1, n):
        top = max(top, values[i])
    for i in range(n):
        values[i] -= top
    return top


cdef class Transitions:
    """The transition scores of some sequences. One object serves one thread."""

    cdef const double[:, ::1] covariates, blocked
    cdef const double[:, :, ::1] weights
    cdef const long long[::1] starts
    cdef double[:, ::1] matrix  # the scores of the latest step
    cdef Py_ssize_t n_states, longest
    cdef bint is_constant

    def __init__(self, covariates, weights, blocked, starts):
        """Without covariates there is one matrix of weights."""
        self.is_constant = covariates is None
        self.covariates = covariates
        self.weights = weights
        self.blocked = blocked
        self.starts = starts
        self.n_states = len(blocked)
        self.longest = np.diff(starts).max()
        self.matrix = blocked + weights[0] if self.is_constant else blocked.copy()

    cdef inline const double* into(self, Py_ssize_t t) noexcept nogil:
        """Return the transition scores into row t, which last until the next call."""
        cdef Py_ssize_t q, size = self.n_states * self.n_states
        if not self.is_constant:
            memcpy(&self.matrix[0, 0], &self.blocked[0, 0], size * sizeof(double))
            for q in range(self.weights.shape[0]):
                if self.covariates[t, q] != 0:
                    axpy(self.covariates[t, q], &self.weights[q, 0, 0], &self.matrix[0, 0], size)
        return &self.matrix[0, 0]

    cdef inline void credit(self, Py_ssize_t t, double count, const double* cells,
                            double[:, :, ::1] sums) noexcept nogil:
        """sums[q] += count * covariates[t, q] * cells, which is the transpose of `into`."""
        cdef Py_ssize_t q
        cdef double factor
        for q in range(sums.shape[0]):
            factor = count if self.is_constant else count * self.covariates[t, q]
            if factor != 0:
                axpy(factor, cells, &sums[q, 0, 0], self.n_states * self.n_states)

    cdef inline void spread(self, Py_ssize_t t, const double* before, double* cells) noexcept nogil:
        """cells[i, j] = before[i] + transitions[i, j]"""
        cdef const double* transitions = self.into(t)
        cdef Py_ssize_t i, j, n = self.n_states
        for i in range(n):
            for j in range(n):
                cells[i * n + j] = before[i] + transitions[i * n + j]

    cdef void arrive(self, Py_ssize_t t, const double* before, double* after,
                     bint maximises) noexcept nogil:
        """after[j] = log sum_i exp(before[i] + transitions[i, j]), or the largest term."""
        cdef const double* transitions = self.into(t)
        cdef Py_ssize_t i, j, n = self.n_states
        cdef lanes top, sums
        for j from 0 <= j < n by LANES:
            top = splat(-INFINITY)
            for i in range(n):
                top = vmax(top, before[i] + load_first(transitions + i * n + j, n - j))
            if not maximises:
                sums = splat(0)
                for i in range(n):
                    sums += vexp(before[i] + load_first(transitions + i * n + j, n - j) - top)
                top += vlog(sums)
            store_first(after + j, top, n - j)

    def infer(self, double[:, ::1] scores, const double[::1] counts, double[::1] log_z,
              const long long[::1] sequences):
        """For these sequences, replace the scores by counts times marginals, and fill `log_z`.

        Returns the expected value of each weight's feature, summed with the counts.
        """
        cdef Py_ssize_t i, j, k, s, t, first, last, n = self.n_states
        cdef double[:, :, ::1] sums = np.zeros(np.shape(self.weights))
        cdef double[:, ::1] arriving = np.empty((self.longest, n)), cells = np.empty((n, n))
        cdef double final
        cdef lanes pair, row_sum
        with nogil:
            for k in range(sequences.shape[0]):
                s = sequences[k]
                first = self.starts[s]
                last = self.starts[s + 1] - 1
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
                    scores[last, j] *= counts[s] / final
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
        """Fill `labels` with Viterbi's path, and `totals` with its score. Overwrites the scores.

        No pointers back are stored: the way back finds each best predecessor again.
        """
        cdef Py_ssize_t i, s, t, first, last, label, n = self.n_states
        cdef double[::1] arriving = np.empty(n)
        cdef const double* transitions = NULL
        cdef double value, top
        with nogil:
            for s in range(totals.shape[0]):
                first = self.starts[s]
                last = self.starts[s + 1] - 1
                for t in range(first + 1, last + 1):
                    self.arrive(t, &scores[t - 1, 0], &arriving[0], True)
                    axpy(1, &arriving[0], &scores[t, 0], n)
                for t in range(last, first - 1, -1):
                    if t < last:
                        transitions = self.into(t + 1) + labels[t + 1]
                    top = -INFINITY
                    label = 0
                    for i in range(n):
                        value = scores[t, i] + (transitions[i * n] if t < last else 0)
                        label = i if value > top else label  # a branch would be guessed wrong
                        top = max(top, value)
                    labels[t] = label
                    if t == last:
                        totals[s] = top

    def k_best(self, const double[:, ::1] scores, long long[:, ::1] labels, double[:, ::1] totals):
        """Find the k best paths. Each state keeps k, merged from the lists of the step before.

        `labels` and `totals` have one row a rank; a rank that does not exist scores minus infinity.
        """
        cdef Py_ssize_t i, j, rank, s, t, first, end, n = self.n_states, k = labels.shape[0]
        cdef Py_ssize_t now, before
        cdef long long origin
        cdef double[:, :, ::1] values = np.empty((2, n, k))  # of this step and the last, in turn
        # A path's origin is state * k + rank, at the step before.
        cdef int[:, :, ::1] origins = np.empty((self.longest + 1, n, k), np.intc)
        cdef long long[::1] heads = np.empty(n, np.int64)  # the next rank in each state's list
        cdef const double* transitions = NULL
        cdef double value, top
        with nogil:
            for s in range(totals.shape[1]):
                first = self.starts[s]
                end = self.starts[s + 1]
                now = 0
                values[now, :, :] = -INFINITY
                for j in range(n):
                    values[now, j, 0] = scores[first, j]
                for t in range(first + 1, end + 1):  # a step past the last merges all into one list
                    before = now
                    now = 1 - before
                    if t < end:
                        transitions = self.into(t)
                    for j in range(n if t < end else 1):
                        heads[:] = 0
                        for rank in range(k):
                            top = -INFINITY
                            origin = 0
                            for i in range(n):
                                value = values[before, i, heads[i]]
                                value += transitions[i * n + j] if t < end else 0
                                if value > top:
                                    top = value
                                    origin = i
                            origins[t - first, j, rank] = origin * k + heads[origin]
                            heads[origin] += 1
                            values[now, j, rank] = top + (scores[t, j] if t < end else 0)
                for rank in range(k):
                    totals[rank, s] = values[now, 0, rank]
                    origin = rank
                    for t in range(end, first, -1):
                        origin = origins[t - first, origin // k, origin % k]
                        labels[rank, t - 1] = origin // k

    def record_bound(self, double[:, ::1] scores, double[:, ::1] shares, double[:, ::1] curvatures):
        """Run the recursion of simd/_bound.pxd along each sequence. Overwrites the scores.

        This is Algorithm 3 of Jebara and Choromanska (2012), with each rank-one term added once.
        `shares` and `curvatures` get a row for each step, with a cell for each pair of states.
        A sequence's first row has no transition, so it holds those of the final sum over states.
        """
        cdef Py_ssize_t s, t, first, last, n = self.n_states
        cdef double[::1] cells = np.empty(n * n), arriving = np.empty(n)
        with nogil:
            for s in range(self.starts.shape[0] - 1):
                first = self.starts[s]
                last = self.starts[s + 1] - 1
                for t in range(first + 1, last + 1):
                    take_out_largest(&scores[t - 1, 0], n)
                    self.spread(t, &scores[t - 1, 0], &cells[0])
                    record(&cells[0], &shares[t, 0], &curvatures[t, 0], &arriving[0], n, n)
                    axpy(1, &arriving[0], &scores[t, 0], n)
                record(&scores[last, 0], &shares[first, 0], &curvatures[first, 0], &arriving[0],
                       n, 1)

    def bound_product(self, double[:, ::1] scores, const double[::1] counts,
                      const double[:, ::1] shares, const double[:, ::1] curvatures):
        """Multiply by Sigma the direction that the scores and this object's weights make up.

        The scores' part of the product replaces them, and the weights' part is returned.
        """
        cdef Py_ssize_t i, j, s, t, first, last, n = self.n_states
        cdef double[:, :, ::1] sums = np.zeros(np.shape(self.weights))
        cdef double[:, ::1] steps = np.empty((self.longest, n * n))
        cdef double[::1] mean = np.empty(n)
        cdef double* cells
        with nogil:
            for s in range(counts.shape[0]):
                first = self.starts[s]
                last = self.starts[s + 1] - 1
                for t in range(first + 1, last + 1):
                    cells = &steps[t - first, 0]
                    self.spread(t, &scores[t - 1, 0], cells)
                    push(cells, &shares[t, 0], &curvatures[t, 0], &mean[0], n, n)
                    axpy(1, &mean[0], &scores[t, 0], n)
                push(&scores[last, 0], &shares[first, 0], &curvatures[first, 0], &mean[0], n, 1)
                mean[0] = 0
                pull(&scores[last, 0], &shares[first, 0], &mean[0], n, 1)
                for t in range(last, first, -1):
                    cells = &steps[t - first, 0]
                    pull(cells, &shares[t, 0], &scores[t, 0], n, n)
                    self.credit(t, counts[s], cells, sums)
                    for i in range(n):
                        scores[t - 1, i] = 0
                        for j in range(n):
                            scores[t - 1, i] += cells[i * n + j]
                for t in range(first, last + 1):
                    for i in range(n):
                        scores[t, i] *= counts[s]
        return sums.base
