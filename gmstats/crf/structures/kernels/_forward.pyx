"""Forward-backward for chains whose transitions are the same at every step.

It works with rescaled probabilities, the labels in vector lanes, so that a step is one small
matrix product and needs no logarithm. A sequence that would underflow is left for _chain.pyx.
"""

from libc.math cimport exp, log
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm

from gmstats.support.simd._lanes cimport (
    LANES, aligned, lanes, largest, load, load_first, padded, splat, store, store_first, total,
    vexp, vmax,
)

import numpy as np

cdef double TINY = 1e-100

cdef enum:
    BATCH = 48  # rows whose pair marginals are summed in one product, while still in the cache


cdef struct Chain:
    Py_ssize_t n_labels, stride
    const double* forward  # exp(transitions)
    const double* backward  # its transpose
    double* inverse_sums
    double* beta
    double* marginals


cdef inline lanes product(const double* vector, const double* matrix, Py_ssize_t n,
                          Py_ssize_t stride) noexcept nogil:
    """One register of vector @ matrix."""
    cdef Py_ssize_t i
    cdef lanes even = splat(0), odd = splat(0)
    for i in range(0, n - 1, 2):
        even += vector[i] * load(matrix + i * stride)
        odd += vector[i + 1] * load(matrix + (i + 1) * stride)
    if n % 2:
        even += vector[n - 1] * load(matrix + (n - 1) * stride)
    return even + odd


cdef double emit(Chain* chain, const double* scores, const double* padding, double* emissions,
                 Py_ssize_t length) noexcept nogil:
    """emissions = exp(scores - their largest at each step); returns the sum of those largest."""
    cdef Py_ssize_t k, t, n = chain.n_labels, stride = chain.stride
    cdef double top, shift = 0
    cdef double* row
    cdef lanes tops, score
    for t in range(length):
        row, tops = emissions + t * stride, splat(-1e300)
        for k from 0 <= k < stride by LANES:
            score = load_first(scores + t * n + k, n - k) + load(padding + k)
            store(row + k, score)
            tops = vmax(tops, score)
        top = largest(tops)
        shift += top
        for k from 0 <= k < stride by LANES:
            store(row + k, load(row + k) - top)
    for k from 0 <= k < length * stride by LANES:
        store(emissions + k, vexp(load(emissions + k)))
    return shift


cdef bint go_forward(Chain* chain, const double* emissions, double* alpha, Py_ssize_t length,
                     double* log_z) noexcept nogil:
    """Each step is divided by the sum of the one before, which is ready when it is needed."""
    cdef Py_ssize_t k, t, n = chain.n_labels, stride = chain.stride
    cdef double step_sum, scale = 1, sums = 1
    cdef lanes value, running
    for t in range(length):
        running = splat(0)
        for k from 0 <= k < stride by LANES:
            value = load(emissions + t * stride + k)
            if t:
                value *= scale
                value *= product(alpha + (t - 1) * stride, chain.forward + k, n, stride)
            store(alpha + t * stride + k, value)
            running += value
        step_sum = total(running)
        if not step_sum > TINY:
            return False
        scale = chain.inverse_sums[t] = 1 / step_sum
        sums *= step_sum
        if not TINY < sums < 1 / TINY:
            log_z[0] += log(sums)
            sums = 1
    log_z[0] += log(sums)
    return True


cdef bint go_backward(Chain* chain, double* emissions, const double* alpha, Py_ssize_t length,
                      double weight) noexcept nogil:
    """Leave in emissions[t] what, times alpha[t - 1] and the transitions, gives pair marginals."""
    cdef Py_ssize_t k, t, n = chain.n_labels, stride = chain.stride
    cdef double* row
    cdef double* onward = chain.beta
    cdef double scale
    cdef lanes beta, peak = splat(0)
    for t in range(length - 1, -1, -1):
        row, scale = emissions + t * stride, chain.inverse_sums[t]
        for k from 0 <= k < stride by LANES:
            beta = splat(1)
            if t < length - 1:
                beta = product(onward + (~t & 1) * stride, chain.backward + k, n, stride)
            peak += beta  # a sum, unlike a maximum, never forgets a NaN
            beta *= scale
            store(chain.marginals + t * stride + k, weight * beta * load(alpha + t * stride + k))
            beta *= load(row + k)
            store(onward + (t & 1) * stride + k, beta)
            store(row + k, beta * (weight * chain.inverse_sums[t - 1] if t else 0))
    return total(peak) < 1 / TINY  # or else a path that underflowed on the way out matters


cdef inline void add_pairs(double* alpha, double* onward, int n_steps, int n, int stride,
                           double* sums) noexcept nogil:
    """sums += alpha[:-1].T @ onward[1:]"""
    cdef double one = 1
    if n_steps > 0:
        dgemm("N", "T", &stride, &n, &n_steps, &one, onward + stride, &stride, alpha, &stride, &one,
              sums, &stride)


def infer(double[:, ::1] scores, const double[:, ::1] transitions, const long long[::1] starts,
          const double[::1] weights, double[::1] log_z, const long long[::1] sequences):
    """For these sequences, replace the scores by weighted marginals, and fill log Z.

    Returns the summed weighted pair marginals, and the sequences that were left untouched.
    """
    cdef Py_ssize_t c, i, j, s, t, first, length, longest = 0, filled = 0, n_left = 0
    cdef Py_ssize_t n = scores.shape[1], stride = padded(n)
    cdef double top = -1e300
    for s in range(weights.shape[0]):
        longest = max(longest, starts[s + 1] - starts[s])
    cdef Py_ssize_t size = (longest + BATCH) * stride
    cdef double[::1] memory = np.empty(2 * size + (3 * n + longest + 3) * stride + longest + 8)
    cdef double* forward = aligned(&memory[0])
    cdef double* backward = forward + n * stride
    cdef double* sums = backward + n * stride
    cdef double* padding = sums + n * stride
    cdef double* alpha = padding + 3 * stride
    cdef double* emissions = alpha + size
    cdef Chain chain = Chain(n, stride, forward, backward, emissions + size + longest * stride,
                             padding + stride, emissions + size)
    cdef double[:, ::1] pairs = np.empty((n, n))
    cdef long long[::1] left = np.empty(sequences.shape[0], np.int64)
    with nogil:
        memset(forward, 0, 3 * n * stride * sizeof(double))
        for i in range(stride):
            padding[i] = 0 if i < n else -1e300
        for i in range(n):
            for j in range(n):
                top = max(top, transitions[i, j])
        for i in range(n):
            for j in range(n):
                forward[i * stride + j] = backward[j * stride + i] = exp(transitions[i, j] - top)
        for c in range(sequences.shape[0]):
            s = sequences[c]
            first, length = filled * stride, starts[s + 1] - starts[s]
            log_z[s] = emit(&chain, &scores[starts[s], 0], padding, emissions + first, length)
            log_z[s] += top * (length - 1)
            if (go_forward(&chain, emissions + first, alpha + first, length, &log_z[s])
                    and go_backward(&chain, emissions + first, alpha + first, length, weights[s])):
                filled += length
                for t in range(length):
                    for j from 0 <= j < n by LANES:
                        store_first(&scores[starts[s] + t, j],
                                    load(chain.marginals + t * stride + j), n - j)
            else:
                left[n_left] = s
                n_left += 1
            if filled >= BATCH or c == sequences.shape[0] - 1:
                add_pairs(alpha, emissions, filled - 1, n, stride, sums)
                filled = 0
        for i in range(n):
            for j in range(n):
                pairs[i, j] = sums[i * stride + j] * forward[i * stride + j]
    return pairs.base, left.base[:n_left]
