"""The duality gap of _gap.pxd, and the factorisations that solvers need, without the GIL.

T comes as its upper entries (rows, columns, values) and its diagonal. L may have a single row.
"""

from libc.math cimport INFINITY, isfinite
from cython cimport floating

from gmstats.gaussian.solvers.kernels._gap cimport (
    Box, Entries, Primal, clip_to, dual_at, factor, primal_at,
)
from gmstats.support._lapack cimport dpotrf, dpotri, spotrf

import numpy as np

cdef enum:
    MIRRORED_BAND = 16  # rows that are mirrored together, and stay in the cache meanwhile


cdef Box box_of(const double[:, ::1] S, const double[:, ::1] L):
    return Box(S.shape[0], &S[0, 0], &L[0, 0], L.shape[1] if L.shape[0] > 1 else 0)


cdef Entries entries_of(const long long[::1] rows, const long long[::1] columns,
                        const double[::1] values):
    if values.shape[0] == 0:
        return Entries(0, NULL, NULL, NULL)
    return Entries(values.shape[0], &rows[0], &columns[0], &values[0])


def log_det(double[:, ::1] matrix):
    """Return the log determinant, or minus infinity if not definite. This destroys the matrix."""
    cdef double result
    with nogil:
        result = factor(&matrix[0, 0], matrix.shape[0])
    return result


def invert(double[:, ::1] matrix):
    """Replace a positive definite matrix by its inverse, and return what `log_det` would."""
    cdef int i, j, band, failed, p = matrix.shape[0]
    cdef double result
    with nogil:
        result = factor(&matrix[0, 0], p)
        if result > -INFINITY:
            dpotri("L", &p, &matrix[0, 0], &p, &failed)
            for band from 0 <= band < p by MIRRORED_BAND:
                for i in range(band, p):
                    for j in range(band, min(band + MIRRORED_BAND, i)):
                        matrix[i, j] = matrix[j, i]
    return result


def has_factor(const double[:, ::1] S, double ridge, floating[:, ::1] scratch):
    """Tell whether S is definite, once it is scaled to a unit diagonal and has this ridge.

    The factorisation has the precision of the scratch matrix.
    """
    cdef int i, j, failed, p = S.shape[0]
    cdef double[::1] factors = np.diagonal(S) ** -0.5
    with nogil:
        for i in range(p):
            for j in range(i + 1, p):
                scratch[i, j] = S[i, j] * factors[i] * factors[j]
            scratch[i, i] = 1 + ridge
        if floating is float:
            spotrf("L", &p, &scratch[0, 0], &p, &failed)
        else:
            dpotrf("L", &p, &scratch[0, 0], &p, &failed)
        for i in range(p):
            failed |= not isfinite(scratch[i, i])
    return not failed


def clip(const double[:, ::1] S, const double[:, ::1] L, double[:, ::1] W):
    """Make W feasible."""
    cdef Box box = box_of(S, L)
    with nogil:
        clip_to(box, &W[0, 0], box.p)


def primal(const double[:, ::1] S, const double[:, ::1] L, const long long[::1] rows,
           const long long[::1] columns, const double[::1] values, const double[::1] diagonal):
    """Return the loss, the penalty and log det T."""
    cdef Box box = box_of(S, L)
    cdef Entries T = entries_of(rows, columns, values)
    cdef double[::1] scratch = np.empty(box.p * box.p)
    cdef Primal value
    with nogil:
        value = primal_at(box, T, &diagonal[0], &scratch[0])
    return value.loss, value.penalty, value.log_det


def dual(const double[:, ::1] S, const double[:, ::1] L, const double[:, ::1] W,
         const long long[::1] rows, const long long[::1] columns, const double[::1] values):
    """Return the dual's value near W, or minus infinity if that point is not definite."""
    cdef Box box = box_of(S, L)
    cdef Entries T = entries_of(rows, columns, values)
    cdef double[::1] scratch = np.empty(box.p * box.p)
    cdef double result
    with nogil:
        result = dual_at(box, &W[0, 0], box.p, T, &scratch[0])
    return result
