"""A small network's whole path in one call, since Python would take longer than the sweeps."""

from libc.math cimport INFINITY, fabs

from gmstats.support.simd._lanes cimport (
    LANES, above, aligned, dot, if_above, lanes, load, load_first, lowest_bit, padded, splat, store,
    vabs, vmax, vmin,
)
from gmstats.support.simd._threshold cimport soft_threshold
from gmstats.gaussian.solvers.kernels._gap cimport Box, Entries, Primal, clip_to, dual_at, primal_at
from gmstats.gaussian.solvers.kernels._lasso cimport Lasso, lay_out, scratch_size
from gmstats.gaussian.solvers.kernels._sweep cimport Sweep, begin, end_sweep, extract, solve_column, write_row

import numpy as np

ctypedef unsigned long long Set  # of variables, one bit each

LARGEST = 64

cdef enum:
    MOST_SWEEPS = 40
    MOST_ROUNDS = 25


cdef inline void multiply(Sweep* at, const double* W, const double* b,
                          double* column) noexcept nogil:
    """column = W @ b"""
    cdef Py_ssize_t i, k, stride = at.stride
    cdef lanes even, odd
    for i from 0 <= i < stride by LANES:
        even = odd = splat(0)
        for k in range(0, at.p, 2):  # b is padded with zeros, and W has a spare row
            even += b[k] * load(W + k * stride + i)
            odd += b[k + 1] * load(W + (k + 1) * stride + i)
        store(column + i, even + odd)


cdef inline Set unsettled(Sweep* at, const double* b, const double* column,
                          const double* inverse) noexcept nogil:
    """The coefficients that would move by more than the tolerance, or to zero."""
    cdef Py_ssize_t i
    cdef Set found = 0
    cdef lanes new, reach, enough
    for i from 0 <= i < at.p by LANES:
        new = load(b + i) + (load_first(at.s + i, at.p - i) - load(column + i)) * load(inverse + i)
        reach = load_first(at.limit + i, at.p - i) * load(inverse + i)
        new -= vmin(vmax(new, -reach), reach)
        enough = if_above(vabs(new), splat(0), splat(at.tolerance), splat(0))
        found |= <Set>above(vabs(new - load(b + i)), enough) << i
    return found & ~(<Set>1 << at.j)


cdef inline bint nudge(Sweep* at, const double* W, double* b, double* column,
                       const double* inverse) noexcept nogil:
    """As solve_column, for a b that is nearly right: it moves only the coefficients that need it,
    and gathers nothing. False if that takes long."""
    cdef Py_ssize_t i, k, stride = at.stride
    cdef Set moving
    cdef double old
    multiply(at, W, b, column)
    for _ in range(MOST_ROUNDS):
        moving = unsettled(at, b, column, inverse)
        if not moving:
            return True
        while moving:
            k, moving = lowest_bit(moving), moving & (moving - 1)
            old = b[k]
            b[k] = soft_threshold(old + (at.s[k] - column[k]) * inverse[k],
                                  at.limit[k] * inverse[k])
            for i from 0 <= i < stride by LANES:
                store(column + i, load(column + i) + (b[k] - old) * load(W + k * stride + i))
    return False


cdef bint settle(Sweep* at, Lasso* lasso, Box box, double* W, double* B, double* inverse,
                 double target, Py_ssize_t max_sweeps, Py_ssize_t* patience) noexcept nogil:
    """Nudges end for good once `patience` of them have failed, since smaller lambdas are harder."""
    cdef Py_ssize_t i, j, p = box.p, stride = at.stride
    cdef double* column = W + p * stride
    for j in range(p):
        inverse[j] = 1 / box.S[j * p + j]
    while at.n_sweeps < max_sweeps:
        at.tolerance = at.slack = max(at.accuracy * max(at.last_change, target), 1e-15)
        for j in range(p):
            at.j, at.first, at.s, at.limit = j, j, box.S + j * p, box.L + j * p
            if patience[0] <= 0 or not nudge(at, W, B + j * stride, column, inverse):
                patience[0] -= 1
                solve_column(at, lasso, W, B + j * stride, column)
            if not 0 <= dot(B + j * stride, column, stride) < at.s[j]:
                return False
            write_row(at, W + j * stride, column)
            for i in range(p):
                W[i * stride + j] = W[j * stride + i]
        end_sweep(at, True)
        if at.last_change <= target and at.tolerance <= 0.1 * target:
            return True
    return False


cdef inline void extrapolate(double* now, double* before, double share, Py_ssize_t n,
                             bint keeps_sign) noexcept nogil:
    """Go on by this share of the last change, and remember the place that is left."""
    cdef Py_ssize_t i
    cdef lanes old, new
    for i from 0 <= i < n by LANES:
        old = load(now + i)
        new = old + share * (old - load(before + i))
        store(now + i, if_above(new * old, splat(0), new, splat(0)) if keeps_sign else new)
        store(before + i, old)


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
    its diagonal and a record: the lambda, its first entry, its number of entries, its sweeps, the
    unpenalised loss, log det T, the objective and the gap for one variable.
    """
    cdef Py_ssize_t i, j, k, end = 0, n_done = 0, p = S.shape[0], stride = padded(p)
    cdef Py_ssize_t room = lambdas.shape[0] * p * (p - 1) // 2 + 1
    cdef long long[:, ::1] ends = np.empty((2, room), np.int64)
    cdef double[::1] values = np.empty(room)
    cdef double[:, ::1] diagonals = np.empty((lambdas.shape[0], p))
    cdef double[:, ::1] records = np.empty((lambdas.shape[0], 8))
    cdef double[:, :, ::1] squares = np.zeros((3, p, p))
    cdef double[:, ::1] shifted = squares[0], L = squares[1]
    cdef double[::1] memory = np.zeros((4 * p + 2) * stride + 8)
    cdef double[::1] scratch = np.empty(scratch_size(p))
    cdef double* W = aligned(&memory[0])
    cdef double* B = W + (p + 1) * stride
    cdef double* last_W = B + p * stride
    cdef double* last_B = last_W + p * stride
    cdef double* inverse = last_B + p * stride
    cdef double* diagonal
    cdef Box box = Box(p, &shifted[0, 0], &L[0, 0], p)
    cdef Entries T
    cdef Primal value
    cdef Sweep at
    cdef Lasso lasso
    cdef double step, gap, shift, previous = max(top_lambda(S, weights), lambdas[0])
    cdef double last_step = previous
    cdef Py_ssize_t patience = 8 * p
    max_sweeps = min(max_sweeps, MOST_SWEEPS)

    with nogil:
        at.p, at.stride = p, stride
        lay_out(&lasso, &scratch[0], p)
        for i in range(p):
            for j in range(p):
                shifted[i, j] = S[i, j]
                last_W[i * stride + j] = -S[i, j]  # so that the first guess is a share of S
        for k in range(lambdas.shape[0]):
            step, previous, diagonal = previous - lambdas[k], lambdas[k], &diagonals[k, 0]
            for i in range(p):
                for j in range(p):
                    L[i, j] = lambdas[k] * weights[i, j]
                shifted[i, i] = S[i, i] + L[i, i] + tau
            if step > 0:
                extrapolate(W, last_W, step / last_step, p * stride, False)
                extrapolate(B, last_B, min(step / last_step, 1), p * stride, True)
                last_step = step
            clip_to(box, W, stride)
            begin(&at, min(0.05 * step, 0.1), 0.03)
            if not settle(&at, &lasso, box, W, B, inverse, step_tol, max_sweeps, &patience):
                break
            extract(W, B, p, stride, diagonal, NULL, NULL, NULL)
            T.rows, T.columns, T.values = &ends[0, end], &ends[1, end], &values[end]
            T.count = extract(W, B, p, stride, diagonal, &ends[0, end], &ends[1, end], &values[end])
            value = primal_at(box, T, diagonal, &squares[2, 0, 0])
            gap = (value.loss + value.penalty - dual_at(box, W, stride, T, &squares[2, 0, 0])) / p
            if not (gap <= tol and value.loss < INFINITY):
                break
            shift = 0
            for i in range(p):
                shift += (L[i, i] + tau) * diagonal[i]
            records[k, 0], records[k, 1], records[k, 2] = lambdas[k], end, T.count
            records[k, 3], records[k, 4] = at.n_sweeps, value.loss - shift
            records[k, 5], records[k, 6] = value.log_det, value.loss + value.penalty
            records[k, 7] = max(gap, 0)
            end, n_done = end + T.count, n_done + 1
    rows, columns = ends.base[:, :end].copy()
    return rows, columns, values.base[:end].copy(), diagonals.base[:n_done], records.base[:n_done]
