"""Forward-backward for chains whose transitions are the same at every step.

With F = exp(transitions) and e[t] = exp(scores[t]), it computes

    alpha[t] = e[t] * (alpha[t - 1] @ F),        beta[t - 1] = F @ (e[t] * beta[t]),

each rescaled at every step (Rabiner 1989, A tutorial on hidden Markov models). The states lie in
vector lanes, so that a step is one small matrix product and needs no logarithm. A sequence that
would underflow is left for _chain_log.pyx.
"""

from libc.math cimport INFINITY, exp, log
from libc.string cimport memset

from gmstats.support._lapack cimport dgemm
from gmstats.support.simd._lanes cimport (
    ALIGNMENT, LANES, aligned, lanes, largest, load, load_first, padded, splat, store, store_first,
    total, vexp, vmax,
)

import numpy as np

# While every sum stays above this and every beta below its inverse, a product of three such
# numbers is still a normal double, and a term that underflowed cannot have mattered.
cdef double TINY = 1e-100
cdef double NO_STATE = -1e300  # the score of the lanes past the last state

cdef enum:
    BATCH = 48  # rows whose pair marginals are summed in one product, while still in the cache


cdef struct Chain:
    Py_ssize_t n_states
    Py_ssize_t stride  # of every array's rows: the states, padded to whole registers
    double* factors  # exp(transitions)
    double* transposed  # the same, transposed
    double* padding  # one row: 0 for a state, and NO_STATE past them
    double* onward  # two rows, used in turn: beta times the emissions
    double* marginals  # one row a step
    double* inverse_sums  # one number a step


cdef inline lanes product(const double* vector, const double* matrix, Py_ssize_t n,
                          Py_ssize_t stride) noexcept nogil:
    """Return one register of vector @ matrix, in two sums so that their latencies overlap."""
    cdef Py_ssize_t i
    cdef lanes even = splat(0), odd = splat(0)
    for i in range(0, n - 1, 2):
        even += vector[i] * load(matrix + i * stride)
        odd += vector[i + 1] * load(matrix + (i + 1) * stride)
    if n % 2:
        even += vector[n - 1] * load(matrix + (n - 1) * stride)
    return even + odd


cdef double emit(Chain* chain, const double* scores, double* emissions,
                 Py_ssize_t length) noexcept nogil:
    """Set emissions = exp(scores - their largest at each step); return the sum of those largest."""
    cdef Py_ssize_t k, t, n = chain.n_states, stride = chain.stride
    cdef const double* padding = chain.padding
    cdef double top, shift = 0
    cdef double* row
    cdef lanes tops, score
    for t in range(length):
        row = emissions + t * stride
        tops = splat(NO_STATE)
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
    """Fill `alpha`, and add the logarithms of its sums to log Z. Return false on underflow.

    Each step is divided by the sum of the one before, which is ready when it is needed.
    """
    cdef Py_ssize_t k, t, n = chain.n_states, stride = chain.stride
    cdef double step_sum, inverse = 1, product_of_sums = 1
    cdef lanes value, running
    for t in range(length):
        running = splat(0)
        for k from 0 <= k < stride by LANES:
            value = load(emissions + t * stride + k)
            if t:
                value *= inverse
                value *= product(alpha + (t - 1) * stride, chain.factors + k, n, stride)
            store(alpha + t * stride + k, value)
            running += value
        step_sum = total(running)
        if not step_sum > TINY:
            return False
        inverse = 1 / step_sum
        chain.inverse_sums[t] = inverse
        product_of_sums *= step_sum
        if not TINY < product_of_sums < 1 / TINY:
            log_z[0] += log(product_of_sums)
            product_of_sums = 1
    log_z[0] += log(product_of_sums)
    return True


cdef bint go_backward(Chain* chain, double* emissions, const double* alpha, Py_ssize_t length,
                      double count) noexcept nogil:
    """Fill `marginals`, times the count. Return false if an underflow on the way forward matters.

    It leaves in emissions[t] what gives the pair marginals, as F * outer(alpha[t - 1], that).
    """
    cdef Py_ssize_t k, t, n = chain.n_states, stride = chain.stride
    cdef double* row
    cdef double* onward = chain.onward
    cdef double inverse
    cdef lanes beta, peak = splat(0)
    for t in range(length - 1, -1, -1):
        row = emissions + t * stride
        inverse = chain.inverse_sums[t]
        for k from 0 <= k < stride by LANES:
            beta = splat(1)
            if t < length - 1:
                beta = product(onward + ((t + 1) & 1) * stride, chain.transposed + k, n, stride)
            peak += beta  # a sum, unlike a maximum, never forgets a NaN
            beta *= inverse
            store(chain.marginals + t * stride + k, count * beta * load(alpha + t * stride + k))
            beta *= load(row + k)
            store(onward + (t & 1) * stride + k, beta)
            store(row + k, beta * (count * chain.inverse_sums[t - 1] if t else 0))
    return total(peak) < 1 / TINY


cdef inline void add_pairs(double* alpha, double* onward, int n_steps, int n, int stride,
                           double* sums) noexcept nogil:
    """sums += alpha[:-1].T @ onward[1:]"""
    cdef double one = 1
    if n_steps > 0:
        dgemm("N", "T", &stride, &n, &n_steps, &one, onward + stride, &stride, alpha, &stride, &one,
              sums, &stride)


def infer(double[:, ::1] scores, const double[:, ::1] transitions, const long long[::1] starts,
          const double[::1] counts, double[::1] log_z, const long long[::1] sequences):
    """For these sequences, replace the scores by counts times marginals, and fill `log_z`.

    Sequence s is the rows from starts[s] to starts[s + 1]. Returns the pair marginals, summed with
    the counts, and the sequences that were left untouched.
    """
    cdef Py_ssize_t i, j, k, s, t, at, length, longest = 0, n_filled = 0, n_left = 0
    cdef Py_ssize_t n = scores.shape[1], stride = padded(n)
    cdef double top = -INFINITY
    cdef double[:, ::1] pairs = np.empty((n, n))
    cdef long long[::1] left = np.empty(sequences.shape[0], np.int64)
    for s in range(counts.shape[0]):
        longest = max(longest, starts[s + 1] - starts[s])

    cdef Py_ssize_t square = n * stride, batch = (longest + BATCH) * stride
    cdef double[::1] memory = np.empty(
        3 * square + 2 * batch + (3 + longest) * stride + longest + ALIGNMENT)
    cdef double* pair_sums = aligned(&memory[0])
    cdef double* alpha = pair_sums + square
    cdef double* emissions = alpha + batch
    cdef Chain chain
    chain.n_states = n
    chain.stride = stride
    chain.factors = emissions + batch
    chain.transposed = chain.factors + square
    chain.padding = chain.transposed + square
    chain.onward = chain.padding + stride
    chain.marginals = chain.onward + 2 * stride
    chain.inverse_sums = chain.marginals + longest * stride

    with nogil:
        memset(pair_sums, 0, square * sizeof(double))
        memset(chain.factors, 0, square * sizeof(double))
        memset(chain.transposed, 0, square * sizeof(double))
        for i in range(stride):
            chain.padding[i] = 0 if i < n else NO_STATE
        for i in range(n):
            for j in range(n):
                top = max(top, transitions[i, j])
        for i in range(n):
            for j in range(n):
                chain.factors[i * stride + j] = exp(transitions[i, j] - top)
                chain.transposed[j * stride + i] = chain.factors[i * stride + j]
        for k in range(sequences.shape[0]):
            s = sequences[k]
            at = n_filled * stride
            length = starts[s + 1] - starts[s]
            log_z[s] = emit(&chain, &scores[starts[s], 0], emissions + at, length)
            log_z[s] += top * (length - 1)
            if (go_forward(&chain, emissions + at, alpha + at, length, &log_z[s])
                    and go_backward(&chain, emissions + at, alpha + at, length, counts[s])):
                n_filled += length
                for t in range(length):
                    for j from 0 <= j < n by LANES:
                        store_first(&scores[starts[s] + t, j],
                                    load(chain.marginals + t * stride + j), n - j)
            else:
                left[n_left] = s
                n_left += 1
            if n_filled >= BATCH or k == sequences.shape[0] - 1:
                add_pairs(alpha, emissions, n_filled - 1, n, stride, pair_sums)
                n_filled = 0
        for i in range(n):
            for j in range(n):
                pairs[i, j] = pair_sums[i * stride + j] * chain.factors[i * stride + j]
    return pairs.base, left.base[:n_left]
