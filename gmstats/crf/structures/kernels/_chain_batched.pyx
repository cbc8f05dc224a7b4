"""The recursions of _chain_scaled.pyx for many short chains, with one sequence in each vector lane.

No lane is wasted on padding the states, and no step waits on a sum across lanes. Sequences of like
length form a batch; any that would leave a batch mostly empty, or would underflow, are left over.
"""

from libc.math cimport INFINITY, exp
from libc.string cimport memset

from gmstats.support.simd._lanes cimport (
    ALIGNMENT, LANES, above, aligned, axpy, if_above, lanes, load, reciprocal, splat, store, total,
    vexp, vlog, vmax, vmin,
)

import numpy as np

cdef double TINY = 1e-100  # as in _chain_scaled.pyx

cdef enum:
    LONGEST = 200  # steps; it bounds a batch's buffers, and few sentences are longer
    SPARSEST = 3  # a batch must fill one in this many of its lanes' steps


cdef struct Batch:
    Py_ssize_t n_states
    Py_ssize_t n_steps  # of the longest sequence
    const double* factors  # exp(transitions), as plain numbers
    # Each entry of the other arrays is a register.
    double* emissions  # steps by states
    double* alpha  # steps by states
    double* inverse_sums  # one a step
    double* beta  # one a state
    double* onward  # one a state: beta times the emissions
    double* pairs  # states by states: the pair marginals, but for their `factors`


cdef inline lanes arriving(const double* before, const double* factors,
                           Py_ssize_t n) noexcept nogil:
    """Return before @ (a column of the factors), in two sums so that their latencies overlap."""
    cdef Py_ssize_t i
    cdef lanes even = splat(0), odd = splat(0)
    for i in range(0, n - 1, 2):
        even += load(before + i * LANES) * factors[i * n]
        odd += load(before + (i + 1) * LANES) * factors[(i + 1) * n]
    if n % 2:
        even += load(before + (n - 1) * LANES) * factors[(n - 1) * n]
    return even + odd


cdef bint go_forward(Batch batch, lanes lengths, double* log_z) noexcept nogil:
    """Turn the scores in `emissions` into emissions, and fill `alpha`. Return false on underflow.

    A lane whose sequence has ended idles at 1.
    """
    cdef Py_ssize_t j, t, n = batch.n_states, row = n * LANES
    cdef double* emissions
    cdef double* alpha
    cdef lanes top, value, sums, inverse, logs = splat(0), least = splat(1)
    for t in range(batch.n_steps):
        emissions = batch.emissions + t * row
        alpha = batch.alpha + t * row
        top = load(emissions)
        for j in range(1, n):
            top = vmax(top, load(emissions + j * LANES))
        for j in range(n):
            store(emissions + j * LANES, vexp(load(emissions + j * LANES) - top))
        sums = splat(0)
        for j in range(n):
            value = load(emissions + j * LANES)
            if t:
                value *= arriving(alpha - row, batch.factors + j, n)
            value = if_above(lengths, splat(t), value, splat(1))
            store(alpha + j * LANES, value)
            sums += value
        least = vmin(least, sums)
        sums = vmax(sums, splat(TINY))
        logs += if_above(lengths, splat(t), top + vlog(sums), splat(0))
        inverse = reciprocal(sums)
        store(batch.inverse_sums + t * LANES, inverse)
        for j in range(n):
            store(alpha + j * LANES, load(alpha + j * LANES) * inverse)
    store(log_z, logs)
    return not above(splat(TINY), least)


cdef bint go_backward(Batch batch, lanes lengths, lanes counts) noexcept nogil:
    """Turn `alpha` into counts times marginals, and fill `pairs`.

    Return false if beta grew so large that a path which underflowed on the way forward matters.
    """
    cdef Py_ssize_t i, j, t, n = batch.n_states, row = n * LANES
    cdef double* alpha
    cdef double* pairs
    cdef lanes beta, count, before, onward, peak = splat(0)
    memset(batch.pairs, 0, n * row * sizeof(double))
    for t in range(batch.n_steps - 1, -1, -1):
        alpha = batch.alpha + t * row
        count = if_above(lengths, splat(t), counts, splat(0))
        for j in range(n):
            beta = if_above(lengths, splat(t + 1), load(batch.beta + j * LANES), splat(1))
            peak += beta  # a sum, unlike a maximum, never forgets a NaN
            store(alpha + j * LANES, load(alpha + j * LANES) * beta * count)
            beta *= (load(batch.emissions + t * row + j * LANES)
                     * load(batch.inverse_sums + t * LANES))
            store(batch.onward + j * LANES, beta)
        if t == 0:
            break
        for i in range(n):
            before = load(alpha - row + i * LANES) * count
            pairs = batch.pairs + i * row
            beta = splat(0)
            for j in range(n):
                onward = load(batch.onward + j * LANES)
                beta += onward * batch.factors[i * n + j]
                store(pairs + j * LANES, load(pairs + j * LANES) + before * onward)
            store(batch.beta + i * LANES, beta)
    return total(peak) < 1 / TINY


def infer(double[:, ::1] scores, const double[:, ::1] transitions, const long long[::1] starts,
          const double[::1] counts, double[::1] log_z, const long long[::1] sequences):
    """Do what _chain_scaled.infer does. The `sequences` must come longest first."""
    cdef Py_ssize_t i, j, s, t, lane, n_lanes, n_rows, first = 0, n_left = 0
    cdef Py_ssize_t n = scores.shape[1], row = n * LANES
    cdef double top = -INFINITY
    cdef double[:, ::1] factors = np.empty((n, n)), pairs = np.empty((n, n))
    cdef long long[::1] left = np.empty(sequences.shape[0], np.int64)
    cdef double lengths[LANES]
    cdef double lane_counts[LANES]
    cdef double lane_log_z[LANES]
    cdef double* cells

    cdef double[::1] memory = np.empty(
        (2 * n + 2 + 2 * LONGEST) * row + LONGEST * LANES + ALIGNMENT)
    cdef double* pair_sums = aligned(&memory[0])
    cdef Batch batch
    batch.n_states = n
    batch.factors = &factors[0, 0]
    batch.pairs = pair_sums + n * row
    batch.beta = batch.pairs + n * row
    batch.onward = batch.beta + row
    batch.emissions = batch.onward + row
    batch.alpha = batch.emissions + LONGEST * row
    batch.inverse_sums = batch.alpha + LONGEST * row

    with nogil:
        memset(pair_sums, 0, n * row * sizeof(double))
        memset(batch.beta, 0, row * sizeof(double))
        for i in range(n):
            for j in range(n):
                top = max(top, transitions[i, j])
        for i in range(n):
            for j in range(n):
                factors[i, j] = exp(transitions[i, j] - top)
        while first < sequences.shape[0]:
            n_lanes = min(<Py_ssize_t>LANES, sequences.shape[0] - first)
            n_rows = 0
            for lane in range(LANES):
                s = sequences[first + lane if lane < n_lanes else first]
                lengths[lane] = starts[s + 1] - starts[s] if lane < n_lanes else 0
                lane_counts[lane] = counts[s]
                n_rows += <Py_ssize_t>lengths[lane]
            batch.n_steps = <Py_ssize_t>lengths[0]
            if batch.n_steps <= LONGEST and SPARSEST * n_rows >= LANES * batch.n_steps:
                memset(batch.emissions, 0, batch.n_steps * row * sizeof(double))
                for lane in range(n_lanes):
                    cells = &scores[starts[sequences[first + lane]], 0]
                    for t in range(<Py_ssize_t>lengths[lane] * n):
                        batch.emissions[t * LANES + lane] = cells[t]
                if (go_forward(batch, load(lengths), lane_log_z)
                        and go_backward(batch, load(lengths), load(lane_counts))):
                    axpy(1, batch.pairs, pair_sums, n * row)
                    for lane in range(n_lanes):
                        s = sequences[first + lane]
                        cells = &scores[starts[s], 0]
                        log_z[s] = lane_log_z[lane] + top * (lengths[lane] - 1)
                        for t in range(<Py_ssize_t>lengths[lane] * n):
                            cells[t] = batch.alpha[t * LANES + lane]
                    first += n_lanes
                    continue
            # Leave the longest over, and try the others with the next.
            left[n_left] = sequences[first]
            n_left += 1
            first += 1
        for i in range(n):
            for j in range(n):
                pairs[i, j] = total(load(pair_sums + i * row + j * LANES)) * factors[i, j]
    return pairs.base, left.base[:n_left]
