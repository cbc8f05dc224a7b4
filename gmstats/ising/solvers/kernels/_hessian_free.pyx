"""Coordinate descent on the nodes' quadratic models, from the rows and without their Hessians.

X has a row for each predictor, and `variances` one for each node; both are padded with zeros to
whole runs. A variable has one side, or two if it is an edge; a side is a node and its predictor.
"""

from libc.math cimport fabs

from gmstats.support.simd._lanes cimport LANES, aligned, load_single, total
from gmstats.support.simd._shuffle cimport draw_next
from gmstats.support.simd._threshold cimport soft_threshold

import numpy as np

cdef extern from * nogil:
    """
    typedef float singles __attribute__((vector_size(8 * LANES), aligned(4), may_alias));
    """
    ctypedef float singles  # a register of them

cdef enum:
    RUN = 32  # at least two registers
    WORK_IN_A_STEP = 2_000_000_000

ROWS_IN_A_RUN = RUN


cdef inline double dot(const float* x, const float* y, Py_ssize_t n) noexcept nogil:
    cdef const singles* a = <const singles*>x
    cdef const singles* b = <const singles*>y
    cdef singles even = a[0] * b[0], odd = a[1] * b[1]
    cdef Py_ssize_t i
    for i in range(2, n // (2 * LANES), 2):
        even += a[i] * b[i]
        odd += a[i + 1] * b[i + 1]
    even += odd
    return total(load_single(<float*>&even) + load_single(<float*>&even + LANES))


cdef inline void add_centred(float step, const float* x, float mean, const float* weights,
                             float* out, Py_ssize_t n) noexcept nogil:
    """out += step * weights * (x - mean)"""
    cdef Py_ssize_t i
    for i in range(n // (2 * LANES)):
        (<singles*>out)[i] += step * (<singles*>weights)[i] * ((<singles*>x)[i] - mean)


def zeros(Py_ssize_t height, Py_ssize_t length):
    """A matrix whose rows, of whole runs, start on cache lines."""
    cdef float[::1] memory = np.zeros(height * length + 16, np.float32)
    cdef Py_ssize_t first = <float*>aligned(<double*>&memory[0]) - &memory[0]
    return memory.base[first:first + height * length].reshape(height, length)


def weighted_sums(const float[:, ::1] X, const float[:, ::1] variances,
                  const long long[:, :, ::1] sides):
    """For each side, its node's variances times its predictor."""
    cdef double[:, ::1] sums = np.empty((sides.shape[0], sides.shape[1]))
    cdef Py_ssize_t v, k
    with nogil:
        for v in range(sides.shape[0]):
            for k in range(sides.shape[1]):
                sums[v, k] = dot(&variances[sides[v, k, 0], 0], &X[sides[v, k, 1], 0], X.shape[1])
    return sums.base


def descend(const float[:, ::1] X, const float[:, ::1] variances, const long long[:, :, ::1] sides,
            const double[:, ::1] means, const double[::1] curvature, const double[::1] damping,
            const long long[::1] groups, const double[::1] start, const double[::1] gradient,
            const double[::1] penalty, double tolerance):
    """The minimum of the model around `start` plus penalty @ |x|, with each predictor centred.

    `groups` delimits each node's variables. Taking those together keeps its rows in the cache.
    """
    cdef Py_ssize_t g, k, v, left, n = X.shape[1], n_sides = sides.shape[1]
    cdef Py_ssize_t most = min(5 + WORK_IN_A_STEP // (1 + start.shape[0] * n_sides * n), 2000)
    cdef float[:, ::1] changes = zeros(variances.shape[0], n)  # of the fitted means
    cdef double[::1] x = np.array(start), worst = np.full(groups.shape[0] - 1, np.inf)
    cdef Py_ssize_t[::1] order = np.arange(start.shape[0], dtype=np.intp)
    cdef unsigned long long random = 0
    cdef double slope, new, step
    cdef bint is_settled
    with nogil:
        for _ in range(most):
            is_settled = True
            for g in range(worst.shape[0]):
                if n_sides == 1 and worst[g] <= tolerance:  # no other node can unsettle it
                    continue
                worst[g] = 0
                for left in range(groups[g + 1] - groups[g], 0, -1):
                    v = draw_next(&order[groups[g]], left, &random)
                    slope = gradient[v] + damping[v] * (x[v] - start[v])
                    for k in range(n_sides):
                        slope += dot(&changes[sides[v, k, 0], 0], &X[sides[v, k, 1], 0], n)
                    new = soft_threshold(x[v] * curvature[v] - slope, penalty[v]) / curvature[v]
                    step, x[v] = new - x[v], new
                    worst[g] = max(worst[g], fabs(step) * curvature[v])
                    for k in range(n_sides if step != 0 else 0):
                        add_centred(step, &X[sides[v, k, 1], 0], means[v, k],
                                    &variances[sides[v, k, 0], 0], &changes[sides[v, k, 0], 0], n)
                is_settled &= worst[g] <= tolerance
            if is_settled:
                break
    return x.base
