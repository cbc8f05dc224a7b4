# The two-loop recursion of optimize/secants.py, among the variables whose `mask` is 1.
# Every vector is padded with zeros to whole pairs of registers.

from gmstats.support.simd._lanes cimport LANES, lanes, load, splat, store, total

cdef enum:
    MOST_SECANTS = 32


cdef struct Secants:
    Py_ssize_t length  # of a vector
    Py_ssize_t capacity, count, latest
    double* vectors  # each slot has a step s, and then its change of gradient y
    double rhos[MOST_SECANTS]  # 1 / (s @ y), or 0 for a secant that is passed over
    double alphas[MOST_SECANTS]
    Py_ssize_t n_unmeasured  # the latest secants, whose rhos are not yet those under the mask


cdef inline double* step_in(Secants* memory, Py_ssize_t slot) noexcept nogil:
    return memory.vectors + 2 * slot * memory.length


cdef inline double* change_in(Secants* memory, Py_ssize_t slot) noexcept nogil:
    return memory.vectors + (2 * slot + 1) * memory.length


cdef inline Py_ssize_t slot_of(Secants* memory, Py_ssize_t age) noexcept nogil:
    return memory.latest - age + (memory.capacity if age > memory.latest else 0)


cdef inline double inner(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    cdef lanes even = splat(0), odd = splat(0)
    for i from 0 <= i < n by 2 * LANES:
        even += load(x + i) * load(y + i)
        odd += load(x + i + LANES) * load(y + i + LANES)
    return total(even + odd)


cdef inline void add_masked(double amount, const double* x, const double* mask, double* y,
                            Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i from 0 <= i < n by LANES:
        store(y + i, load(y + i) + amount * load(mask + i) * load(x + i))


cdef inline double inverse_curvature(const double* s, const double* y, const double* mask,
                                     Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    cdef lanes step, change, sy = splat(0), ss = splat(0), yy = splat(0)
    for i from 0 <= i < n by LANES:
        step = load(s + i) * load(mask + i)
        change = load(y + i) * load(mask + i)
        sy += step * change
        ss += step * step
        yy += change * change
    cdef double curvature = total(sy)
    # At a smaller cosine the curvature is rounding error, or the objective is not convex.
    if curvature > 0 and curvature * curvature > 1e-24 * total(ss) * total(yy):
        return 1 / curvature
    return 0


cdef inline Py_ssize_t first_loop(Secants* memory, const double* mask, double* q) noexcept nogil:
    """Go from the latest secant to the oldest. Return the latest usable slot, or -1."""
    cdef Py_ssize_t age, slot, usable = -1
    cdef const double* s
    cdef const double* y
    for age in range(memory.count):
        slot = slot_of(memory, age)
        s = step_in(memory, slot)
        y = change_in(memory, slot)
        if age < memory.n_unmeasured:
            memory.rhos[slot] = inverse_curvature(s, y, mask, memory.length)
        if memory.rhos[slot]:
            memory.alphas[slot] = memory.rhos[slot] * inner(s, q, memory.length)
            add_masked(-memory.alphas[slot], y, mask, q, memory.length)
            usable = slot if usable < 0 else usable
    memory.n_unmeasured = 0
    return usable


cdef inline void second_loop(Secants* memory, const double* mask, double* r) noexcept nogil:
    cdef Py_ssize_t age, slot
    cdef double beta
    for age in range(memory.count - 1, -1, -1):
        slot = slot_of(memory, age)
        if memory.rhos[slot]:
            beta = memory.rhos[slot] * inner(change_in(memory, slot), r, memory.length)
            add_masked(memory.alphas[slot] - beta, step_in(memory, slot), mask, r, memory.length)
