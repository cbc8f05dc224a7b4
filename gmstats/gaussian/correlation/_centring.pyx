"""The first pass over the data: each column's range, mean and spread."""

from libc.math cimport INFINITY, isnan, sqrt

import numpy as np


def centre(const double[:, ::1] columns, const double[::1] counts):
    """Centre each variable, which is a row of `columns` with NaN where a value is missing.

    Returns the centred rows, and each variable's lowest value, highest value, mean and standard
    deviation.
    """
    cdef Py_ssize_t i, j, p = columns.shape[0], n = columns.shape[1]
    cdef double[:, ::1] centred = np.empty((p, n))
    cdef double[::1] lowest = np.empty(p)
    cdef double[::1] highest = np.empty(p)
    cdef double[::1] means = np.empty(p)
    cdef double[::1] spreads = np.empty(p)
    cdef double x, origin, low, high, mean, total, squares
    with nogil:
        for j in range(p):
            low = INFINITY
            high = -INFINITY
            origin = mean = total = squares = 0
            for i in range(n):
                x = columns[j, i]
                if not isnan(x):
                    if total == 0:
                        origin = x  # sums about one of the values keep a large mean's digits
                    low = min(low, x)
                    high = max(high, x)
                    mean += counts[i] * (x - origin)
                    total += counts[i]
            mean /= total
            for i in range(n):
                x = centred[j, i] = columns[j, i] - origin - mean
                if not isnan(x):
                    squares += counts[i] * x * x
            lowest[j] = low
            highest[j] = high
            means[j] = origin + mean
            spreads[j] = sqrt(squares / total)
    return centred.base, lowest.base, highest.base, means.base, spreads.base
