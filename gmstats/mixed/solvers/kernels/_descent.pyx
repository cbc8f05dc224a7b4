"""Block coordinate descent on a quadratic model that needs only the features' Gram matrix."""

import numpy as np

from libc.math cimport fabs, sqrt

cdef double ROOT_TOL = 1e-13  # a few roundings
cdef int ROOT_STEPS = 50  # Newton's method takes about five


cdef inline double gather_dot(const double* dense, const int* columns, const double* values,
                              Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    """dense[columns[first:last]] @ values[first:last], in four sums whose latencies overlap"""
    cdef double a = 0, b = 0, c = 0, d = 0
    while first + 4 <= last:
        a += dense[columns[first]] * values[first]
        b += dense[columns[first + 1]] * values[first + 1]
        c += dense[columns[first + 2]] * values[first + 2]
        d += dense[columns[first + 3]] * values[first + 3]
        first += 4
    while first < last:
        a += dense[columns[first]] * values[first]
        first += 1
    return (a + b) + (c + d)


def covariances(const double[:, ::1] gram, const long long[::1] slot_starts,
                const int[::1] slot_columns, const double[::1] coef, Py_ssize_t first_feature,
                double[::1] out):
    """Set out to coef @ gram, in the slots of the features from `first_feature` to the constant."""
    cdef Py_ssize_t f, slot
    with nogil:
        for f in range(first_feature, gram.shape[0] - 1):
            for slot in range(slot_starts[f], slot_starts[f + 1]):
                out[slot] = gather_dot(&gram[slot_columns[slot], 0], &slot_columns[0], &coef[0],
                                       slot_starts[f], slot_starts[f + 1])


cdef inline void shrink(double* pull, const double* diagonal, Py_ssize_t size,
                        double penalty) noexcept nogil:
    """Replace `pull` by the t that minimises sum(diagonal * t**2) / 2 - pull @ t + penalty * |t|.

    The norm r of a non-zero t solves |pull / (diagonal * r + penalty)| = 1. The reciprocal of the
    left side is concave and nearly linear, so Newton's steps rise to the root from below.
    """
    cdef Py_ssize_t k, _
    cdef double norm = 0, steepest = 0, radius, squares, slope, inverse, term
    for k in range(size):
        norm += pull[k] * pull[k]
        steepest = max(steepest, diagonal[k])
    norm = sqrt(norm)
    if norm <= penalty:
        for k in range(size):
            pull[k] = 0
        return
    radius = (norm - penalty) / steepest
    if size > 1 and penalty > 0:
        for _ in range(ROOT_STEPS):
            squares = 0
            slope = 0
            for k in range(size):
                inverse = 1 / (diagonal[k] * radius + penalty)
                term = pull[k] * pull[k] * inverse * inverse
                squares += term
                slope += term * diagonal[k] * inverse
            if fabs(squares - 1) < ROOT_TOL:
                break
            radius += squares * (sqrt(squares) - 1) / slope
    for k in range(size):
        pull[k] *= radius / (diagonal[k] * radius + penalty)


def descend(const double[:, ::1] gram, const long long[::1] slot_starts,
            const int[::1] slot_columns, const long long[::1] block_starts,
            const long long[:, ::1] features, const long long[:, ::1] slots,
            const double[::1] gradient, const double[::1] curvatures, const double[::1] downdates,
            const double[::1] diagonal, const double[::1] penalty, double[::1] target,
            double[::1] step, double[::1] projections):
    """Update each block of `target` in turn, and return the largest change in a block's gradient.

    With s_i the step in the slots of feature i, the model is the penalty plus

        gradient @ step + sum_i (curvatures_i * s_i @ gram @ s_i - (downdates_i @ s_i)**2) / 2

    An entry lies in two slots, one for each of its two features. `step` (by slot) and
    `projections` (downdates_i @ s_i) are kept in step with `target`. Within a block the model's
    Hessian is at most `diagonal`.
    """
    cdef Py_ssize_t block, end, entry, f, first, size, slot, widest = 1
    cdef double slope, change, squares, largest = 0
    for block in range(penalty.shape[0]):
        widest = max(widest, block_starts[block + 1] - block_starts[block])
    cdef double[::1] pull = np.empty(widest)
    with nogil:
        for block in range(penalty.shape[0]):
            first = block_starts[block]
            size = block_starts[block + 1] - first
            for entry in range(first, first + size):
                slope = gradient[entry]
                for end in range(2):
                    f = features[end, entry]
                    slope -= downdates[slots[end, entry]] * projections[f]
                    slope += curvatures[f] * gather_dot(
                        &gram[features[1 - end, entry], 0], &slot_columns[0], &step[0],
                        slot_starts[f], slot_starts[f + 1])
                pull[entry - first] = diagonal[entry] * target[entry] - slope
            shrink(&pull[0], &diagonal[first], size, penalty[block])
            squares = 0
            for entry in range(first, first + size):
                change = pull[entry - first] - target[entry]
                target[entry] = pull[entry - first]
                squares += (diagonal[entry] * change) * (diagonal[entry] * change)
                for end in range(2):
                    slot = slots[end, entry]
                    step[slot] += change
                    projections[features[end, entry]] += downdates[slot] * change
            largest = max(largest, squares)
    return sqrt(largest)
