"""Losses and gradients of the nodes' logistic regressions, over the sparse rows of _rows.pxd.

A loss sums counts * log(1 + odds). Logarithms are dear, so a run of rows with equal counts multiply
their terms together, and share one.
"""

from libc.math cimport fabs, log
from libc.string cimport memset

from gmstats.ising.solvers.kernels._rows cimport (
    CELLS_IN_A_RUN, LARGEST_LOG_ODDS, REGISTERS, RUN, TILE, Coefficients, combine_rows,
    find_odds, load_tile,
)
from gmstats.support.simd._lanes cimport (
    ALIGNMENT, LANES, aligned, lanes, largest, load, reciprocal, splat, store, vexp, vlog, vmax,
)

import numpy as np

TILE_NODES = TILE

cdef enum:
    # With LARGEST_LOG_ODDS it is less than 709, where exp overflows. A shift can undo any log odds.
    LARGEST_SHIFT = 360
    MOST_SHIFT_STEPS = 100  # more than bisection alone would need

cdef double LARGEST_PRODUCT = 1e300
cdef double SHIFT_TOL = 1e-6  # a Newton step this short leaves an error near its square


cdef inline void add_losses(const double* odds, const double* counts, Py_ssize_t n_rows,
                            double* losses) noexcept nogil:
    """For a run of rows, losses += counts @ log(1 + odds)."""
    cdef Py_ssize_t i, r
    cdef lanes products[REGISTERS]
    cdef lanes sums
    cdef bint are_equal = True
    for r in range(REGISTERS):
        products[r] = splat(1)
    for i in range(n_rows):
        are_equal &= counts[i] == counts[0]
        for r in range(REGISTERS):
            products[r] += products[r] * load(odds + i * TILE + r * LANES)
    for r in range(REGISTERS):
        if are_equal and largest(products[r]) < LARGEST_PRODUCT:
            sums = counts[0] * vlog(products[r])
        else:
            sums = splat(0)
            for i in range(n_rows):
                sums += counts[i] * vlog(1.0 + load(odds + i * TILE + r * LANES))
        store(losses + r * LANES, load(losses + r * LANES) + sums)


cdef inline void add_clipped(const double* log_odds, const double* counts, Py_ssize_t n_rows,
                             double* losses) noexcept nogil:
    """Add to the losses what `find_odds` clips from the log odds."""
    cdef Py_ssize_t k
    cdef lanes excess
    for k from 0 <= k < n_rows * TILE by LANES:
        excess = vmax(load(log_odds + k) - splat(LARGEST_LOG_ODDS), splat(0))
        store(losses + k % TILE, load(losses + k % TILE) + counts[k // TILE] * excess)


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
    cdef double[::1] memory = np.zeros(2 * size + TILE + CELLS_IN_A_RUN + ALIGNMENT)
    cdef double* gradient = aligned(&memory[0])
    cdef double* losses = gradient + size
    cdef double* cells = losses + TILE  # the odds, and then counts * expit(eta)
    cdef Coefficients tile
    cdef lanes odds
    with nogil:
        for first from 0 <= first < coef.shape[0] by TILE:
            tile = load_tile(coef, first, cells + CELLS_IN_A_RUN)
            memset(gradient, 0, size * sizeof(double))
            memset(losses, 0, TILE * sizeof(double))
            for begin from 0 <= begin < counts.shape[0] by RUN:
                n_rows = min(<Py_ssize_t>RUN, counts.shape[0] - begin)
                if not tile.are_factors:
                    combine_rows(&starts[begin], &ones[0], n_rows, tile.cells, False, cells)
                    add_clipped(cells, &counts[begin], n_rows, losses)
                find_odds(&starts[begin], &ones[0], n_rows, tile, cells)
                add_losses(cells, &counts[begin], n_rows, losses)
                for i in range(n_rows):
                    for r in range(REGISTERS):
                        odds = load(cells + i * TILE + r * LANES)
                        store(cells + i * TILE + r * LANES, counts[begin + i] * odds / (1.0 + odds))
                add_rows(&starts[begin], &ones[0], n_rows, cells, gradient)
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


cdef void sum_softplus(double* odds, const double* counts, Py_ssize_t n_rows, const double* shifts,
                       double* losses) noexcept nogil:
    """For a tile, multiply the odds by exp(shifts), and set losses = counts @ log(1 + odds)."""
    cdef Py_ssize_t i, r
    cdef lanes factor
    memset(losses, 0, TILE * sizeof(double))
    for r in range(REGISTERS):
        factor = vexp(load(shifts + r * LANES))
        for i in range(n_rows):
            store(odds + i * TILE + r * LANES, load(odds + i * TILE + r * LANES) * factor)
    for i from 0 <= i < n_rows by RUN:
        add_losses(odds + i * TILE, counts + i, min(<Py_ssize_t>RUN, n_rows - i), losses)


def fit_intercepts(const long long[::1] starts, const int[::1] ones, const double[::1] counts,
                   const double[::1] totals, double[:, ::1] coef, double[::1] softplus):
    """Move the last column of coef until each node's expected number of ones is its total.

    Set `softplus` as `evaluate` does. The odds are formed once, and only rescaled.
    """
    cdef Py_ssize_t k, first, n_nodes, n_rows = counts.shape[0], size = coef.shape[1] * TILE
    cdef double[::1] memory = np.zeros(size + n_rows * TILE + ALIGNMENT)
    cdef double* tile = aligned(&memory[0])
    cdef double* odds = tile + size
    cdef double shifts[TILE]
    cdef double losses[TILE]
    with nogil:
        for first from 0 <= first < coef.shape[0] by TILE:
            n_nodes = min(<Py_ssize_t>TILE, coef.shape[0] - first)
            find_odds(&starts[0], &ones[0], n_rows, load_tile(coef, first, tile), odds)
            find_shifts(odds, &counts[0], n_rows, &totals[first], n_nodes, shifts)
            sum_softplus(odds, &counts[0], n_rows, shifts, losses)
            for k in range(n_nodes):
                coef[first + k, coef.shape[1] - 1] += shifts[k]
                softplus[first + k] = losses[k]
