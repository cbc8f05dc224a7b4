"""The passes of L-BFGS over the weights, fused so that each long vector is read once.

`history[k]` holds a step and a preconditioned change of gradient, padded with zeros to whole runs.
The preconditioned form of g is `inverse * g`, except that `head` gives those at `head_at`.
"""

from libc.string cimport memcpy, memset

from gmstats.support.simd._lanes cimport (
    LANES, dot, lanes, largest, load, load_first, read, real, splat, store, store_first, total,
    vabs, vmax,
)

import numpy as np

cdef enum:
    RUN = 256

RUN_LENGTH = RUN


cdef inline double run_dot(const real* x, const double* y) noexcept nogil:
    cdef Py_ssize_t i
    cdef lanes even = splat(0), odd = splat(0)
    for i from 0 <= i < RUN by 2 * LANES:
        even += read(x + i) * load(y + i)
        odd += read(x + i + LANES) * load(y + i + LANES)
    return total(even + odd)


def add_ridge(double[::1] gradient, const double[::1] theta, const double[::1] ridge,
              const double[::1] scale):
    """gradient += ridge * theta; returns the penalty and the largest of |gradient| * scale."""
    cdef Py_ssize_t i, n = theta.shape[0]
    cdef lanes weight, pull, penalty = splat(0), violation = splat(0)
    with nogil:
        for i from 0 <= i < n by LANES:
            weight = load_first(&theta[i], n - i)
            pull = weight * load_first(&ridge[i], n - i)
            penalty += pull * weight
            pull += load_first(&gradient[i], n - i)
            store_first(&gradient[i], pull, n - i)
            violation = vmax(violation, vabs(pull) * load_first(&scale[i], n - i))
    return total(penalty) / 2, largest(violation)


def remember(real[:, :, ::1] history, Py_ssize_t slot, const double[::1] step,
             const double[::1] old, const double[::1] new, const double[::1] inverse,
             const long long[::1] head_at, const double[::1] head, double[:, :, ::1] dots,
             Py_ssize_t first, Py_ssize_t last):
    """Store a pair; add to `dots` each vector's products with the new gradient and its change."""
    cdef Py_ssize_t i, k, side, begin, n, h = 0
    cdef double gradient[256]
    cdef double change[256]
    cdef real* own
    with nogil:
        for begin from first <= begin < last by RUN:
            n = min(<Py_ssize_t>RUN, last - begin)
            if n < RUN:
                memset(gradient, 0, sizeof(gradient))
                memset(change, 0, sizeof(change))
            own = &history[slot, 0, begin]
            for i in range(n):
                gradient[i], change[i] = new[begin + i], new[begin + i] - old[begin + i]
            for i in range(n):
                own[i] = step[begin + i]
            own = &history[slot, 1, begin]
            for i in range(n):
                own[i] = inverse[begin + i] * change[i]
            while h < head.shape[0] and head_at[h] < begin + n:
                if head_at[h] >= begin:
                    own[head_at[h] - begin] = head[h]
                h += 1
            for k in range(history.shape[0]):
                for side in range(2):
                    dots[k, side, 0] += run_dot(&history[k, side, begin], gradient)
                    dots[k, side, 1] += run_dot(&history[k, side, begin], change)


def mixture(const double[:, ::1] sy, const double[:, ::1] zy, const double[:, :] dots, list slots):
    """How much of each s and z the direction takes, and the scale of the preconditioner.

    This is the two-loop recursion on inner products alone. `dots` holds those with the gradient,
    and `slots` the pairs in use, oldest first.
    """
    cdef Py_ssize_t a, b, k, n = len(slots)
    cdef double[:, ::1] mix = np.zeros((n, 2))
    cdef double own, scale
    if n == 0:
        return mix.base, 1.0
    cdef Py_ssize_t[::1] order = np.array(slots, np.intp)
    scale = sy[order[n - 1], order[n - 1]] / zy[order[n - 1], order[n - 1]]
    for a in range(n - 1, -1, -1):
        k = order[a]
        own = scale * dots[k, 0]
        for b in range(a + 1, n):
            own -= sy[k, order[b]] * mix[order[b], 1]
        mix[k, 1] = own / sy[k, k]
    for a in range(n):
        k = order[a]
        own = scale * dots[k, 1]
        for b in range(n):
            own -= zy[k, order[b]] * mix[order[b], 1]
        for b in range(a):
            own -= sy[order[b], k] * mix[order[b], 0]
        mix[k, 0] = own / sy[k, k] - mix[k, 1] / scale
    return mix.base, scale


def combine(const real[:, :, ::1] history, const double[:, ::1] mix, double scale,
            const double[::1] gradient, const double[::1] inverse, const long long[::1] head_at,
            const double[::1] head, const double[::1] theta, double[::1] direction,
            double[::1] trial, Py_ssize_t first, Py_ssize_t last):
    """direction = mix . history - scale * preconditioned gradient, and trial = theta + direction.

    Returns the slope along the direction.
    """
    cdef Py_ssize_t i, k, begin, n, h = 0
    cdef double sums[256]
    cdef double slope = 0, on_step, on_change
    cdef const real* steps
    cdef const real* changes
    with nogil:
        memset(sums, 0, sizeof(sums))
        for begin from first <= begin < last by RUN:
            n = min(<Py_ssize_t>RUN, last - begin)
            for i in range(n):
                sums[i] = -scale * inverse[begin + i] * gradient[begin + i]
            while h < head.shape[0] and head_at[h] < begin + n:
                if head_at[h] >= begin:
                    sums[head_at[h] - begin] = -scale * head[h]
                h += 1
            for k in range(mix.shape[0]):
                steps, changes = &history[k, 0, begin], &history[k, 1, begin]
                on_step, on_change = mix[k, 0], mix[k, 1]
                for i from 0 <= i < RUN by LANES:
                    store(sums + i, load(sums + i) + on_step * read(steps + i)
                          + on_change * read(changes + i))
            memcpy(&direction[begin], sums, n * sizeof(double))
            for i in range(n):
                trial[begin + i] = theta[begin + i] + sums[i]
            slope += dot(sums, &gradient[begin], n)
    return slope
