"""Forward-backward for many short chains, with one sequence in each vector lane.

No lane is wasted on padding the labels, and no step waits on a sum across lanes. Sequences of like
length go abreast; any that find no company, or that would underflow, are left for _forward.pyx.
"""

from libc.math cimport exp
from libc.string cimport memset

from gmstats.support.simd._lanes cimport (
    LANES, above, aligned, axpy, if_above, lanes, load, reciprocal, splat, store, total, vexp, vlog,
    vmax, vmin,
)

import numpy as np

cdef double TINY = 1e-100

cdef enum:
    LONGEST = 200


cdef struct Group:
    # Each entry of these arrays is a register. `emissions` and `alpha` are steps by labels.
    Py_ssize_t n, n_steps
    const double* factors  # exp(transitions), as plain numbers
    double* emissions
    double* alpha
    double* scales
    double* beta
    double* onward
    double* pairs


cdef inline lanes arriving(const double* before, const double* factors,
                           Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    cdef lanes even = splat(0), odd = splat(0)
    for i in range(0, n - 1, 2):
        even += load(before + i * LANES) * factors[i * n]
        odd += load(before + (i + 1) * LANES) * factors[(i + 1) * n]
    if n % 2:
        even += load(before + (n - 1) * LANES) * factors[(n - 1) * n]
    return even + odd


cdef bint go_forward(Group g, lanes lengths, double* log_z) noexcept nogil:
    """From scores in `emissions`; false on underflow. Lanes that have ended idle at 1."""
    cdef Py_ssize_t j, t, n = g.n, row = n * LANES
    cdef double* emissions
    cdef double* alpha
    cdef lanes top, value, sums, logs = splat(0), least = splat(1)
    for t in range(g.n_steps):
        emissions, alpha = g.emissions + t * row, g.alpha + t * row
        top, sums = load(emissions), splat(0)
        for j in range(1, n):
            top = vmax(top, load(emissions + j * LANES))
        for j in range(n):
            store(emissions + j * LANES, vexp(load(emissions + j * LANES) - top))
        for j in range(n):
            value = load(emissions + j * LANES)
            if t:
                value *= arriving(alpha - row, g.factors + j, n)
            value = if_above(lengths, splat(t), value, splat(1))
            store(alpha + j * LANES, value)
            sums += value
        least, sums = vmin(least, sums), vmax(sums, splat(TINY))
        logs += if_above(lengths, splat(t), top + vlog(sums), splat(0))
        sums = reciprocal(sums)
        store(g.scales + t * LANES, sums)
        for j in range(n):
            store(alpha + j * LANES, load(alpha + j * LANES) * sums)
    store(log_z, logs)
    return not above(splat(TINY), least)


cdef bint go_backward(Group g, lanes lengths, lanes weights) noexcept nogil:
    """Turn `alpha` into weighted marginals, and fill `pairs`; false if an underflow mattered."""
    cdef Py_ssize_t i, j, t, n = g.n, row = n * LANES
    cdef double* alpha
    cdef double* pairs
    cdef lanes beta, weight, before, onward, peak = splat(0)
    memset(g.pairs, 0, n * row * sizeof(double))
    for t in range(g.n_steps - 1, -1, -1):
        alpha, weight = g.alpha + t * row, if_above(lengths, splat(t), weights, splat(0))
        for j in range(n):
            beta = if_above(lengths, splat(t + 1), load(g.beta + j * LANES), splat(1))
            peak += beta  # a sum, unlike a maximum, never forgets a NaN
            store(alpha + j * LANES, load(alpha + j * LANES) * beta * weight)
            beta *= load(g.emissions + t * row + j * LANES) * load(g.scales + t * LANES)
            store(g.onward + j * LANES, beta)
        for i in range(n if t else 0):
            before, pairs = load(alpha - row + i * LANES) * weight, g.pairs + i * row
            beta = splat(0)
            for j in range(n):
                onward = load(g.onward + j * LANES)
                beta += onward * g.factors[i * n + j]
                store(pairs + j * LANES, load(pairs + j * LANES) + before * onward)
            store(g.beta + i * LANES, beta)
    return total(peak) < 1 / TINY


def infer(double[:, ::1] scores, const double[:, ::1] transitions, const long long[::1] starts,
          const double[::1] weights, double[::1] log_z, const long long[::1] longest_first):
    """As _forward.infer: the summed pair marginals, and the sequences that were left untouched."""
    cdef Py_ssize_t i, j, s, t, lane, n_lanes, n_rows, first = 0, n_left = 0
    cdef Py_ssize_t n = scores.shape[1], row = n * LANES, count = longest_first.shape[0]
    cdef double top = -1e300
    cdef double[::1] memory = np.empty((2 * LONGEST + 2 * n + 2) * row + LONGEST * LANES + 8)
    cdef double[:, ::1] factors = np.empty((n, n)), pairs = np.empty((n, n))
    cdef long long[::1] left = np.empty(count, np.int64)
    cdef double lengths[8]
    cdef double own_weights[8]
    cdef double logs[8]
    cdef double* cells
    cdef double* sums = aligned(&memory[0])
    cdef Group g
    g.n, g.factors, g.pairs = n, &factors[0, 0], sums + n * row
    g.beta = g.pairs + n * row
    g.onward, g.emissions = g.beta + row, g.beta + 2 * row
    g.alpha, g.scales = g.emissions + LONGEST * row, g.emissions + 2 * LONGEST * row
    with nogil:
        memset(sums, 0, (2 * n + 1) * row * sizeof(double))
        for i in range(n):
            for j in range(n):
                top = max(top, transitions[i, j])
        for i in range(n):
            for j in range(n):
                factors[i, j] = exp(transitions[i, j] - top)
        while first < count:
            n_lanes, n_rows = min(<Py_ssize_t>LANES, count - first), 0
            for lane in range(LANES):
                s = longest_first[first + lane if lane < n_lanes else first]
                lengths[lane] = starts[s + 1] - starts[s] if lane < n_lanes else 0
                own_weights[lane] = weights[s]
                n_rows += <Py_ssize_t>lengths[lane]
            g.n_steps = <Py_ssize_t>lengths[0]
            if g.n_steps <= LONGEST and 3 * n_rows >= LANES * g.n_steps:
                memset(g.emissions, 0, g.n_steps * row * sizeof(double))
                for lane in range(n_lanes):
                    cells = &scores[starts[longest_first[first + lane]], 0]
                    for t in range(<Py_ssize_t>lengths[lane] * n):
                        g.emissions[t * LANES + lane] = cells[t]
                if (go_forward(g, load(lengths), logs)
                        and go_backward(g, load(lengths), load(own_weights))):
                    axpy(1, g.pairs, sums, n * row)
                    for lane in range(n_lanes):
                        s = longest_first[first + lane]
                        cells = &scores[starts[s], 0]
                        log_z[s] = logs[lane] + top * (lengths[lane] - 1)
                        for t in range(<Py_ssize_t>lengths[lane] * n):
                            cells[t] = g.alpha[t * LANES + lane]
                    first += n_lanes
                    continue
            left[n_left] = longest_first[first]
            n_left, first = n_left + 1, first + 1
        for i in range(n):
            for j in range(n):
                pairs[i, j] = total(load(sums + i * row + j * LANES)) * factors[i, j]
    return pairs.base, left.base[:n_left]
