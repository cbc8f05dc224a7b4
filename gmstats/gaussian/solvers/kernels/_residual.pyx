"""The residual M = T @ W - I of a sparse T, which bounds the gap without factorising W."""

from gmstats.support.simd._lanes cimport (
    ALIGNMENT, LANES, aligned, lanes, load, real, splat, store_single,
)

import numpy as np

cdef extern from * nogil:
    """
    #define PANEL_REGISTERS 8
    #define WIDTH (PANEL_REGISTERS * LANES)
    """
    enum: PANEL_REGISTERS
    enum: WIDTH  # of a panel of W's columns, which stays in the cache


cdef double SINGLE_ROUNDING = 2.0 ** -22  # of a product of two entries that were stored as floats


def trace_of_square(const double[:, ::1] S, const double[:, ::1] L, const real[:, :] W,
                    const int[::1] starts, const int[::1] columns, const double[::1] values):
    """Bound tr(M @ M), where T has these compressed rows and W has been placed as in _gap.pxd.

    W must be symmetric. L may have a single row.
    """
    cdef Py_ssize_t a, i, j, k, r, first, p = S.shape[0], n_panels = (p + WIDTH - 1) // WIDTH
    cdef float[:, :, ::1] M = np.empty((n_panels, p, WIDTH), np.float32)
    cdef double[::1] memory = np.zeros(p * WIDTH + ALIGNMENT)
    cdef double* panel = aligned(&memory[0])
    cdef const double* s
    cdef const double* limit
    cdef const real* w
    cdef lanes sums[PANEL_REGISTERS]
    cdef double identity[WIDTH]
    with nogil:
        for first from 0 <= first < p by WIDTH:
            for i in range(p):
                s = &S[i, first]
                limit = &L[i % L.shape[0], first]
                w = &W[i, first]
                for k in range(min(<Py_ssize_t>WIDTH, p - first)):
                    panel[i * WIDTH + k] = min(max(<double>w[k], s[k] - limit[k]), s[k] + limit[k])
            for j in range(first, min(first + WIDTH, p)):
                limit = &L[j % L.shape[0], 0]
                for a in range(starts[j], starts[j + 1]):
                    i = columns[a]
                    panel[i * WIDTH + j - first] = S[j, i] + (
                        0 if i == j else limit[i] if values[a] > 0 else -limit[i])
            for i in range(p):
                for r in range(PANEL_REGISTERS):
                    sums[r] = splat(0)
                if first <= i < first + WIDTH:
                    for k in range(WIDTH):
                        identity[k] = k == i - first
                    for r in range(PANEL_REGISTERS):
                        sums[r] -= load(identity + r * LANES)
                for a in range(starts[i], starts[i + 1]):
                    for r in range(PANEL_REGISTERS):
                        sums[r] += values[a] * load(panel + columns[a] * WIDTH + r * LANES)
                for r in range(PANEL_REGISTERS):
                    store_single(&M[first // WIDTH, i, r * LANES], sums[r])
    return mirrored_products(M)


cdef double mirrored_products(const float[:, :, ::1] M) noexcept:
    """Bound the sum of M[i, j] * M[j, i], for a matrix that is stored by panels."""
    cdef Py_ssize_t a, b, i, j, p = M.shape[1]
    cdef double entry, mirror, products = 0, squares = 0
    with nogil:
        for a in range(M.shape[0]):
            for b in range(a + 1):
                for i in range(min(<Py_ssize_t>WIDTH, p - a * WIDTH)):
                    for j in range(i + 1 if a == b else WIDTH):
                        entry = M[b, a * WIDTH + i, j]
                        mirror = M[a, b * WIDTH + j, i]
                        products += entry * mirror * (1 if a == b and i == j else 2)
                        squares += entry * entry + mirror * mirror
    return products + SINGLE_ROUNDING * squares
