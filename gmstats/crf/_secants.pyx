"""The passes of L-BFGS over the weights, fused so that each long vector is read once.

`history[k]` holds a step and a preconditioned change of gradient, padded with zeros to whole runs.
The preconditioned form of g is `inverse * g`, except that `head` gives its first few entries.
"""

from libc.string cimport memcpy, memset

from gmstats.core._lanes cimport (
    LANES, dot, lanes, largest, load, load_first, read, real, splat, store, store_first, total,
    vabs, vmax,
)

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
    cdef lanes weight, pull, penalty = splat(0), breach = splat(0)
    with nogil:
        for i from 0 <= i < n by LANES:
            weight = load_first(&theta[i], n - i)
            pull = weight * load_first(&ridge[i], n - i)
            penalty += pull * weight
            pull += load_first(&gradient[i], n - i)
            store_first(&gradient[i], pull, n - i)
            breach = vmax(breach, vabs(pull) * load_first(&scale[i], n - i))
    return total(penalty) / 2, largest(breach)


def remember(real[:, :, ::1] history, Py_ssize_t slot, const double[::1] step,
             const double[::1] old, const double[::1] new, const double[::1] inverse,
             const double[::1] head, double[:, :, ::1] dots, Py_ssize_t first, Py_ssize_t last):
    """Store a pair; add to `dots` each vector's products with the new gradient and its change."""
    cdef Py_ssize_t i, k, side, begin, n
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
            for i in range(min(n, head.shape[0] - begin)):
                own[i] = head[begin + i]
            for k in range(history.shape[0]):
                for side in range(2):
                    dots[k, side, 0] += run_dot(&history[k, side, begin], gradient)
                    dots[k, side, 1] += run_dot(&history[k, side, begin], change)


def combine(const real[:, :, ::1] history, const double[:, ::1] mix, double scale,
            const double[::1] gradient, const double[::1] inverse, const double[::1] head,
            const double[::1] theta, double[::1] direction, double[::1] trial, Py_ssize_t first,
            Py_ssize_t last):
    """direction = mix . history - scale * preconditioned gradient, and trial = theta + direction.

    Returns the slope along the direction.
    """
    cdef Py_ssize_t i, k, begin, n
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
            for i in range(min(n, head.shape[0] - begin)):
                sums[i] = -scale * head[begin + i]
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
