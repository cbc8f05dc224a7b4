"""Greedy triangulation by minimum fill: eliminate next the variable that adds the fewest edges.

The graph is a matrix of bits, in which row u marks the neighbours of variable u.
"""

from libc.math cimport INFINITY
from libc.stdint cimport uint64_t

from gmstats.support.simd._portable cimport count_bits, lowest_bit

import numpy as np

cdef enum:
    # No memory holds a table past this width, so only a rough figure for the message is wanted.
    # Minimum degree gives one, without the cost of counting fill.
    HOPELESS_WIDTH = 40

cdef double ABOVE_ANY_FILL = 1e6
cdef double TIE_BREAK = 1e-3  # times the degree, which then never outweighs one edge of fill


cdef inline uint64_t bit_of(size_t v) noexcept nogil:
    """Return the mask of variable v in its word, which is word v // 64 of a row."""
    return <uint64_t>1 << (v % 64)


cdef Py_ssize_t list_members(const uint64_t* bits, Py_ssize_t n_words,
                             long long* out) noexcept nogil:
    """Write the variables that a row of bits marks, and return their number."""
    cdef Py_ssize_t w, n = 0
    cdef uint64_t word
    for w in range(n_words):
        word = bits[w]
        while word:
            out[n] = 64 * w + lowest_bit(word)
            n += 1
            word &= word - 1
    return n


cdef double cost(uint64_t[:, ::1] linked, Py_ssize_t v, bint counts_fill) noexcept nogil:
    """Return the number of edges that eliminating v would add among its neighbours."""
    cdef Py_ssize_t j, k, w, n_linked = 0, degree = 0, n_words = linked.shape[1]
    cdef long long neighbours[HOPELESS_WIDTH]
    cdef size_t other
    for w in range(n_words):
        if linked[v, w]:
            degree += count_bits(linked[v, w])
    if degree > HOPELESS_WIDTH or not counts_fill:
        return ABOVE_ANY_FILL + degree
    list_members(&linked[v, 0], n_words, neighbours)
    for j in range(degree):
        for k in range(degree):
            other = neighbours[k]
            n_linked += (linked[neighbours[j], other // 64] >> (other % 64)) & 1
    return (degree * (degree - 1) - n_linked) / 2 + TIE_BREAK * degree


def eliminate(Py_ssize_t n_nodes, const long long[:, ::1] edges, const double[::1] jitter):
    """Return the order, the size of each step's separator, and the separators one after another.

    The separators are None if the graph is hopelessly wide. `jitter` multiplies each variable's
    cost, so that repeated calls try other orders.
    """
    cdef Py_ssize_t e, k, u, v = 0, w, step, degree, n_found = 0, n_words = (n_nodes + 63) // 64
    cdef uint64_t[:, ::1] linked = np.zeros((n_nodes, n_words), np.uint64)
    cdef uint64_t[::1] is_stale = np.zeros(n_words, np.uint64)  # whose cost a step may change
    cdef long long[::1] stale = np.empty(n_nodes + 1, np.int64)
    cdef long long[::1] order = np.empty(n_nodes, np.int64)
    cdef long long[::1] degrees = np.empty(n_nodes, np.int64)
    cdef long long[::1] separators = np.empty(n_nodes * (HOPELESS_WIDTH + 1) + 1, np.int64)
    cdef double[::1] costs = np.empty(n_nodes)
    cdef double lowest
    cdef bint has_hope = True, adds_edges
    with nogil:
        for e in range(edges.shape[0]):
            linked[edges[e, 0], edges[e, 1] // 64] |= bit_of(edges[e, 1])
            linked[edges[e, 1], edges[e, 0] // 64] |= bit_of(edges[e, 0])
        for u in range(n_nodes):
            costs[u] = cost(linked, u, True)
        for step in range(n_nodes):
            lowest = INFINITY
            for u in range(n_nodes):
                if costs[u] * jitter[u] < lowest:
                    lowest = costs[u] * jitter[u]
                    v = u
            degree = list_members(&linked[v, 0], n_words, &separators[n_found])
            has_hope &= degree <= HOPELESS_WIDTH
            adds_edges = has_hope and costs[v] >= 1
            order[step] = v
            degrees[step] = degree
            costs[v] = INFINITY

            # Link v's neighbours to one another, and take v out.
            is_stale[:] = linked[v]
            for k in range(degree):
                u = separators[n_found + k]
                for w in range(n_words):
                    linked[u, w] |= linked[v, w]
                    if adds_edges:
                        is_stale[w] |= linked[u, w]
                linked[u, u // 64] &= ~bit_of(u)
                linked[u, v // 64] &= ~bit_of(v)
            if has_hope:
                n_found += degree
            for k in range(list_members(&is_stale[0], n_words, &stale[0])):
                if stale[k] != v:
                    costs[stale[k]] = cost(linked, stale[k], has_hope)
    return order.base, degrees.base, separators.base[:n_found] if has_hope else None
