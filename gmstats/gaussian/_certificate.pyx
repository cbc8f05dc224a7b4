"""The two sides of the duality gap, and the factorisations that they need.

Primal: -log det T + tr(S T) + sum_{i != j} L[i, j] |T[i, j]|, over positive definite T.
Dual: log det W + p, over W with the diagonal of S and |W - S| <= L elsewhere.
T comes as its upper entries (rows, columns, values) and its diagonal. L may have a single row.
"""

from libc.math cimport INFINITY, fabs, log
from libc.string cimport memset
from scipy.linalg.cython_lapack cimport dpotrf, dpotri

import numpy as np


cdef double factor(double[:, ::1] matrix) noexcept nogil:
    """Overwrite the upper triangle with its Cholesky factor; return the log determinant."""
    cdef int i, failed, p = matrix.shape[0]
    cdef double total = 0
    dpotrf("L", &p, &matrix[0, 0], &p, &failed)  # lower, in Fortran's order
    for i in range(p):
        total += 2 * log(matrix[i, i])
    return total if not failed and fabs(total) < INFINITY else -INFINITY


def log_det(double[:, ::1] matrix):
    """The log determinant, or minus infinity if not positive definite. Destroys the matrix."""
    cdef double result
    with nogil:
        result = factor(matrix)
    return result


def invert(double[:, ::1] matrix):
    """Replace a positive definite matrix by its inverse, and return what `log_det` would."""
    cdef int i, j, block, failed, p = matrix.shape[0]
    cdef double result
    with nogil:
        result = factor(matrix)
        if result > -INFINITY:
            dpotri("L", &p, &matrix[0, 0], &p, &failed)
            for block in range(0, p, 16):
                for i in range(block, p):
                    for j in range(block, min(block + 16, i)):
                        matrix[i, j] = matrix[j, i]
    return result


def clip(const double[:, ::1] S, const double[:, ::1] L, double[:, ::1] W):
    """Make W feasible."""
    cdef Py_ssize_t i, j, p = S.shape[0]
    cdef const double* limit
    with nogil:
        for i in range(p):
            limit = &L[i % L.shape[0], 0]
            for j in range(p):
                W[i, j] = min(max(W[i, j], S[i, j] - limit[j]), S[i, j] + limit[j])
            W[i, i] = S[i, i]


def primal(const double[:, ::1] S, const double[:, ::1] L, const long long[::1] rows,
           const long long[::1] columns, const double[::1] values, const double[::1] diagonal):
    """The loss, the penalty and log det T. The loss is infinite unless T is positive definite."""
    cdef Py_ssize_t e, i, p = S.shape[0]
    cdef double determinant, loss = 0, penalty = 0
    cdef double[:, ::1] T = np.empty((p, p))
    with nogil:
        for i in range(p):
            memset(&T[i, i], 0, (p - i) * sizeof(double))
            T[i, i] = diagonal[i]
            loss += S[i, i] * diagonal[i]
        for e in range(values.shape[0]):
            T[rows[e], columns[e]] = values[e]
            loss += 2 * S[rows[e], columns[e]] * values[e]
            penalty += 2 * L[rows[e] % L.shape[0], columns[e]] * fabs(values[e])
        determinant = factor(T)
        loss -= determinant
    if not fabs(loss + penalty) < INFINITY:
        loss, penalty = INFINITY, 0
    return loss, penalty, determinant


def dual(const double[:, ::1] S, const double[:, ::1] L, const double[:, ::1] W,
         const long long[::1] rows, const long long[::1] columns, const double[::1] values):
    """The dual value at W, clipped to its box and moved onto the bounds that T's signs call for."""
    cdef Py_ssize_t e, i, j, p = S.shape[0]
    cdef double[:, ::1] feasible = np.empty((p, p))
    cdef const double* limit
    cdef double result
    with nogil:
        for i in range(p):
            limit = &L[i % L.shape[0], 0]
            feasible[i, i] = S[i, i]
            for j in range(i + 1, p):
                feasible[i, j] = min(max(W[i, j], S[i, j] - limit[j]), S[i, j] + limit[j])
        for e in range(values.shape[0]):
            i, j = rows[e], columns[e]
            feasible[i, j] = S[i, j] + (1 if values[e] > 0 else -1) * L[i % L.shape[0], j]
        result = factor(feasible) + p
    return result
