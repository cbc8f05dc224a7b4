"""The scaled lasso of one variable on all the others, from their correlation matrix.

It minimises, over the slopes b and the residual standard deviation s,

    mean((x_i - X b) ** 2) / (2 s) + s / 2 + penalty * |b|_1

(Sun and Zhang 2012, "Scaled sparse linear regression", Biometrika 99). The paper solves a whole
lasso for each s. We update s after each sweep of coordinate descent, which has the same limit.
"""

from libc.math cimport fabs, sqrt

import numpy as np

cdef enum:
    SWEEPS_IN_ROUND = 50  # over the non-zero slopes, between two looks at all the others


cdef inline double shrink(double value, double limit) noexcept nogil:
    if fabs(value) <= limit:
        return 0
    return value - limit if value > 0 else value + limit


cdef inline double violation_of(double slope, double pull, double limit) noexcept nogil:
    """Return how far one slope is from its optimality condition."""
    if slope == 0:
        return fabs(shrink(pull, limit))
    return fabs(pull - limit if slope > 0 else pull + limit)


def regress(const double[:, ::1] S, Py_ssize_t node, double[::1] slopes, double penalty,
            double tolerance, double least_variance, Py_ssize_t max_rounds):
    """Improve the slopes in place. S must have a unit diagonal.

    Return the residual variance, and the largest violation of the optimality conditions as a share
    of the residual standard deviation. It stops early if the variance falls below the least.
    """
    cdef Py_ssize_t p = S.shape[0]
    cdef double[::1] pull = np.empty(p)  # each variable's covariance with the residual
    cdef Py_ssize_t[::1] working = np.empty(p, np.intp)
    cdef Py_ssize_t j, k, a, b, n_working, round_
    cdef double variance = 1, violation = 0, limit, change, largest_change

    with nogil:
        for round_ in range(max_rounds + 1):
            # pull = S[node] - slopes @ S
            pull[:] = S[node]
            for j in range(p):
                if slopes[j] != 0:
                    for k in range(p):
                        pull[k] -= slopes[j] * S[j, k]
            variance = pull[node]
            for j in range(p):
                variance -= slopes[j] * pull[j]
            if variance < least_variance:
                break

            limit = penalty * sqrt(variance)
            violation = 0
            n_working = 0
            for j in range(p):
                if j != node and (slopes[j] != 0 or fabs(pull[j]) > limit):
                    violation = max(violation, violation_of(slopes[j], pull[j], limit))
                    working[n_working] = j
                    n_working += 1
            violation /= sqrt(variance)
            if violation <= tolerance or round_ == max_rounds:
                break

            for _ in range(SWEEPS_IN_ROUND):
                largest_change = 0
                for a in range(n_working):
                    j = working[a]
                    change = shrink(slopes[j] + pull[j], limit) - slopes[j]
                    if change != 0:
                        slopes[j] += change
                        variance += change * (change - 2 * pull[j])
                        largest_change = max(largest_change, fabs(change))
                        for b in range(n_working):
                            pull[working[b]] -= change * S[j, working[b]]
                if variance < least_variance or largest_change <= tolerance * limit:
                    break
                limit = penalty * sqrt(variance)
    return variance, violation
