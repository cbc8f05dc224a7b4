"""Coordinate descent on the nodes' quadratic models, from the rows and without their Hessians.

X has a row for each predictor, and `variances` one for each node; both are padded with zeros to
whole runs. A variable has one side, or two if it is an edge; a side is a node and its predictor.
"""

from libc.math cimport fabs

from gmstats.support.simd._lanes cimport SINGLES, aligned, singles, singles_total
from gmstats.support.simd._shuffle cimport draw_next
from gmstats.support.simd._threshold cimport soft_threshold

import numpy as np

cdef enum:
    RUN = 32  # two of the widest registers, which `dot` takes together
    ALIGNMENT = 16  # spare singles, for `aligned`
    # A rough step that comes soon is better than an exact one, so the sweeps are limited by their
    # work, in products. Even the largest model gets a few.
    WORK_IN_A_STEP = 2_000_000_000
    FEWEST_SWEEPS = 5
    MOST_SWEEPS = 2000

ROWS_IN_A_RUN = RUN


cdef struct Side:
    long long node
    long long predictor


cdef inline double dot(const float* x, const float* y, Py_ssize_t n) noexcept nogil:
    """Return x @ y, in two sums so that their latencies overlap."""
    cdef const singles* a = <const singles*>x
    cdef const singles* b = <const singles*>y
    cdef singles even = a[0] * b[0], odd = a[1] * b[1]
    cdef Py_ssize_t i
    for i in range(2, n // SINGLES, 2):
        even += a[i] * b[i]
        odd += a[i + 1] * b[i + 1]
    return singles_total(even + odd)


cdef inline void add_centred(float step, const float* x, float mean, const float* variances,
                             float* out, Py_ssize_t n) noexcept nogil:
    """out += step * variances * (x - mean)"""
    cdef Py_ssize_t i
    for i in range(n // SINGLES):
        (<singles*>out)[i] += step * (<singles*>variances)[i] * ((<singles*>x)[i] - mean)


def zeros(Py_ssize_t height, Py_ssize_t length):
    """Return a matrix of singles whose rows, of whole runs, start on cache lines."""
    cdef float[::1] memory = np.zeros(height * length + ALIGNMENT, np.float32)
    cdef Py_ssize_t first = <float*>aligned(<double*>&memory[0]) - &memory[0]
    return memory.base[first:first + height * length].reshape(height, length)


def weighted_sums(const float[:, ::1] X, const float[:, ::1] variances,
                  const long long[:, :, ::1] sides):
    """Return variances[node] @ X[predictor], for each variable and side."""
    cdef double[:, ::1] sums = np.empty((sides.shape[0], sides.shape[1]))
    cdef Py_ssize_t v, k
    cdef const Side* side
    with nogil:
        for v in range(sides.shape[0]):
            for k in range(sides.shape[1]):
                side = <const Side*>&sides[v, k, 0]
                sums[v, k] = dot(&variances[side.node, 0], &X[side.predictor, 0], X.shape[1])
    return sums.base


def descend(const float[:, ::1] X, const float[:, ::1] variances, const long long[:, :, ::1] sides,
            const long long[::1] node_starts, const double[:, ::1] means,
            const double[::1] curvature, const double[::1] damping, const double[::1] start,
            const double[::1] gradient, const double[::1] penalty, double tol):
    """Return the x that minimises, with d = x - start and each side's predictor less its mean,

        gradient @ d + sum_s variances[s] @ (d[s] @ X)**2 / 2 + damping @ d**2 / 2 + penalty @ |x|.

    `curvature` is that quadratic's diagonal. `node_starts` delimits each node's variables, and
    taking those together keeps its rows in the cache. The descent ends when no variable's step
    times its curvature is over `tol`.
    """
    cdef Py_ssize_t s, k, v, left, n_rows = X.shape[1], n_sides = sides.shape[1]
    cdef Py_ssize_t work = 1 + start.shape[0] * n_sides * n_rows
    cdef Py_ssize_t n_sweeps = min(FEWEST_SWEEPS + WORK_IN_A_STEP // work, <Py_ssize_t>MOST_SWEEPS)
    cdef float[:, ::1] changes = zeros(variances.shape[0], n_rows)  # of the fitted means
    cdef double[::1] x = np.array(start)
    cdef double[::1] worst = np.full(node_starts.shape[0] - 1, np.inf)
    cdef Py_ssize_t[::1] order = np.arange(start.shape[0], dtype=np.intp)
    cdef unsigned long long random = 0
    cdef const Side* side
    cdef double slope, new, step
    cdef bint is_settled
    with nogil:
        for _ in range(n_sweeps):
            is_settled = True
            for s in range(worst.shape[0]):
                if n_sides == 1 and worst[s] <= tol:  # no other node can unsettle it
                    continue
                worst[s] = 0
                for left in range(node_starts[s + 1] - node_starts[s], 0, -1):
                    v = draw_next(&order[node_starts[s]], left, &random)
                    side = <const Side*>&sides[v, 0, 0]
                    slope = gradient[v] + damping[v] * (x[v] - start[v])
                    for k in range(n_sides):
                        slope += dot(&changes[side[k].node, 0], &X[side[k].predictor, 0], n_rows)
                    new = soft_threshold(x[v] * curvature[v] - slope, penalty[v]) / curvature[v]
                    step = new - x[v]
                    if step == 0:
                        continue
                    x[v] = new
                    worst[s] = max(worst[s], fabs(step) * curvature[v])
                    for k in range(n_sides):
                        add_centred(step, &X[side[k].predictor, 0], means[v, k],
                                    &variances[side[k].node, 0], &changes[side[k].node, 0], n_rows)
                is_settled &= worst[s] <= tol
            if is_settled:
                break
    return x.base
