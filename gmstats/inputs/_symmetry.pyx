"""Makes a matrix symmetric in one pass, a tile at a time so that its columns stay in the cache."""

from libc.math cimport fabs

cdef enum:
    TILE = 16


def average(double[:, ::1] values, double relative, const double[::1] slack):
    """Replace mirrored entries by their mean, or stop and return a pair (i, j) that differs by
    `relative` times the smaller, plus slack[i] * slack[j], or more."""
    cdef Py_ssize_t i, j, top, left, p = values.shape[0]
    cdef double upper, lower, allowed
    for top in range(0, p, TILE):
        for left in range(top, p, TILE):
            for i in range(top, min(top + TILE, p)):
                for j in range(max(left, i + 1), min(left + TILE, p)):
                    upper, lower = values[i, j], values[j, i]
                    if upper == lower:
                        continue
                    allowed = relative * min(fabs(upper), fabs(lower)) + slack[i] * slack[j]
                    if fabs(upper - lower) >= allowed:  # with opposite infinities, they are equal
                        return i, j
                    values[i, j] = values[j, i] = upper / 2 + lower / 2
    return None
