"""An upper bound V' diag(s) V + diag(D) on a sum of outer products, kept at a fixed rank.

This is Algorithm 4 of Jebara and Choromanska (2012), but for the cross terms between a new term's
residual and V. The paper leaves those out, and without them the result is no bound.
"""

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy

from gmstats.support._lapack cimport dgemm, dsyev
from gmstats.support.simd._lanes cimport axpy, dot

import numpy as np

cdef double NEGLIGIBLE = 1e-28  # a residual with this share of a term's square is rounding error

cdef enum:
    WORK_A_ROW = 40  # of dsyev's workspace, which is ample for its blocked algorithm


cdef void orthogonalise(const double* basis, int rank, int d, double* residual,
                        double* along) noexcept nogil:
    """along = basis @ residual; residual -= along @ basis. Twice, to be exact to rounding error."""
    cdef Py_ssize_t a
    cdef double part
    for a in range(rank):
        along[a] = 0
    for _ in range(2):
        for a in range(rank):
            part = dot(basis + a * d, residual, d)
            axpy(-part, basis + a * d, residual, d)
            along[a] += part


cdef void move_to_diagonal(double value, const double* vector, int d,
                           double* diagonal) noexcept nogil:
    """Add c sum(|v|) |v|, which by Cauchy and Schwarz bounds the eigenpair c v v' from above."""
    cdef Py_ssize_t b
    cdef double norm = 0
    for b in range(d):
        norm += fabs(vector[b])
    for b in range(d):
        diagonal[b] += value * norm * fabs(vector[b])


def absorb(double[:, ::1] vectors, double[::1] values, double[::1] diagonal,
           const double[:, ::1] terms):
    """Add r r' for each row r of `terms`. The rows of `vectors` are orthonormal.

    They gain the direction of r's residual, and the sum is diagonalised in that basis. Its weakest
    eigenpair then moves to the diagonal.
    """
    cdef int failed, size, rank = vectors.shape[0], d = vectors.shape[1]
    cdef int n_work = WORK_A_ROW * (rank + 1)
    cdef double[:, ::1] basis = np.empty((rank + 1, d)), turned = np.empty((rank + 1, d))
    cdef double[::1] along = np.empty(rank + 1), eigenvalues = np.empty(rank + 1)
    cdef double[::1] small = np.empty((rank + 1) * (rank + 1)), work = np.empty(n_work)
    cdef double* residual = &basis[rank, 0]
    cdef double square, norm, one = 1, zero = 0
    cdef Py_ssize_t a, b, t
    with nogil:
        for t in range(terms.shape[0]):
            square = dot(&terms[t, 0], &terms[t, 0], d)
            if square == 0:
                continue
            memcpy(&basis[0, 0], &vectors[0, 0], sizeof(double) * rank * d)
            memcpy(residual, &terms[t, 0], sizeof(double) * d)
            orthogonalise(&basis[0, 0], rank, d, residual, &along[0])
            norm = sqrt(dot(residual, residual, d))
            size = rank
            if norm * norm > NEGLIGIBLE * square and rank < d:
                size = rank + 1
                along[rank] = norm
                for b in range(d):
                    residual[b] /= norm

            # small = outer(along, along) + diag(values); then its eigenvectors, the weakest first
            for a in range(size):
                for b in range(size):
                    small[a * size + b] = along[a] * along[b]
            for a in range(rank):
                small[a * size + a] += values[a]
            dsyev("V", "L", &size, &small[0], &size, &eigenvalues[0], &work[0], &n_work, &failed)
            # turned = eigenvectors.T @ basis
            dgemm("N", "N", &d, &size, &size, &one, &basis[0, 0], &d, &small[0], &size, &zero,
                  &turned[0, 0], &d)
            if size > rank:
                move_to_diagonal(max(eigenvalues[0], 0), &turned[0, 0], d, &diagonal[0])
            memcpy(&vectors[0, 0], &turned[size - rank, 0], sizeof(double) * rank * d)
            for a in range(rank):
                values[a] = max(eigenvalues[a + size - rank], 0)
