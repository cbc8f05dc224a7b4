# Jebara and Choromanska's recursion for a quadratic bound on log sum exp, `width` sums at once.
# Every array holds one row of that width for each outcome. In the paper's terms, outcome y has
#
#     l = f(y) - mu,    Sigma += curvature * l l',    mu += share * l.
#
# Sigma is never formed. Its product with d is the gradient of sum curvature (l . d)^2 / 2:
# `push` carries d forward through the recursion, and `pull` carries the gradient back.

from gmstats.support.simd._lanes cimport (
    LANES, if_above, lanes, load_first, reciprocal, splat, store_first, vabs, vexp, vlog, vmax,
)


cdef inline void record(const double* scores, double* share, double* curvature, double* log_z,
                        Py_ssize_t n_outcomes, Py_ssize_t width) noexcept nogil:
    """Run the recursion on the scores, and keep each outcome's share and curvature."""
    cdef Py_ssize_t i, y, at, n
    cdef lanes total, score, gap, small, larger
    for i from 0 <= i < width by LANES:
        n = width - i
        total = load_first(scores + i, n)
        store_first(share + i, splat(1), n)
        store_first(curvature + i, splat(0), n)
        for y in range(1, n_outcomes):
            at = y * width + i
            score = load_first(scores + at, n)
            gap = vabs(score - total)
            small = vexp(-gap)
            larger = reciprocal(1.0 + small)
            store_first(share + at, if_above(score, total, larger, small * larger), n)
            # tanh(gap / 2) / (2 gap), which is 1/4 in the limit
            store_first(curvature + at, if_above(
                gap, splat(1e-5), (1.0 - small) * larger / (2.0 * gap), splat(0.25)), n)
            total = vmax(score, total) + vlog(1.0 + small)
        store_first(log_z + i, total, n)


cdef inline void push(double* values, const double* share, const double* curvature, double* mean,
                      Py_ssize_t n_outcomes, Py_ssize_t width) noexcept nogil:
    """Turn values = f(y) . d into curvature * (l . d), and set mean = mu . d."""
    cdef Py_ssize_t i, y, at, n
    cdef lanes running, term
    for i from 0 <= i < width by LANES:
        n = width - i
        running = splat(0)
        for y in range(n_outcomes):
            at = y * width + i
            term = load_first(values + at, n) - running
            running += load_first(share + at, n) * term
            store_first(values + at, load_first(curvature + at, n) * term, n)
        store_first(mean + i, running, n)


cdef inline void pull(double* values, const double* share, const double* mean,
                      Py_ssize_t n_outcomes, Py_ssize_t width) noexcept nogil:
    """Turn what `push` left, and the gradient in its mean, into the gradient in each f(y) . d."""
    cdef Py_ssize_t i, y, at, n
    cdef lanes running, term
    for i from 0 <= i < width by LANES:
        n = width - i
        running = load_first(mean + i, n)
        for y in range(n_outcomes - 1, -1, -1):
            at = y * width + i
            term = load_first(values + at, n) + load_first(share + at, n) * running
            running -= term
            store_first(values + at, term, n)
