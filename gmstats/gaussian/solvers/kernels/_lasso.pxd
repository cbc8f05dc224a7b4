# One column's lasso on its working set: minimise coef' gram coef / 2 - coef' s + limit' |coef|.

from libc.math cimport fabs, sqrt

from gmstats.support.simd._lanes cimport LANES, aligned, axpy, dot, load, padded, store
from gmstats.support.simd._shuffle cimport draw_next
from gmstats.support.simd._threshold cimport soft_threshold

cdef enum:
    N_VECTORS = 8  # those of a Lasso; its two matrices follow them in the scratch space
    SPARE = 16  # entries past the end of each, which vector loads and stores may reach
    FEWEST_PASSES = 12  # before a Newton step, which costs about a quarter of a pass a member
    MOST_NEWTON_ROUNDS = 30


cdef struct Lasso:
    Py_ssize_t size
    Py_ssize_t stride  # of the rows of gram, which are padded with zeros
    Py_ssize_t* members
    double* gram
    double* coef
    double* residual  # s - gram @ coef
    double* limit
    double* inverse
    double* factor
    double* step
    Py_ssize_t* support
    Py_ssize_t* order
    unsigned long long random


cdef inline Py_ssize_t scratch_size(Py_ssize_t p) noexcept nogil:
    """Return enough for a working set of all p variables. Only the pages in use are touched."""
    cdef Py_ssize_t span = padded(p) + SPARE
    return (2 * span + N_VECTORS + 1) * span  # the last vector allows for alignment


cdef inline void place_in_scratch(Lasso* lasso, double* scratch, Py_ssize_t p) noexcept nogil:
    cdef Py_ssize_t span = padded(p) + SPARE
    cdef double* free = aligned(scratch)
    lasso.coef = free
    lasso.residual = free + span
    lasso.limit = free + 2 * span
    lasso.inverse = free + 3 * span
    lasso.step = free + 4 * span
    lasso.members = <Py_ssize_t*>(free + 5 * span)
    lasso.support = <Py_ssize_t*>(free + 6 * span)
    lasso.order = <Py_ssize_t*>(free + 7 * span)
    lasso.gram = free + N_VECTORS * span
    lasso.factor = free + (N_VECTORS + span) * span
    lasso.random = 0


cdef inline double coordinate_pass(Lasso* lasso) noexcept nogil:
    """Update each coefficient once, in a random order, and return the largest change.

    The next one's residual is worked out apart, so that it need not wait for the others'.
    """
    cdef Py_ssize_t i, k, left, stride = lasso.stride
    cdef Py_ssize_t* order = lasso.order
    cdef unsigned long long random = lasso.random
    cdef double* residual = lasso.residual
    cdef double* coef = lasso.coef
    cdef const double* row
    cdef double new, step, inverse, change = 0
    if lasso.size == 0:
        return 0
    cdef Py_ssize_t following = draw_next(order, lasso.size, &random)
    cdef double own_residual = residual[following]
    for left in range(lasso.size - 1, -1, -1):
        k = following
        if left:
            following = draw_next(order, left, &random)
        inverse = lasso.inverse[k]
        new = soft_threshold(coef[k] + own_residual * inverse, lasso.limit[k] * inverse)
        step = new - coef[k]
        row = lasso.gram + k * stride
        own_residual = residual[following] - step * row[following]
        if step != 0:
            coef[k] = new
            for i from 0 <= i < stride by LANES:
                store(residual + i, load(residual + i) - step * load(row + i))
            change = max(change, fabs(step))
    lasso.random = random
    return change


cdef inline bint solve_on_support(Lasso* lasso, Py_ssize_t n) noexcept nogil:
    """step = solve(gram[support][:, support], step), by Cholesky; false if that is singular."""
    cdef Py_ssize_t a, b
    cdef double* factor = lasso.factor
    cdef double* step = lasso.step
    cdef double* row
    cdef const double* source
    cdef double pivot
    for a in range(n):
        source = lasso.gram + lasso.support[a] * lasso.stride
        for b in range(a, n):
            factor[a * n + b] = source[lasso.support[b]]
    for a in range(n):
        row = factor + a * n
        for b in range(a):
            axpy(-factor[b * n + a], factor + b * n + a, row + a, n - a)
        if not row[a] > 0:
            return False
        pivot = 1 / sqrt(row[a])
        for b in range(a, n):
            row[b] *= pivot
        step[a] *= pivot
        axpy(-step[a], row + a + 1, step + a + 1, n - a - 1)
    for a in range(n - 1, -1, -1):
        row = factor + a * n
        step[a] = (step[a] - dot(row + a + 1, step + a + 1, n - a - 1)) / row[a]
    return True


cdef inline bint newton_step(Lasso* lasso) noexcept nogil:
    """Move towards the exact solution for the present signs; true if a coefficient hit zero."""
    cdef Py_ssize_t a, k, n = 0, blocker = -1
    cdef double move, length = 1
    for k in range(lasso.size):
        if lasso.coef[k] != 0:
            lasso.support[n] = k
            move = lasso.limit[k] if lasso.coef[k] > 0 else -lasso.limit[k]
            lasso.step[n] = lasso.residual[k] - move
            n += 1
    if not solve_on_support(lasso, n):
        return False
    for a in range(n):
        k = lasso.support[a]
        move = -lasso.step[a] / lasso.coef[k]
        if lasso.limit[k] > 0 and move * length > 1:
            length = 1 / move
            blocker = k
    for a in range(n):
        k = lasso.support[a]
        move = -lasso.coef[k] if k == blocker else length * lasso.step[a]
        lasso.coef[k] += move
        axpy(-move, lasso.gram + k * lasso.stride, lasso.residual, lasso.stride)
    return blocker >= 0


cdef inline double solve_lasso(Lasso* lasso, double tolerance) noexcept nogil:
    """Descend by coordinates, with Newton steps once those would be cheaper. Return the work."""
    cdef Py_ssize_t k, n_passes = 0, n_steps = 0
    cdef Py_ssize_t patience = FEWEST_PASSES + lasso.size // 4
    for k in range(lasso.size):
        lasso.order[k] = k
    for n_passes in range(1, MOST_NEWTON_ROUNDS * patience):
        if not coordinate_pass(lasso) > tolerance:
            break
        if n_passes % patience == 0:
            n_steps += 1
            while n_steps < 2 * lasso.size and newton_step(lasso):
                n_steps += 1
    return (n_passes + n_steps * patience) * lasso.size * lasso.stride
