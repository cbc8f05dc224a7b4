"""Passes over all the numbers of a table, each of which would take NumPy several."""

from libc.math cimport INFINITY, sqrt

from gmstats.support.simd._lanes cimport LANES, above, lanes, largest, load, splat, vabs, vmax, vmin

import numpy as np

cdef enum:
    RUN = 8  # numbers that fill a cache line
    ROWS_AT_ONCE = 128  # Their lines stay in the cache while the columns go by.

cdef unsigned ALL_LANES = (1 << LANES) - 1


def ranges(const double[:, ::1] by_column):
    """Return the lowest and highest number of each column, and whether it has a NaN."""
    cdef Py_ssize_t i, j, n_rows = by_column.shape[1]
    cdef double[:, ::1] found = np.empty((3, by_column.shape[0]))
    cdef lanes x, low, high
    cdef unsigned are_numbers  # a bit for each lane
    with nogil:
        for j in range(by_column.shape[0]):
            low, high, are_numbers = splat(INFINITY), splat(-INFINITY), ALL_LANES
            # A short column goes a number at a time, and a long one may read a few twice.
            for i from 0 <= i < n_rows by (LANES if n_rows >= LANES else 1):
                if n_rows >= LANES:
                    x = load(&by_column[j, min(i, n_rows - LANES)])
                else:
                    x = splat(by_column[j, i])
                low, high = vmin(x, low), vmax(x, high)  # A NaN gives the second.
                are_numbers &= above(vabs(x), splat(-1))
            found[0, j], found[1, j] = -largest(-low), largest(high)
            found[2, j] = are_numbers != ALL_LANES
    return found.base[0], found.base[1], found.base[2] > 0


def copy_into(const double[:, :] source, double[:, ::1] target, Py_ssize_t first_column):
    """Copy columns into a matrix that is stored by rows, however they are stored themselves."""
    cdef Py_ssize_t i, j, k, top, n_rows = source.shape[0], n_columns = source.shape[1]
    cdef Py_ssize_t whole = n_columns - n_columns % RUN
    with nogil:
        for top from 0 <= top < n_rows by ROWS_AT_ONCE:
            for j from 0 <= j < whole by RUN:
                for i in range(top, min(top + ROWS_AT_ONCE, n_rows)):
                    for k in range(RUN):
                        target[i, first_column + j + k] = source[i, j + k]
            for j in range(whole, n_columns):
                for i in range(top, min(top + ROWS_AT_ONCE, n_rows)):
                    target[i, first_column + j] = source[i, j]


def standardise(double[:, ::1] X, const double[::1] counts, Py_ssize_t n_uncentred,
                double least_spread):
    """Centre all but the first columns, and scale all to a mean square of 1, in place.

    Return the means and the spreads. A column with less than `least_spread` is left unscaled.
    """
    cdef Py_ssize_t i, j, n_rows = X.shape[0], n_columns = X.shape[1]
    cdef double[:, ::1] found = np.zeros((4, n_columns + 1))
    cdef double* origins = &found[0, 0]  # the first row, so that a constant becomes exactly zero
    cdef double* means = &found[1, 0]  # beyond those
    cdef double* spreads = &found[2, 0]
    cdef double* factors = &found[3, 0]
    cdef double* row
    cdef double share, x, total = 0
    with nogil:
        for i in range(n_rows if n_columns else 0):
            total += counts[i]
        for j in range(n_uncentred, n_columns):
            origins[j] = X[0, j]
        for i in range(n_rows if n_uncentred < n_columns else 0):
            row, share = &X[i, 0], counts[i] / total
            for j in range(n_uncentred, n_columns):
                means[j] += share * (row[j] - origins[j])
        for i in range(n_rows if n_columns else 0):
            row, share = &X[i, 0], counts[i]
            for j in range(n_columns):
                x = row[j] - origins[j] - means[j]
                spreads[j] += share * x * x
        for j in range(n_columns):
            x = sqrt(spreads[j] / total)
            spreads[j] = x if x > least_spread else 1
            factors[j] = 1 / spreads[j]
        for i in range(n_rows if n_columns else 0):
            row = &X[i, 0]
            for j in range(n_columns):
                row[j] = (row[j] - origins[j] - means[j]) * factors[j]
    first_row, rest, spread, _ = found.base[:, :n_columns]
    return first_row + rest, spread
