"""A small network's whole path in one call, since Python would take longer than the sweeps."""

from libc.math cimport INFINITY, fabs

from gmstats.support.simd._lanes cimport (
    ALIGNMENT, LANES, above, aligned, dot, if_above, lanes, load, load_first, lowest_bit, padded,
    splat, store, vabs, vmax, vmin,
)
from gmstats.support.simd._threshold cimport clipped
from gmstats.gaussian.solvers.kernels._gap cimport Box, Entries, Primal, clip_to, dual_at, primal_at
from gmstats.gaussian.solvers.kernels._lasso cimport Lasso, place_in_scratch, scratch_size
from gmstats.gaussian.solvers.kernels._sweep cimport (
    Sweep, begin, end_sweep, solve_column, write_row,
)

import numpy as np

ctypedef unsigned long long Set  # of variables, one bit each

LARGEST = 8 * sizeof(Set)
MOST_SWEEPS = 40  # a lambda that needs more is left to the general solver, which can change method

cdef enum:
    MOST_ROUNDS = 25  # of one nudge
    FAILED_NUDGES_A_COLUMN = 8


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
    """Return the coefficients that would move by more than the tolerance, or to zero."""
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
    """Do what solve_column does, for a b that is nearly right. Return false if that takes long.

    It moves only the coefficients that need it, and gathers nothing.
    """
    cdef Py_ssize_t i, k, stride = at.stride
    cdef Set moving
    cdef double step, unpenalised, pull
    multiply(at, W, b, column)
    for _ in range(MOST_ROUNDS):
        moving = unsettled(at, b, column, inverse)
        if not moving:
            return True
        while moving:
            k = lowest_bit(moving)
            moving = moving & (moving - 1)
            # Each move waits on the last one's column, so little is left to do once that is read.
            step = at.s[k] * inverse[k] - column[k] * inverse[k]
            unpenalised = (b[k] + at.s[k] * inverse[k]) - column[k] * inverse[k]
            pull = clipped(unpenalised, at.limit[k] * inverse[k])
            b[k] = unpenalised - pull
            step -= pull
            for i from 0 <= i < stride by LANES:
                store(column + i, load(column + i) + step * load(W + k * stride + i))
    return False


cdef bint settle(Sweep* at, Lasso* lasso, Box box, double* W, double* B, double* inverse,
                 double target, Py_ssize_t max_sweeps, Py_ssize_t* patience) noexcept nogil:
    """Sweep until the change is at most `target`, and return whether it is.

    Nudges end for good once `patience` of them have failed, since smaller lambdas are harder.
    """
    cdef Py_ssize_t i, j, p = box.p, stride = at.stride
    cdef double* column = W + p * stride
    for j in range(p):
        inverse[j] = 1 / box.S[j * p + j]
    while at.n_sweeps < max_sweeps:
        at.tolerance = at.slack = max(at.accuracy * max(at.last_change, target), 1e-15)
        for j in range(p):
            at.j = j
            at.first = j
            at.s = box.S + j * p
            at.limit = box.L + j * p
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


cdef Py_ssize_t extract(const double* W, const double* B, Py_ssize_t p, Py_ssize_t stride,
                        double* diagonal, long long* rows, long long* columns,
                        double* values) noexcept nogil:
    """Fill in the precision that the coefficients imply, and return its number of edges."""
    cdef Py_ssize_t i, j, n = 0
    for j in range(p):
        diagonal[j] = 1 / (W[j * stride + j] - dot(B + j * stride, W + j * stride, stride))
    for j in range(p):
        for i in range(j + 1, p):
            rows[n] = j
            columns[n] = i
            values[n] = -(B[j * stride + i] * diagonal[j] + B[i * stride + j] * diagonal[i]) / 2
            n += values[n] != 0
    return n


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


cdef double top_lambda(const double[:, ::1] S, const double[:, ::1] penalty_weights) noexcept nogil:
    """Return the lambda at which the first penalised edge enters."""
    cdef Py_ssize_t i, j
    cdef double top = 0
    for i in range(S.shape[0]):
        for j in range(i):
            if penalty_weights[i, j] > 0:
                top = max(top, fabs(S[i, j]) / penalty_weights[i, j])
    return top


def solve_path(const double[:, ::1] S, const double[:, ::1] penalty_weights,
               const double[::1] lambdas, *, double tau, double tol, double step_tol,
               Py_ssize_t max_sweeps):
    """Solve the falling, positive lambdas until one is not quickly certified.

    Returns the fields of a SmallPath, by name, for the lambdas before that one.
    """
    cdef Py_ssize_t i, j, k, end = 0, n_done = 0, p = S.shape[0], stride = padded(p)
    cdef Py_ssize_t n_lambdas = lambdas.shape[0]
    cdef Py_ssize_t capacity = n_lambdas * p * (p - 1) // 2 + 1
    cdef long long[::1] rows = np.empty(capacity, np.int64)
    cdef long long[::1] columns = np.empty(capacity, np.int64)
    cdef double[::1] values = np.empty(capacity)
    cdef long long[::1] starts = np.empty(n_lambdas, np.int64)
    cdef long long[::1] sizes = np.empty(n_lambdas, np.int64)
    cdef long long[::1] n_sweeps = np.empty(n_lambdas, np.int64)
    cdef double[:, ::1] diagonals = np.empty((n_lambdas, p))
    cdef double[::1] losses = np.empty(n_lambdas)
    cdef double[::1] log_dets = np.empty(n_lambdas)
    cdef double[::1] objectives = np.empty(n_lambdas)
    cdef double[::1] gaps = np.empty(n_lambdas)

    cdef double[:, ::1] shifted = np.empty((p, p))  # S, with what the diagonal penalty and tau add
    cdef double[:, ::1] L = np.empty((p, p))
    cdef double[:, ::1] factor = np.zeros((p, p))
    cdef double[::1] scratch = np.empty(scratch_size(p))
    # These hold W with a spare row, three more squares and one vector, all aligned.
    cdef double[::1] memory = np.zeros((4 * p + 2) * stride + ALIGNMENT)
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
    cdef double step, gap, shift
    cdef double previous = max(top_lambda(S, penalty_weights), lambdas[0])
    cdef double last_step = previous
    cdef Py_ssize_t patience = FAILED_NUDGES_A_COLUMN * p

    with nogil:
        at.p = p
        at.stride = stride
        place_in_scratch(&lasso, &scratch[0], p)
        for i in range(p):
            for j in range(p):
                shifted[i, j] = S[i, j]
                last_W[i * stride + j] = -S[i, j]  # so that the first guess is a share of S
        for k in range(n_lambdas):
            step = previous - lambdas[k]
            previous = lambdas[k]
            for i in range(p):
                for j in range(p):
                    L[i, j] = lambdas[k] * penalty_weights[i, j]
                shifted[i, i] = S[i, i] + L[i, i] + tau
            if step > 0:
                extrapolate(W, last_W, step / last_step, p * stride, keeps_sign=False)
                extrapolate(B, last_B, min(step / last_step, 1), p * stride, keeps_sign=True)
                last_step = step
            clip_to(box, W, stride)
            begin(&at, change=min(0.05 * step, 0.1), is_careful=False)
            if not settle(&at, &lasso, box, W, B, inverse, step_tol, max_sweeps, &patience):
                break

            diagonal = &diagonals[k, 0]
            T.rows = &rows[end]
            T.columns = &columns[end]
            T.values = &values[end]
            T.count = extract(W, B, p, stride, diagonal, &rows[end], &columns[end], &values[end])
            value = primal_at(box, T, diagonal, &factor[0, 0])
            gap = (value.loss + value.penalty - dual_at(box, W, stride, T, &factor[0, 0])) / p
            if not (gap <= tol and value.loss < INFINITY):
                break

            shift = 0
            for i in range(p):
                shift += (L[i, i] + tau) * diagonal[i]
            starts[k] = end
            sizes[k] = T.count
            n_sweeps[k] = at.n_sweeps
            losses[k] = value.loss - shift
            log_dets[k] = value.log_det
            objectives[k] = value.loss + value.penalty
            gaps[k] = max(gap, 0)
            end += T.count
            n_done += 1
    return {
        "rows": rows.base[:end].copy(),
        "columns": columns.base[:end].copy(),
        "values": values.base[:end].copy(),
        "starts": starts.base[:n_done],
        "sizes": sizes.base[:n_done],
        "diagonals": diagonals.base[:n_done],
        "lambdas": np.asarray(lambdas)[:n_done],
        "losses": losses.base[:n_done],
        "log_dets": log_dets.base[:n_done],
        "objectives": objectives.base[:n_done],
        "gaps": gaps.base[:n_done],
        "n_sweeps": n_sweeps.base[:n_done],
    }
