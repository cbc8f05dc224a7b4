# The non-zero coefficients of each column's lasso, and the precision that they imply.
# Held in full, they would take as much of the cache as W does.

from libc.stdlib cimport realloc

from gmstats.gaussian.solvers.kernels._lasso cimport Lasso
from gmstats.support.simd._lanes cimport real
from gmstats.support.simd._portable cimport prefetch

cdef enum:
    SPARE_ENTRIES = 8
    ENTRIES_IN_LINE = 4  # of the cache


cdef struct Entry:
    Py_ssize_t member
    double value


cdef struct Support:
    Entry* entries
    Py_ssize_t size, capacity
    Py_ssize_t place  # how far a search for mirror entries has come


cdef inline bint reserve(Support* support, Py_ssize_t size) noexcept nogil:
    """Make space for this many entries. Return false if there is not the memory."""
    if size <= support.capacity:
        return True
    size += size // 4 + SPARE_ENTRIES
    cdef Entry* entries = <Entry*>realloc(support.entries, size * sizeof(Entry))
    if entries == NULL:
        return False
    support.entries = entries
    support.capacity = size
    return True


cdef inline void fetch(const Support* support) noexcept nogil:
    cdef Py_ssize_t a
    for a from 0 <= a < support.size by ENTRIES_IN_LINE:
        prefetch(support.entries + a)


cdef inline void unpack(const Support* support, real* b) noexcept nogil:
    """Put the entries in a row of zeros."""
    cdef Py_ssize_t a
    for a in range(support.size):
        b[support.entries[a].member] = support.entries[a].value


cdef inline void pack(Support* support, const Lasso* lasso, real* b) noexcept nogil:
    """Take the lasso's coefficients out of b, in rising order. Its members are nearly sorted."""
    cdef Py_ssize_t a, k, member
    cdef Entry* entries = support.entries
    support.size = 0
    for k in range(lasso.size):
        member = lasso.members[k]
        if b[member] == 0:
            continue
        a = support.size
        while a and entries[a - 1].member > member:
            entries[a] = entries[a - 1]
            a -= 1
        entries[a] = Entry(member, b[member])
        support.size += 1
        b[member] = 0


cdef inline double pivot(const Support* support, const real* w, Py_ssize_t j) noexcept nogil:
    """Return the precision's diagonal entry, from row j of W."""
    cdef Py_ssize_t a
    cdef double explained = 0
    for a in range(support.size):
        explained += support.entries[a].value * w[support.entries[a].member]
    return 1 / (w[j] - explained)


cdef inline double coefficient_of(Support* support, Py_ssize_t member) noexcept nogil:
    """Return a member's coefficient. Members must be asked for in rising order."""
    while support.place < support.size and support.entries[support.place].member < member:
        support.place += 1
    if support.place < support.size and support.entries[support.place].member == member:
        return support.entries[support.place].value
    return 0


cdef inline Py_ssize_t list_edges(Support* supports, Py_ssize_t p, const double* diagonal,
                                  long long* rows, long long* columns,
                                  double* values) noexcept nogil:
    """Average each pair's two estimates of the precision. Return the number that are not zero."""
    cdef Py_ssize_t a, i, j, n = 0
    cdef double mirror
    for j in range(p):
        supports[j].place = 0
    for j in range(p):
        for a in range(supports[j].size):
            i = supports[j].entries[a].member
            mirror = coefficient_of(&supports[i], j)
            if i < j and mirror != 0:
                continue
            rows[n] = min(i, j)
            columns[n] = max(i, j)
            values[n] = -(supports[j].entries[a].value * diagonal[j] + mirror * diagonal[i]) / 2
            n += values[n] != 0
    return n
