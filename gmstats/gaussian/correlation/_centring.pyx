"""The first pass over the data: each column's range, mean and spread."""

from libc.math cimport INFINITY, sqrt

import numpy as np


def centre(const double[:, ::1] columns, const double[::1] counts):
    """One row a variable, NaN where missing. Returns the centred rows, and for each variable its
    lowest and highest value, its mean and its spread."""
    cdef Py_ssize_t i, j, n = columns.shape[1]
    cdef double[:, ::1] centred = np.empty((columns.shape[0], n))
    cdef double[:, ::1] summary = np.empty((4, columns.shape[0]))
    cdef double x, origin, low, high, mean, weight, squares
    with nogil:
        for j in range(columns.shape[0]):
            low, high, origin, mean, weight, squares = INFINITY, -INFINITY, 0, 0, 0, 0
            for i in range(n):
                x = columns[j, i]
                if x == x:
                    if weight == 0:
                        origin = x  # sums about one of the values keep a large mean's digits
                    low, high = min(low, x), max(high, x)
                    mean += counts[i] * (x - origin)
                    weight += counts[i]
            mean /= weight
            for i in range(n):
                x = centred[j, i] = columns[j, i] - origin - mean
                if x == x:
                    squares += counts[i] * x * x
            summary[0, j], summary[1, j] = low, high
            summary[2, j], summary[3, j] = origin + mean, sqrt(squares / weight)
    return centred.base, summary.base
