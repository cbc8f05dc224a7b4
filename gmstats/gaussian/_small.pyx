"""A small network's whole path in one call, since Python would take longer than the sweeps."""

from libc.math cimport INFINITY, fabs

from gmstats.core._lanes cimport aligned, padded
from gmstats.gaussian._gap cimport Box, Entries, Primal, clip_to, dual_at, primal_at
from gmstats.gaussian._lasso cimport Lasso, lay_out, scratch_size
from gmstats.gaussian._sweep cimport Sweep, aim_at, begin, end_sweep, extract, update_column

import numpy as np

cdef enum:
    MOST_SWEEPS = 40


cdef bint settle(Sweep* at, Lasso* lasso, Box box, double* W, double* B, double target,
                 Py_ssize_t max_sweeps) noexcept nogil:
    cdef Py_ssize_t j
    while at.n_sweeps < max_sweeps:
        for j in range(box.p):
            aim_at(at, j, box.S + j * box.p, box.L + j * box.p, 1e-15)
            if not update_column(at, lasso, W, B):
                return False
        end_sweep(at, True)
        if at.last_change <= target:
            return True
    return False


cdef double top_lambda(const double[:, ::1] S, const double[:, ::1] weights) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double top = 0
    for i in range(S.shape[0]):
        for j in range(i):
            if weights[i, j] > 0:
                top = max(top, fabs(S[i, j]) / weights[i, j])
    return top


def follow(const double[:, ::1] S, const double[:, ::1] weights, const double[::1] lambdas,
           double tau, double tol, double step_tol, Py_ssize_t max_sweeps):
    """Solve the falling, positive lambdas until one is not quickly certified.

    Returns T's entries for all the lambdas that were (rows, columns, values), and for each lambda
    its diagonal and a record: where its entries end, its sweeps, the unpenalised loss, log det T,
    the objective and the gap for one variable.
    """
    cdef Py_ssize_t i, j, k, end = 0, n_done = 0, p = S.shape[0], stride = padded(p)
    cdef Py_ssize_t room = lambdas.shape[0] * p * (p - 1) // 2 + 1
    cdef long long[:, ::1] ends = np.empty((2, room), np.int64)
    cdef double[::1] values = np.empty(room)
    cdef double[:, ::1] diagonals = np.empty((lambdas.shape[0], p))
    cdef double[:, ::1] records = np.empty((lambdas.shape[0], 6))
    cdef double[:, :, ::1] squares = np.zeros((5, p, p))
    cdef double[:, ::1] shifted = squares[0], L = squares[1], last = squares[2], slope = squares[3]
    cdef double[::1] memory = np.zeros((2 * p + 1) * stride + 8)
    cdef double[::1] scratch = np.empty(scratch_size(p))
    cdef double* W = aligned(&memory[0])
    cdef double* B = W + (p + 1) * stride
    cdef double* diagonal
    cdef Box box = Box(p, &shifted[0, 0], &L[0, 0], p)
    cdef Entries T
    cdef Primal value
    cdef Sweep at
    cdef Lasso lasso
    cdef double step, gap, shift, previous = max(top_lambda(S, weights), lambdas[0])

    with nogil:
        at.p, at.stride = p, stride
        lay_out(&lasso, &scratch[0], p)
        for i in range(p):
            for j in range(p):
                shifted[i, j], slope[i, j] = S[i, j], -S[i, j] / previous
        for k in range(lambdas.shape[0]):
            step, previous, diagonal = previous - lambdas[k], lambdas[k], &diagonals[k, 0]
            for i in range(p):
                for j in range(p):
                    L[i, j] = lambdas[k] * weights[i, j]
                    W[i * stride + j] = last[i, j] - step * slope[i, j]
                shifted[i, i] = S[i, i] + L[i, i] + tau
            clip_to(box, W, stride)
            begin(&at, min(0.2 * step, 0.1), 0.03)
            if not settle(&at, &lasso, box, W, B, step_tol, min(max_sweeps, MOST_SWEEPS)):
                break
            extract(W, B, p, stride, diagonal, NULL, NULL, NULL)
            T.rows, T.columns, T.values = &ends[0, end], &ends[1, end], &values[end]
            T.count = extract(W, B, p, stride, diagonal, &ends[0, end], &ends[1, end], &values[end])
            value = primal_at(box, T, diagonal, &squares[4, 0, 0])
            gap = (value.loss + value.penalty - dual_at(box, W, stride, T, &squares[4, 0, 0])) / p
            if not (gap <= tol and value.loss < INFINITY):
                break
            shift = 0
            for i in range(p):
                shift += (L[i, i] + tau) * diagonal[i]
                for j in range(p):
                    if step > 0:
                        slope[i, j] = (last[i, j] - W[i * stride + j]) / step
                    last[i, j] = W[i * stride + j]
            end += T.count
            records[k, 0], records[k, 1], records[k, 2] = end, at.n_sweeps, value.loss - shift
            records[k, 3], records[k, 4] = value.log_det, value.loss + value.penalty
            records[k, 5] = max(gap, 0)
            n_done += 1
    entries = ends.base[0, :end], ends.base[1, :end], values.base[:end].copy()
    return entries, diagonals.base[:n_done], records.base[:n_done]
