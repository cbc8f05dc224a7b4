"""A design times a matrix of weights, with the states in vector lanes."""

from gmstats.support.simd._lanes cimport (
    LANES, aligned, lanes, load, load_first, splat, store, store_first,
)
from gmstats.support.simd._portable cimport prefetch

import numpy as np

# Up to this many states, BLAS spends longer packing a dense design than multiplying it.
NARROW = 2 * LANES

cdef enum:
    AHEAD = 12  # entries; rows of weights are scattered, so ask for each before it is needed
    LINE = 8  # doubles in a cache line
    BLOCK = 8  # dense rows at a time, each in a separate register
    MOST_REGISTERS = 3  # of sums for one sparse row; `accumulate` has a variable for each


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
    """Form the product for `n_full` whole registers of states, and `left` states more.

    Callers pass constants, so that the compiler makes a tight loop for each case.
    """
    cdef Py_ssize_t a, i, k
    cdef const double* row
    cdef double value
    cdef lanes first, second, last
    for i in range(p.n_rows):
        first = second = last = splat(0)
        for a in range(p.starts[i], p.starts[i + 1]):
            row = weights + p.columns[min(a + AHEAD, p.last_entry)] * p.width
            for k from 0 <= k <= n_full * LANES by LINE:
                prefetch(row + k)
            prefetch(row + n_full * LANES + left - 1)
            row = weights + p.columns[a] * p.width
            value = p.values[a] if has_values else 1.0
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


cdef inline void dispatch(Product p, const double* weights, double* out, Py_ssize_t n_states,
                          bint has_values) noexcept nogil:
    if n_states <= LANES:
        accumulate(p, weights, out, 0, n_states, has_values)
    elif n_states <= 2 * LANES:
        accumulate(p, weights, out, 1, n_states - LANES, has_values)
    else:
        accumulate(p, weights, out, 2, n_states - 2 * LANES, has_values)


def multiply(const long long[::1] starts, const int[::1] columns, const double[::1] values,
             const double[:, ::1] weights, double[:, ::1] out, bint adds):
    """out = X @ weights, or with `adds` out += X @ weights, for a sparse X.

    `starts`, `columns` and `values` are SciPy's indptr, indices and data. No `values` means ones.
    """
    cdef Product p = Product(n_rows=out.shape[0], width=out.shape[1],
                             last_entry=columns.shape[0] - 1, starts=&starts[0],
                             columns=&columns[0], values=NULL, adds=adds)
    cdef Py_ssize_t k
    if values is not None:
        p.values = &values[0]
    with nogil:
        for k from 0 <= k < p.width by MOST_REGISTERS * LANES:
            if p.values == NULL:
                dispatch(p, &weights[0, k], &out[0, k], p.width - k, False)
            else:
                dispatch(p, &weights[0, k], &out[0, k], p.width - k, True)


cdef inline void point_at(const double[:, ::1] X, Py_ssize_t first,
                          const double** rows) noexcept nogil:
    """Point at the block of rows from `first`; past the end, at the last row again."""
    cdef Py_ssize_t r
    for r in range(BLOCK):
        rows[r] = &X[min(first + r, X.shape[0] - 1), 0]


def multiply_dense(const double[:, ::1] X, const double[:, ::1] weights, double[:, ::1] out):
    """out = X @ weights"""
    cdef Py_ssize_t i, j, k, r, n = X.shape[0], width = out.shape[1]
    cdef const double* rows[BLOCK]
    cdef lanes sums[BLOCK]
    cdef lanes weight
    with nogil:
        for i from 0 <= i < n by BLOCK:
            point_at(X, i, rows)
            for k from 0 <= k < width by LANES:
                for r in range(BLOCK):
                    sums[r] = splat(0)
                for j in range(X.shape[1]):
                    prefetch(rows[0] + BLOCK * (X.shape[1] + j))  # the next block, a line at a time
                    weight = load_first(&weights[j, k], width - k)
                    for r in range(BLOCK):
                        sums[r] += rows[r][j] * weight
                for r in range(BLOCK):
                    if i + r < n:
                        store_first(&out[i + r, k], sums[r], width - k)


def collect_dense(const double[:, ::1] X, const double[:, ::1] terms):
    """Return X.T @ terms."""
    cdef Py_ssize_t i, j, k, r, n = X.shape[0], d = X.shape[1], width = terms.shape[1]
    cdef double[:, ::1] out = np.empty((d, width))
    cdef double[::1] memory = np.zeros(d * (width + LANES) + LINE)
    cdef double* totals = aligned(&memory[0])  # one run of d registers for each register of states
    cdef const double* rows[BLOCK]
    cdef lanes block[BLOCK]
    cdef lanes sums
    with nogil:
        for i from 0 <= i < n by BLOCK:
            point_at(X, i, rows)
            for k from 0 <= k < width by LANES:
                for r in range(BLOCK):
                    block[r] = load_first(&terms[i + r, k], width - k) if i + r < n else splat(0)
                for j in range(d):
                    prefetch(rows[0] + BLOCK * (d + j))
                    sums = load(totals + k * d + j * LANES)
                    for r in range(BLOCK):
                        sums += rows[r][j] * block[r]
                    store(totals + k * d + j * LANES, sums)
        for k from 0 <= k < width by LANES:
            for j in range(d):
                store_first(&out[j, k], load(totals + k * d + j * LANES), width - k)
    return out.base
