"""The passes of L-BFGS over the weights, fused so that each long vector is read once.

`secants[k]` holds a step s and a preconditioned change of gradient z, padded with zeros to whole
runs. The preconditioned form of g is `inverse * g`, except that `head` gives the entries at
`head_at`. A pass covers the weights from `first`, which starts a run, to `last`.
"""

from libc.string cimport memcpy, memset

from gmstats.support.simd._lanes cimport LANES, dot, lanes, load, read, real, splat, store, total

import numpy as np

cdef enum:
    RUN = 256  # weights at a time, whose buffers stay in the fastest cache

cdef enum:  # the second axis of `secants`, `products` and `mix`
    STEP = 0
    CHANGE = 1

RUN_LENGTH = RUN


cdef inline double run_dot(const real* x, const double* y) noexcept nogil:
    """Return x[:RUN] @ y[:RUN], in two sums so that their latencies overlap."""
    cdef Py_ssize_t i
    cdef lanes even = splat(0), odd = splat(0)
    for i from 0 <= i < RUN by 2 * LANES:
        even += read(x + i) * load(y + i)
        odd += read(x + i + LANES) * load(y + i + LANES)
    return total(even + odd)


def remember(real[:, :, ::1] secants, Py_ssize_t slot, const double[::1] step,
             const double[::1] old, const double[::1] new, const double[::1] inverse,
             const long long[::1] head_at, const double[::1] head, double[:, :, ::1] products,
             Py_ssize_t first, Py_ssize_t last):
    """Store a secant in `slot`, given the old and new gradients and the head of their difference.

    Then products += secants @ column_stack([new, new - old]).
    """
    cdef Py_ssize_t i, k, side, begin, n, h = 0
    cdef double gradient[RUN]
    cdef double change[RUN]
    cdef real* stored
    with nogil:
        for begin from first <= begin < last by RUN:
            n = min(<Py_ssize_t>RUN, last - begin)
            if n < RUN:
                memset(gradient, 0, sizeof(gradient))
                memset(change, 0, sizeof(change))
            for i in range(n):
                gradient[i] = new[begin + i]
                change[i] = gradient[i] - old[begin + i]
            stored = &secants[slot, <Py_ssize_t>STEP, begin]
            for i in range(n):
                stored[i] = step[begin + i]
            stored = &secants[slot, <Py_ssize_t>CHANGE, begin]
            for i in range(n):
                stored[i] = inverse[begin + i] * change[i]
            while h < head.shape[0] and head_at[h] < begin + n:
                if head_at[h] >= begin:
                    stored[head_at[h] - begin] = head[h]
                h += 1
            for k in range(secants.shape[0]):
                for side in range(2):
                    products[k, side, 0] += run_dot(&secants[k, side, begin], gradient)
                    products[k, side, 1] += run_dot(&secants[k, side, begin], change)


def mixture(const double[:, ::1] sy, const double[:, ::1] zy, const double[:] sg,
            const double[:] zg, list slots):
    """Return how much of each s and z the direction takes, and the scale of the preconditioner.

    This is the two-loop recursion on inner products alone: sy[j, k] = s[j] @ y[k], and so on, with
    y a change of gradient and g the present gradient. `slots` lists the secants, oldest first.
    """
    cdef Py_ssize_t a, b, k, n = len(slots)
    mix = np.zeros((n, 2))
    if n == 0:
        return mix, 1.0
    cdef double[:, ::1] columns = mix
    cdef double[:] of_s = columns[:, <Py_ssize_t>STEP], of_z = columns[:, <Py_ssize_t>CHANGE]
    cdef Py_ssize_t[::1] order = np.array(slots, np.intp)
    cdef Py_ssize_t latest = order[n - 1]
    cdef double product, scale = sy[latest, latest] / zy[latest, latest]
    for a in range(n - 1, -1, -1):
        k = order[a]
        product = scale * sg[k]
        for b in range(a + 1, n):
            product -= sy[k, order[b]] * of_z[order[b]]
        of_z[k] = product / sy[k, k]
    for a in range(n):
        k = order[a]
        product = scale * zg[k]
        for b in range(n):
            product -= zy[k, order[b]] * of_z[order[b]]
        for b in range(a):
            product -= sy[order[b], k] * of_s[order[b]]
        of_s[k] = product / sy[k, k] - of_z[k] / scale
    return mix, scale


def combine(const real[:, :, ::1] secants, const double[:, ::1] mix, double scale,
            const double[::1] gradient, const double[::1] inverse, const long long[::1] head_at,
            const double[::1] head, const double[::1] theta, double[::1] direction,
            double[::1] end, Py_ssize_t first, Py_ssize_t last):
    """Set direction = tensordot(mix, secants) - scale * (the preconditioned gradient).

    Also set end = theta + direction, and return the slope, direction @ gradient.
    """
    cdef Py_ssize_t i, k, begin, n, h = 0
    cdef double sums[RUN]
    cdef double slope = 0, of_step, of_change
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
                steps = &secants[k, <Py_ssize_t>STEP, begin]
                changes = &secants[k, <Py_ssize_t>CHANGE, begin]
                of_step = mix[k, <Py_ssize_t>STEP]
                of_change = mix[k, <Py_ssize_t>CHANGE]
                for i from 0 <= i < RUN by LANES:
                    store(sums + i, load(sums + i) + of_step * read(steps + i)
                          + of_change * read(changes + i))
            memcpy(&direction[begin], sums, n * sizeof(double))
            for i in range(n):
                end[begin + i] = theta[begin + i] + sums[i]
            slope += dot(sums, &gradient[begin], n)
    return slope
