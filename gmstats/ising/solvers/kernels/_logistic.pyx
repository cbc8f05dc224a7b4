"""Losses and gradients of the nodes' logistic regressions, over the sparse rows of _rows.pxd.

A loss sums counts * log(1 + exp(eta)). Logarithms are dear, so the rows whose count is 1 multiply
their terms together, and share one.
"""

from libc.math cimport fabs, log
from libc.string cimport memset

from gmstats.ising.solvers.kernels._rows cimport (
    ALIGNMENT, CELLS_IN_A_RUN, REGISTERS, RUN, TILE, predict_rows, transpose_tile,
)
from gmstats.support.simd._lanes cimport (
    LANES, aligned, if_above, lanes, largest, load, reciprocal, splat, store, vabs, vexp, vlog,
    vmax, vmin,
)

import numpy as np

TILE_NODES = TILE

cdef enum:
    # A double overflows at 2^1024, or 1e308. That limits a product of factors up to 2, and one of
    # factors up to LARGE_FACTOR.
    SMALL_FACTORS_IN_A_PRODUCT = 512
    LARGE_FACTORS_IN_A_PRODUCT = 32
    # The two add up to less than 709, where exp overflows. A shift can undo any log odds.
    LARGEST_LOG_ODDS = 340
    LARGEST_SHIFT = 360
    MOST_SHIFT_STEPS = 100  # more than bisection alone would need

cdef double LARGE_FACTOR = 1e9
cdef double SHIFT_TOL = 1e-6  # a Newton step this short leaves an error near its square


cdef inline void reset(lanes* sums, lanes* products) noexcept nogil:
    cdef Py_ssize_t r
    for r in range(REGISTERS):
        sums[r] = splat(0)
        products[r] = splat(1)


cdef inline void flush(lanes* sums, lanes* products, double* losses) noexcept nogil:
    """losses += sums + log(products), and start those afresh."""
    cdef Py_ssize_t r
    for r in range(REGISTERS):
        store(losses + r * LANES, load(losses + r * LANES) + (sums[r] + vlog(products[r])))
    reset(sums, products)


cdef inline void add_softplus(lanes eta, lanes one_plus, double count, lanes* sums,
                              lanes* product) noexcept nogil:
    """Add count * log(1 + exp(eta)), which is max(eta, 0) + log(1 + exp(-|eta|)) for each."""
    if count == 1:
        sums[0] += vmax(eta, splat(0))
        product[0] *= one_plus
    else:
        sums[0] += count * (vmax(eta, splat(0)) + vlog(one_plus))


cdef inline void add_rows(const long long* starts, const int* ones, Py_ssize_t n_rows,
                          const double* terms, double* tile) noexcept nogil:
    """tile += X[:n_rows].T @ terms"""
    cdef Py_ssize_t a, i, r
    cdef lanes row[REGISTERS]
    cdef double* target
    for i in range(n_rows):
        for r in range(REGISTERS):
            row[r] = load(terms + i * TILE + r * LANES)
        for a in range(starts[i], starts[i + 1]):
            target = tile + <Py_ssize_t>ones[a] * TILE
            for r in range(REGISTERS):
                store(target + r * LANES, load(target + r * LANES) + row[r])


def evaluate(const long long[::1] starts, const int[::1] ones, const double[::1] counts,
             const double[:, ::1] coef, double[::1] softplus, double[:, ::1] expected):
    """With eta = X @ coef.T, set softplus = counts @ log(1 + exp(eta)).

    Set `expected` to its gradient in coef, which is (counts * expit(eta).T) @ X.
    """
    cdef Py_ssize_t i, k, r, t, first, begin, n_rows, size = coef.shape[1] * TILE
    cdef double[::1] memory = np.zeros(2 * size + TILE + 2 * CELLS_IN_A_RUN + ALIGNMENT)
    cdef double* tile = aligned(&memory[0])
    cdef double* gradient = tile + size
    cdef double* losses = gradient + size
    cdef double* cells = losses + TILE  # eta, and then counts * expit(eta)
    cdef double* odds = cells + CELLS_IN_A_RUN  # of the less likely value
    cdef double count
    cdef lanes sums[REGISTERS]
    cdef lanes products[REGISTERS]
    cdef lanes eta, small, numerator
    with nogil:
        for first from 0 <= first < coef.shape[0] by TILE:
            transpose_tile(coef, first, tile)
            memset(gradient, 0, size * sizeof(double))
            memset(losses, 0, TILE * sizeof(double))
            reset(sums, products)
            for begin from 0 <= begin < counts.shape[0] by RUN:
                n_rows = min(<Py_ssize_t>RUN, counts.shape[0] - begin)
                predict_rows(&starts[begin], &ones[0], n_rows, tile, cells)
                for k from 0 <= k < n_rows * TILE by LANES:
                    store(odds + k, vexp(-vabs(load(cells + k))))
                for i in range(n_rows):
                    count = counts[begin + i]
                    for r in range(REGISTERS):
                        k = i * TILE + r * LANES
                        eta = load(cells + k)
                        small = load(odds + k)
                        add_softplus(eta, 1.0 + small, count, sums + r, products + r)
                        numerator = if_above(eta, splat(0), splat(1), small)
                        store(cells + k, numerator * count / (1.0 + small))
                add_rows(&starts[begin], &ones[0], n_rows, cells, gradient)
                if begin % SMALL_FACTORS_IN_A_PRODUCT < RUN:
                    flush(sums, products, losses)
            flush(sums, products, losses)
            for k in range(min(<Py_ssize_t>TILE, coef.shape[0] - first)):
                softplus[first + k] = losses[k]
                for t in range(coef.shape[1]):
                    expected[first + k, t] = gradient[t * TILE + k]


cdef void find_shifts(const double* odds, const double* counts, Py_ssize_t n_rows,
                      const double* totals, Py_ssize_t n_nodes, double* shifts) noexcept nogil:
    """For a tile, solve counts @ expit(log(odds) + shifts) = totals.

    This is Newton's method on the logarithm of each side, kept inside a bracket.
    """
    cdef Py_ssize_t i, k, r
    cdef double low[TILE]
    cdef double high[TILE]
    cdef double expected[TILE]
    cdef double slopes[TILE]
    cdef double step, longest
    cdef lanes factor, shifted, chance_of_zero, total, slope
    for k in range(TILE):
        shifts[k] = 0
        low[k] = -LARGEST_SHIFT
        high[k] = LARGEST_SHIFT
    for _ in range(MOST_SHIFT_STEPS):
        for r in range(REGISTERS):
            factor = vexp(load(shifts + r * LANES))
            total = slope = splat(0)
            for i in range(n_rows):
                shifted = load(odds + i * TILE + r * LANES) * factor
                chance_of_zero = reciprocal(1.0 + shifted)
                total += counts[i] * shifted * chance_of_zero
                slope += counts[i] * shifted * chance_of_zero * chance_of_zero
            store(expected + r * LANES, total)
            store(slopes + r * LANES, slope)
        longest = 0
        for k in range(n_nodes):
            if expected[k] > totals[k]:
                high[k] = shifts[k]
            else:
                low[k] = shifts[k]
            step = log(totals[k] / expected[k]) * expected[k] / slopes[k]
            if not low[k] <= shifts[k] + step <= high[k]:
                step = (low[k] + high[k]) / 2 - shifts[k]
            shifts[k] += step
            longest = max(longest, fabs(step))
        if longest < SHIFT_TOL:
            break


cdef void sum_softplus(const double* odds, const double* counts, Py_ssize_t n_rows,
                       const double* shifts, double* losses) noexcept nogil:
    """For a tile, set losses = counts @ log(1 + odds * exp(shifts))."""
    cdef Py_ssize_t i, r
    cdef lanes factors[REGISTERS]
    cdef lanes sums[REGISTERS]
    cdef lanes products[REGISTERS]
    cdef lanes one_plus
    memset(losses, 0, TILE * sizeof(double))
    reset(sums, products)
    for r in range(REGISTERS):
        factors[r] = vexp(load(shifts + r * LANES))
    for i in range(n_rows):
        for r in range(REGISTERS):
            one_plus = 1.0 + load(odds + i * TILE + r * LANES) * factors[r]
            if counts[i] == 1 and largest(one_plus) < LARGE_FACTOR:
                products[r] *= one_plus
            else:
                sums[r] += counts[i] * vlog(one_plus)
        if (i + 1) % LARGE_FACTORS_IN_A_PRODUCT == 0:
            flush(sums, products, losses)
    flush(sums, products, losses)


def fit_intercepts(const long long[::1] starts, const int[::1] ones, const double[::1] counts,
                   const double[::1] totals, double[:, ::1] coef, double[::1] softplus):
    """Move the last column of coef until each node's expected number of ones is its total.

    Set `softplus` as `evaluate` does. The odds are formed once, and only rescaled.
    """
    cdef Py_ssize_t i, k, first, n_nodes, n_rows = counts.shape[0], size = coef.shape[1] * TILE
    cdef double[::1] memory = np.zeros(size + n_rows * TILE + ALIGNMENT)
    cdef double* tile = aligned(&memory[0])
    cdef double* odds = tile + size
    cdef double shifts[TILE]
    cdef double losses[TILE]
    cdef lanes eta
    with nogil:
        for first from 0 <= first < coef.shape[0] by TILE:
            n_nodes = min(<Py_ssize_t>TILE, coef.shape[0] - first)
            transpose_tile(coef, first, tile)
            predict_rows(&starts[0], &ones[0], n_rows, tile, odds)
            for i from 0 <= i < n_rows * TILE by LANES:
                eta = vmin(vmax(load(odds + i), splat(-LARGEST_LOG_ODDS)), splat(LARGEST_LOG_ODDS))
                store(odds + i, vexp(eta))
            find_shifts(odds, &counts[0], n_rows, &totals[first], n_nodes, shifts)
            sum_softplus(odds, &counts[0], n_rows, shifts, losses)
            for k in range(n_nodes):
                coef[first + k, coef.shape[1] - 1] += shifts[k]
                softplus[first + k] = losses[k]
