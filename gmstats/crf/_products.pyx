"""A sparse design times a matrix of weights, with the labels in vector lanes."""

from gmstats.core._lanes cimport LANES, lanes, load_first, prefetch, splat, store_first

cdef enum:
    AHEAD = 8  # entries; the rows of `weights` that they need are scattered, so fetch them early


def multiply(const long long[::1] starts, const int[::1] columns, const double[::1] values,
             const double[:, ::1] weights, double[:, ::1] out, bint adds):
    """out (+)= X @ weights, for the rows of X that `starts` delimits. No `values` means ones."""
    cdef Py_ssize_t a, i, k, left, width = weights.shape[1], last = columns.shape[0] - 1
    cdef const double* base = &weights[0, 0]
    cdef const double* row
    cdef double* target
    cdef bint has_values = values is not None
    cdef double value = 1
    cdef lanes first, second, third
    with nogil:
        for i in range(out.shape[0]):
            for k from 0 <= k < width by 3 * LANES:
                target, left = &out[i, k], width - k
                first = second = third = splat(0)
                for a in range(starts[i], starts[i + 1]):
                    row = base + columns[min(a + AHEAD, last)] * width + k
                    prefetch(row)
                    prefetch(row + min(left, 3 * LANES) // 2)
                    prefetch(row + min(left, 3 * LANES) - 1)
                    row = base + columns[a] * width + k
                    if has_values:
                        value = values[a]
                    first += value * load_first(row, left)
                    if left > LANES:
                        second += value * load_first(row + LANES, left - LANES)
                    if left > 2 * LANES:
                        third += value * load_first(row + 2 * LANES, left - 2 * LANES)
                finish(target, first, left, adds)
                if left > LANES:
                    finish(target + LANES, second, left - LANES, adds)
                if left > 2 * LANES:
                    finish(target + 2 * LANES, third, left - 2 * LANES, adds)


cdef inline void finish(double* target, lanes sums, Py_ssize_t n, bint adds) noexcept nogil:
    if adds:
        sums += load_first(target, n)
    store_first(target, sums, n)
