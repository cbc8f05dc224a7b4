"""The sum of outer products behind sampled_hessian.py."""

import numpy as np


def gram(const long long[::1] starts, const int[::1] columns, const double[::1] values,
         const long long[:, ::1] states, Py_ssize_t width, const long long[:, ::1] pairs,
         const double[:, ::1] pair_values, const double[::1] shares, const int[::1] places,
         Py_ssize_t size):
    """Return sum_k shares[k] * d[k] d[k]', on the `size` weights whose `places` are not -1.

    `starts`, `columns` and `values` are a sparse design. The vector d[k] is its row k under the
    state states[k, 0], less the same under states[k, 1], plus pair_values[k] at pairs[k].
    """
    cdef Py_ssize_t a, b, k, n, side, most = 2 * np.diff(starts).max() + pairs.shape[1] + 1
    cdef double[:, ::1] total = np.zeros((size, size))
    cdef int[::1] at = np.empty(most, np.intc)
    cdef double[::1] d = np.empty(most)
    cdef double* row
    cdef double scaled
    with nogil:
        for k in range(shares.shape[0]):
            # An entry with no place is overwritten by the next, which needs no branch.
            n = 0
            for a in range(starts[k], starts[k + 1]):
                for side in range(2):
                    at[n] = places[columns[a] * width + states[k, side]]
                    d[n] = -values[a] if side else values[a]
                    n += at[n] >= 0
            for a in range(pairs.shape[1]):
                at[n] = places[pairs[k, a]]
                d[n] = pair_values[k, a]
                n += at[n] >= 0
            for a in range(n):  # half of each product; the transpose brings the rest
                row = &total[at[a], 0]
                scaled = shares[k] * d[a]
                for b in range(a):
                    row[at[b]] += scaled * d[b]
                row[at[a]] += scaled * d[a] / 2
    return total.base + total.base.T
