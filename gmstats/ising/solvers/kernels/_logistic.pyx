"""Losses and gradients of the nodes' logistic regressions, over sparse rows."""

from libc.math cimport fabs, log
from libc.string cimport memset

from gmstats.support.simd._lanes cimport (
    LANES, aligned, if_above, lanes, largest, load, reciprocal, splat, store, vabs, vexp, vlog,
    vmax, vmin,
)
from gmstats.ising.solvers.kernels._rows cimport REGISTERS, RUN, TILE, predict_rows, transpose_tile

import numpy as np

TILE_NODES = TILE


cdef inline void add_softplus(lanes eta, lanes one_plus, double weight, lanes* sums,
                              lanes* product) noexcept nogil:
    """log(1 + exp(eta)) = max(eta, 0) + log(one_plus); unit weights share one logarithm."""
    if weight == 1:
        sums[0] += vmax(eta, splat(0))
        product[0] *= one_plus
    else:
        sums[0] += weight * (vmax(eta, splat(0)) + vlog(one_plus))


cdef inline void flush(lanes* sums, lanes* products, double* out) noexcept nogil:
    """Move the running sums to `out`, before a product of factors up to 2 can overflow."""
    cdef Py_ssize_t r
    for r in range(REGISTERS):
        store(out + r * LANES, load(out + r * LANES) + (sums[r] + vlog(products[r])))
        sums[r], products[r] = splat(0), splat(1)


cdef inline void add_rows(const long long* starts, const int* ones, Py_ssize_t n_rows,
                          const double* terms, double* tile) noexcept nogil:
    """tile += X[:n_rows].T @ terms"""
    cdef Py_ssize_t a, i, r
    cdef lanes own[8]
    cdef double* target
    for i in range(n_rows):
        for r in range(REGISTERS):
            own[r] = load(terms + i * TILE + r * LANES)
        for a in range(starts[i], starts[i + 1]):
            target = tile + <Py_ssize_t>ones[a] * TILE
            for r in range(REGISTERS):
                store(target + r * LANES, load(target + r * LANES) + own[r])


def evaluate(const long long[::1] starts, const int[::1] ones, const double[::1] weights,
             const double[:, ::1] coef, double[::1] softplus, double[:, ::1] expected):
    """With eta = X @ coef.T: softplus = weights @ log(1 + exp(eta)), and its gradient in coef."""
    cdef Py_ssize_t i, k, r, t, first, begin, n_rows, size = coef.shape[1] * TILE
    cdef double[::1] memory = np.zeros(2 * size + (2 * RUN + 1) * TILE + 8)
    cdef double* tile = aligned(&memory[0])
    cdef double* gradient = tile + size
    cdef double* losses = gradient + size
    cdef double* etas = losses + TILE
    cdef double* smalls = etas + RUN * TILE
    cdef double weight
    cdef lanes sums[8]
    cdef lanes products[8]
    cdef lanes eta, small
    with nogil:
        for first from 0 <= first < coef.shape[0] by TILE:
            transpose_tile(coef, first, tile)
            memset(gradient, 0, (size + TILE) * sizeof(double))
            for r in range(REGISTERS):
                sums[r], products[r] = splat(0), splat(1)
            for begin from 0 <= begin < weights.shape[0] by RUN:
                n_rows = min(<Py_ssize_t>RUN, weights.shape[0] - begin)
                predict_rows(&starts[begin], &ones[0], n_rows, tile, etas)
                for k from 0 <= k < n_rows * TILE by LANES:
                    store(smalls + k, vexp(-vabs(load(etas + k))))
                for i in range(n_rows):
                    weight = weights[begin + i]
                    for r in range(REGISTERS):
                        k = i * TILE + r * LANES
                        eta, small = load(etas + k), load(smalls + k)
                        add_softplus(eta, 1.0 + small, weight, sums + r, products + r)
                        eta = if_above(eta, splat(0), splat(1), small)
                        store(etas + k, eta * weight / (1.0 + small))
                add_rows(&starts[begin], &ones[0], n_rows, etas, gradient)
                if begin % 512 == 0:
                    flush(sums, products, losses)
            flush(sums, products, losses)
            for k in range(min(<Py_ssize_t>TILE, coef.shape[0] - first)):
                softplus[first + k] = losses[k]
                for t in range(coef.shape[1]):
                    expected[first + k, t] = gradient[t * TILE + k]


def fit_intercepts(const long long[::1] starts, const int[::1] ones, const double[::1] weights,
                   const double[::1] totals, double[:, ::1] coef, double[::1] softplus):
    """Move the last column of coef until each node's expected total is the observed one.

    Newton's method, kept inside a bracket. The odds are formed once and only rescaled.
    """
    cdef Py_ssize_t i, k, r, first, n_nodes, n = weights.shape[0], size = coef.shape[1] * TILE
    cdef double[::1] memory = np.zeros(size + (n + 6) * TILE + 8)
    cdef double* tile = aligned(&memory[0])
    cdef double* shift = tile + size
    cdef double* low = shift + TILE
    cdef double* high = low + TILE
    cdef double* means = high + TILE
    cdef double* slopes = means + TILE
    cdef double* losses = slopes + TILE
    cdef double* odds = losses + TILE
    cdef double step, longest
    cdef lanes eta[8]
    cdef lanes sums[8]
    cdef lanes products[8]
    cdef lanes factor, own, chance, mean, slope
    with nogil:
        for first from 0 <= first < coef.shape[0] by TILE:
            transpose_tile(coef, first, tile)
            n_nodes = min(<Py_ssize_t>TILE, coef.shape[0] - first)
            predict_rows(&starts[0], &ones[0], n, tile, odds)
            for i from 0 <= i < n * TILE by LANES:
                store(odds + i, vexp(vmin(vmax(load(odds + i), splat(-340)), splat(340))))
            for k in range(TILE):
                shift[k], low[k], high[k], losses[k] = 0, -360, 360, 0
            for _ in range(100):
                for r in range(REGISTERS):
                    factor, mean, slope = vexp(load(shift + r * LANES)), splat(0), splat(0)
                    for i in range(n):
                        own = load(odds + i * TILE + r * LANES) * factor
                        chance = reciprocal(1.0 + own)
                        mean += weights[i] * own * chance
                        slope += weights[i] * own * chance * chance
                    store(means + r * LANES, mean)
                    store(slopes + r * LANES, slope)
                longest = 0
                for k in range(n_nodes):
                    (high if means[k] > totals[first + k] else low)[k] = shift[k]
                    step = log(totals[first + k] / means[k]) * means[k] / slopes[k]
                    if not low[k] <= shift[k] + step <= high[k]:
                        step = (low[k] + high[k]) / 2 - shift[k]
                    shift[k] += step
                    longest = max(longest, fabs(step))
                if longest < 1e-6:  # the step just taken leaves an error near its square
                    break
            for r in range(REGISTERS):
                sums[r], products[r] = splat(0), splat(1)
                eta[r] = vexp(load(shift + r * LANES))
            for i in range(n):
                for r in range(REGISTERS):
                    own = 1.0 + load(odds + i * TILE + r * LANES) * eta[r]
                    if weights[i] == 1 and largest(own) < 1e9:
                        products[r] *= own
                    else:
                        sums[r] += weights[i] * vlog(own)
                if i % 32 == 31:
                    flush(sums, products, losses)
            flush(sums, products, losses)
            for k in range(n_nodes):
                coef[first + k, coef.shape[1] - 1] += shift[k]
                softplus[first + k] = losses[k]
