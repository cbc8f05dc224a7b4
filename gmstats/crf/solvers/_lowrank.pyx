"""An upper bound V' diag(s) V + diag(D) on a sum of outer products, kept at a fixed rank."""

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dgemm
from scipy.linalg.cython_lapack cimport dsyev

from gmstats.support.simd._lanes cimport axpy, dot

import numpy as np


def absorb(double[:, ::1] V, double[::1] s, double[::1] D, const double[:, ::1] terms):
    """Add r r' for each row r of `terms`. The rows of V are orthonormal.

    V gains the direction of r's residual, and the sum is diagonalised in that basis, cross terms
    included. The weakest eigenpair (c, v) then moves to the diagonal, since by Cauchy-Schwarz
    c v v' <= c sum(|v|) diag(|v|).
    """
    cdef int failed, rank = V.shape[0], d = V.shape[1], size = rank + 1, n_work = 40 * size
    cdef double[:, ::1] basis = np.empty((size, d)), turned = np.empty((size, d))
    cdef double[:, ::1] small = np.empty((size, size))
    cdef double[::1] along = np.empty(size), values = np.empty(size), work = np.empty(n_work)
    cdef double* residual = &basis[rank, 0]
    cdef double part, length, norm, one = 1, zero = 0
    cdef Py_ssize_t a, b, t
    with nogil:
        for t in range(terms.shape[0]):
            length = dot(&terms[t, 0], &terms[t, 0], d)
            if length == 0:
                continue
            memcpy(&basis[0, 0], &V[0, 0], sizeof(double) * rank * d)
            memcpy(residual, &terms[t, 0], sizeof(double) * d)
            along[:] = 0
            for _ in range(2):  # twice, for orthogonality to rounding error
                for a in range(rank):
                    part = dot(&basis[a, 0], residual, d)
                    axpy(-part, &basis[a, 0], residual, d)
                    along[a] += part
            norm = sqrt(dot(residual, residual, d))
            size = rank + (norm * norm > 1e-28 * length and rank < d)
            along[rank] = norm
            for b in range(d if size > rank else 0):
                residual[b] /= norm
            for a in range(size):
                for b in range(size):
                    (&small[0, 0])[a * size + b] = along[a] * along[b]
                (&small[0, 0])[a * size + a] += s[a] if a < rank else 0
            dsyev("V", "L", &size, &small[0, 0], &size, &values[0], &work[0], &n_work, &failed)
            # turned = eigenvectors.T @ basis, the weakest first
            dgemm("N", "N", &d, &size, &size, &one, &basis[0, 0], &d, &small[0, 0], &size, &zero,
                  &turned[0, 0], &d)
            if size > rank:
                part = 0
                for b in range(d):
                    part += fabs(turned[0, b])
                for b in range(d):
                    D[b] += max(values[0], 0) * part * fabs(turned[0, b])
            memcpy(&V[0, 0], &turned[size - rank, 0], sizeof(double) * rank * d)
            for a in range(rank):
                s[a] = max(values[a + size - rank], 0)
