"""Rank correlations of weighted rows, each pair of columns on the rows that have both.

codes[j, i] is the rank of row i among the distinct values of column j, or -1 if it is missing.
Each function fills out[b] for the columns b before column a; NaN where a column does not vary.
"""

from libc.math cimport NAN, sqrt
from libc.string cimport memset

import numpy as np


cdef double tally(const int* x, const int* y, const double[::1] weights, double* in_x, double* in_y,
                  Py_ssize_t n_levels) noexcept nogil:
    """The weight at each level of x and of y, and in all."""
    cdef Py_ssize_t i
    cdef double total = 0
    memset(in_x, 0, n_levels * sizeof(double))
    memset(in_y, 0, n_levels * sizeof(double))
    for i in range(weights.shape[0]):
        if x[i] >= 0 and y[i] >= 0:
            in_x[x[i]] += weights[i]
            in_y[y[i]] += weights[i]
            total += weights[i]
    return total


cdef double untied_pairs(const double* at_level, Py_ssize_t n_levels) noexcept nogil:
    cdef Py_ssize_t k
    cdef double pairs = 0, below = 0
    for k in range(n_levels):
        pairs += below * at_level[k]
        below += at_level[k]
    return pairs


def kendall(const int[:, ::1] codes, const double[::1] weights, Py_ssize_t n_levels, Py_ssize_t a,
            double[::1] out):
    """Kendall's tau-b in n log n: pass up column a, with a Fenwick tree over column b's levels."""
    cdef Py_ssize_t b, i, k, row, start, stop, n = codes.shape[1]
    cdef const Py_ssize_t[::1] order = np.argsort(codes[a], kind="stable")
    cdef double[:, ::1] room = np.empty((3, n_levels + 1))
    cdef double* tree = &room[0, 0]
    cdef double* in_x = &room[1, 0]
    cdef double* in_y = &room[2, 0]
    cdef const int* x = &codes[a, 0]
    cdef const int* y
    cdef double score, below, passed, pairs
    with nogil:
        for b in range(a):
            y = &codes[b, 0]
            tally(x, y, weights, in_x, in_y, n_levels)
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
                        below, k = 0, y[row]
                        while k > 0:
                            below += tree[k]
                            k &= k - 1
                        score += weights[row] * (2 * below + in_y[y[row]] - passed)
                for i in range(start, stop):  # only now, so that ties in x count for nothing
                    row = order[i]
                    if y[row] >= 0:
                        in_y[y[row]] += weights[row]
                        passed += weights[row]
                        k = y[row] + 1
                        while k <= n_levels:
                            tree[k] += weights[row]
                            k += k & -k
            out[b] = score / sqrt(pairs) if pairs > 0 else NAN


cdef double centre_ranks(double* at_level, Py_ssize_t n_levels, double total) noexcept nogil:
    """Replace each level's weight by its centred mid-rank; return their sum of squares."""
    cdef Py_ssize_t k
    cdef double weight, below = 0, squares = 0
    for k in range(n_levels):
        weight = at_level[k]
        at_level[k] = below + (weight - total) / 2
        below += weight
        squares += weight * at_level[k] * at_level[k]
    return squares


def spearman(const int[:, ::1] codes, const double[::1] weights, Py_ssize_t n_levels, Py_ssize_t a,
             double[::1] out):
    """Spearman's rho, ranking each pair anew."""
    cdef Py_ssize_t b, i
    cdef double[:, ::1] room = np.empty((2, n_levels + 1))
    cdef double* in_x = &room[0, 0]
    cdef double* in_y = &room[1, 0]
    cdef const int* x = &codes[a, 0]
    cdef const int* y
    cdef double total, squares, products
    with nogil:
        for b in range(a):
            y = &codes[b, 0]
            total = tally(x, y, weights, in_x, in_y, n_levels)
            squares = centre_ranks(in_x, n_levels, total) * centre_ranks(in_y, n_levels, total)
            products = 0
            for i in range(weights.shape[0]):
                if x[i] >= 0 and y[i] >= 0:
                    products += weights[i] * in_x[x[i]] * in_y[y[i]]
            out[b] = products / sqrt(squares) if squares > 0 else NAN
