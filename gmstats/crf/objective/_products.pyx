"""A design times a matrix of weights, with the labels in vector lanes."""

from gmstats.support.simd._lanes cimport LANES, aligned, lanes, load, load_first, splat, store, store_first

import numpy as np

NARROW = 2 * LANES  # labels; up to here BLAS spends longer packing a dense design than multiplying

cdef extern from * nogil:
    void prefetch "__builtin_prefetch"(const void* address)

cdef enum:
    AHEAD = 12  # entries; rows of weights are scattered, so ask for each before it is needed
    BLOCK = 8  # dense rows at a time
    MOST = 3  # registers of sums at a time


cdef struct Product:
    Py_ssize_t n_rows, width, last_entry
    const long long* starts
    const int* columns
    const double* values
    bint adds


cdef inline void put(double* target, lanes sums, Py_ssize_t n, bint adds) noexcept nogil:
    if adds:
        sums += load_first(target, n)
    store_first(target, sums, n)


cdef inline void accumulate(Product p, const double* weights, double* out, Py_ssize_t n_full,
                            Py_ssize_t left, bint has_values) noexcept nogil:
    """`n_full` whole registers of columns, then `left` more. Callers pass constants, so that the
    compiler makes a tight loop for each case."""
    cdef Py_ssize_t a, i, k
    cdef const double* row
    cdef double value
    cdef lanes first, second, last
    for i in range(p.n_rows):
        first = second = last = splat(0)
        for a in range(p.starts[i], p.starts[i + 1]):
            row = weights + p.columns[min(a + AHEAD, p.last_entry)] * p.width
            for k in range(0, n_full * LANES + 1, 8):
                prefetch(row + k)
            prefetch(row + n_full * LANES + left - 1)
            row, value = weights + p.columns[a] * p.width, p.values[a] if has_values else 1.0
            if n_full > 0:
                first += value * load(row)
            if n_full > 1:
                second += value * load(row + LANES)
            last += value * load_first(row + n_full * LANES, left)
        if n_full > 0:
            put(out + i * p.width, first, LANES, p.adds)
        if n_full > 1:
            put(out + i * p.width + LANES, second, LANES, p.adds)
        put(out + i * p.width + n_full * LANES, last, left, p.adds)


cdef inline void dispatch(Product p, const double* weights, double* out, Py_ssize_t n,
                          bint has_values) noexcept nogil:
    if n <= LANES:
        accumulate(p, weights, out, 0, n, has_values)
    elif n <= 2 * LANES:
        accumulate(p, weights, out, 1, n - LANES, has_values)
    else:
        accumulate(p, weights, out, 2, n - 2 * LANES, has_values)


def multiply(const long long[::1] starts, const int[::1] columns, const double[::1] values,
             const double[:, ::1] weights, double[:, ::1] out, bint adds):
    """out (+)= X @ weights, for the rows of X that `starts` delimits. No `values` means ones."""
    cdef Product p = Product(out.shape[0], out.shape[1], columns.shape[0] - 1, &starts[0],
                             &columns[0], NULL, adds)
    cdef Py_ssize_t k
    if values is not None:
        p.values = &values[0]
    with nogil:
        for k from 0 <= k < p.width by MOST * LANES:
            if p.values == NULL:
                dispatch(p, &weights[0, k], &out[0, k], p.width - k, False)
            else:
                dispatch(p, &weights[0, k], &out[0, k], p.width - k, True)


cdef inline void point_at(const double[:, ::1] X, Py_ssize_t first,
                          const double** rows) noexcept nogil:
    """The block of rows from `first`; past the end, the last row again."""
    cdef Py_ssize_t r
    for r in range(BLOCK):
        rows[r] = &X[min(first + r, X.shape[0] - 1), 0]


def multiply_dense(const double[:, ::1] X, const double[:, ::1] weights, double[:, ::1] out):
    """out = X @ weights"""
    cdef Py_ssize_t i, j, k, r, n = X.shape[0], width = out.shape[1]
    cdef const double* rows[8]
    cdef lanes sums[8]
    cdef lanes own
    with nogil:
        for i from 0 <= i < n by BLOCK:
            point_at(X, i, rows)
            for k from 0 <= k < width by LANES:
                for r in range(BLOCK):
                    sums[r] = splat(0)
                for j in range(X.shape[1]):
                    prefetch(rows[0] + BLOCK * (X.shape[1] + j))  # the next block, a line at a time
                    own = load_first(&weights[j, k], width - k)
                    for r in range(BLOCK):
                        sums[r] += rows[r][j] * own
                for r in range(BLOCK):
                    if i + r < n:
                        store_first(&out[i + r, k], sums[r], width - k)


def collect_dense(const double[:, ::1] X, const double[:, ::1] terms):
    """X.T @ terms"""
    cdef Py_ssize_t i, j, k, r, n = X.shape[0], d = X.shape[1], width = terms.shape[1]
    cdef double[:, ::1] out = np.empty((d, width))
    cdef double[::1] memory = np.zeros(d * (width + LANES) + 8)
    cdef double* totals = aligned(&memory[0])  # one run of d registers for each register of labels
    cdef const double* rows[8]
    cdef lanes own[8]
    cdef lanes sums
    with nogil:
        for i from 0 <= i < n by BLOCK:
            point_at(X, i, rows)
            for k from 0 <= k < width by LANES:
                for r in range(BLOCK):
                    own[r] = load_first(&terms[i + r, k], width - k) if i + r < n else splat(0)
                for j in range(d):
                    prefetch(rows[0] + BLOCK * (d + j))
                    sums = load(totals + k * d + j * LANES)
                    for r in range(BLOCK):
                        sums += rows[r][j] * own[r]
                    store(totals + k * d + j * LANES, sums)
        for k from 0 <= k < width by LANES:
            for j in range(d):
                store_first(&out[j, k], load(totals + k * d + j * LANES), width - k)
    return out.base
