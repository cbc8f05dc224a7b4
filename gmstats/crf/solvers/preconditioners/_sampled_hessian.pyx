"""The sum of outer products behind rivals.py."""

import numpy as np


def gram(const long long[::1] starts, const int[::1] columns, const double[::1] values,
         const long long[:, ::1] states, Py_ssize_t width, const long long[:, ::1] pairs,
         const double[:, ::1] pair_values, const double[::1] weights, const int[::1] place,
         Py_ssize_t size):
    """sum of weight * d d', on the weights that have a `place` (the others have -1).

    A rival's d is its row of the sparse design under its first state, less the same under its
    second, plus its `pair_values` at its `pairs`.
    """
    cdef Py_ssize_t a, b, k, n, side, most = 2 * np.diff(starts).max() + pairs.shape[1] + 1
    cdef double[:, ::1] total = np.zeros((size, size))
    cdef int[::1] at = np.empty(most, np.intc)
    cdef double[::1] d = np.empty(most)
    cdef double* row
    cdef double scaled
    with nogil:
        for k in range(weights.shape[0]):
            n = 0
            for a in range(starts[k], starts[k + 1]):
                for side in range(2):
                    at[n] = place[columns[a] * width + states[k, side]]
                    d[n] = -values[a] if side else values[a]
                    n += at[n] >= 0
            for a in range(pairs.shape[1]):
                at[n], d[n] = place[pairs[k, a]], pair_values[k, a]
                n += at[n] >= 0
            for a in range(n):  # half of each product; the transpose brings the rest
                row, scaled = &total[at[a], 0], weights[k] * d[a]
                for b in range(a):
                    row[at[b]] += scaled * d[b]
                row[at[a]] += scaled * d[a] / 2
    return total.base + total.base.T
