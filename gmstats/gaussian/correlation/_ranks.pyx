"""Rank correlations of counted rows, each pair of columns on the rows that have both.

codes[j, i] is the rank of row i among the distinct values of column j, or -1 if it is missing.
Each function fills out[b] for the columns b before column a; NaN where a column does not vary.
"""

from libc.math cimport NAN, sqrt
from libc.string cimport memset

import numpy as np


cdef double tally(const int* x, const int* y, const double[::1] counts, double* in_x, double* in_y,
                  Py_ssize_t n_levels) noexcept nogil:
    """Fill in the count at each level of x and of y, and return the total."""
    cdef Py_ssize_t i
    cdef double total = 0
    memset(in_x, 0, n_levels * sizeof(double))
    memset(in_y, 0, n_levels * sizeof(double))
    for i in range(counts.shape[0]):
        if x[i] >= 0 and y[i] >= 0:
            in_x[x[i]] += counts[i]
            in_y[y[i]] += counts[i]
            total += counts[i]
    return total


cdef double untied_pairs(const double* at_level, Py_ssize_t n_levels) noexcept nogil:
    """Count the pairs of rows at different levels."""
    cdef Py_ssize_t k
    cdef double pairs = 0, below = 0
    for k in range(n_levels):
        pairs += below * at_level[k]
        below += at_level[k]
    return pairs


def kendall(const int[:, ::1] codes, const double[::1] counts, Py_ssize_t n_levels, Py_ssize_t a,
            double[::1] out):
    """Find Kendall's tau-b in n log n steps.

    It passes up column a, with a Fenwick tree of the counts so far at column b's levels.
    """
    cdef Py_ssize_t b, i, k, row, start, stop, n = codes.shape[1]
    cdef const Py_ssize_t[::1] order = np.argsort(codes[a], kind="stable")
    cdef double[:, ::1] scratch = np.empty((3, n_levels + 1))
    cdef double* tree = &scratch[0, 0]
    cdef double* in_x = &scratch[1, 0]
    cdef double* in_y = &scratch[2, 0]
    cdef const int* x = &codes[a, 0]
    cdef const int* y
    cdef double score, below, passed, pairs
    with nogil:
        for b in range(a):
            y = &codes[b, 0]
            tally(x, y, counts, in_x, in_y, n_levels)
            pairs = untied_pairs(in_x, n_levels) * untied_pairs(in_y, n_levels)
            memset(tree, 0, (n_levels + 1) * sizeof(double))
            memset(in_y, 0, n_levels * sizeof(double))
            score = passed = 0
            stop = 0
            while stop < n:
                start = stop
                while stop < n and x[order[stop]] == x[order[start]]:
                    stop += 1
                if x[order[start]] < 0:
                    continue
                for i in range(start, stop):
                    row = order[i]
                    if y[row] >= 0:
                        below = 0
                        k = y[row]
                        while k > 0:
                            below += tree[k]
                            k &= k - 1
                        score += counts[row] * (2 * below + in_y[y[row]] - passed)
                for i in range(start, stop):  # only now, so that ties in x count for nothing
                    row = order[i]
                    if y[row] >= 0:
                        in_y[y[row]] += counts[row]
                        passed += counts[row]
                        k = y[row] + 1
                        while k <= n_levels:
                            tree[k] += counts[row]
                            k += k & -k
            out[b] = score / sqrt(pairs) if pairs > 0 else NAN


cdef double centre_ranks(double* at_level, Py_ssize_t n_levels, double total) noexcept nogil:
    """Replace each level's count by its centred mid-rank; return their sum of squares."""
    cdef Py_ssize_t k
    cdef double count, below = 0, squares = 0
    for k in range(n_levels):
        count = at_level[k]
        at_level[k] = below + (count - total) / 2
        below += count
        squares += count * at_level[k] * at_level[k]
    return squares


def spearman(const int[:, ::1] codes, const double[::1] counts, Py_ssize_t n_levels, Py_ssize_t a,
             double[::1] out):
    """Find Spearman's rho, ranking each pair anew."""
    cdef Py_ssize_t b, i
    cdef double[:, ::1] scratch = np.empty((2, n_levels + 1))
    cdef double* in_x = &scratch[0, 0]
    cdef double* in_y = &scratch[1, 0]
    cdef const int* x = &codes[a, 0]
    cdef const int* y
    cdef double total, squares, products
    with nogil:
        for b in range(a):
            y = &codes[b, 0]
            total = tally(x, y, counts, in_x, in_y, n_levels)
            squares = centre_ranks(in_x, n_levels, total) * centre_ranks(in_y, n_levels, total)
            products = 0
            for i in range(counts.shape[0]):
                if x[i] >= 0 and y[i] >= 0:
                    products += counts[i] * in_x[x[i]] * in_y[y[i]]
            out[b] = products / sqrt(squares) if squares > 0 else NAN
