"""Greedy triangulation: eliminate next the variable that adds the fewest edges."""

from libc.math cimport INFINITY
from libc.stdint cimport uint64_t

import numpy as np

cdef extern from * nogil:
    int count_bits "__builtin_popcountll"(uint64_t bits)
    int lowest_bit "__builtin_ctzll"(uint64_t bits)

cdef enum:
    HOPELESS = 40  # past this width only a rough figure is wanted, which the degree alone gives


cdef Py_ssize_t members(const uint64_t* bits, Py_ssize_t n_words, long long* out) noexcept nogil:
    cdef Py_ssize_t w, n = 0
    cdef uint64_t word
    for w in range(n_words):
        word = bits[w]
        while word:
            out[n] = 64 * w + lowest_bit(word)
            n += 1
            word &= word - 1
    return n


cdef double cost(uint64_t[:, ::1] linked, Py_ssize_t v, bint counts_fill,
                 long long* around) noexcept nogil:
    cdef Py_ssize_t k, w, shared = 0, degree = 0, n_words = linked.shape[1]
    for w in range(n_words):
        degree += count_bits(linked[v, w]) if linked[v, w] else 0
    if degree > HOPELESS or not counts_fill:
        return 1e6 + degree
    members(&linked[v, 0], n_words, around)
    for k in range(degree):
        for w in range(degree):
            shared += (linked[around[k], around[w] >> 6] >> (around[w] & 63)) & 1
    return (degree * (degree - 1) - shared) / 2 + 1e-3 * degree


def eliminate(Py_ssize_t n_nodes, const long long[:, ::1] edges, const double[::1] jitter):
    """The order, each step's number of neighbours, and (unless hopeless) those neighbours in turn.

    `jitter` multiplies each variable's cost, so that repeated calls try other orders.
    """
    cdef Py_ssize_t e, k, u, v = 0, w, step, degree, n_found = 0, n_words = (n_nodes + 63) // 64
    cdef uint64_t[:, ::1] linked = np.zeros((n_nodes, n_words), np.uint64)
    cdef uint64_t[::1] touched = np.zeros(n_words, np.uint64)
    cdef long long[::1] order = np.empty(n_nodes, np.int64), degrees = np.empty(n_nodes, np.int64)
    cdef long long[::1] found = np.empty(n_nodes * (HOPELESS + 1) + 1, np.int64)
    cdef long long[::1] near = np.empty(n_nodes + 1, np.int64), around = near.copy()
    cdef double[::1] costs = np.empty(n_nodes)
    cdef double best
    cdef bint has_hope = True, fills
    with nogil:
        for e in range(edges.shape[0]):
            for k in range(2):
                linked[edges[e, k], edges[e, 1 - k] >> 6] |= <uint64_t>1 << (edges[e, 1 - k] & 63)
        for u in range(n_nodes):
            costs[u] = cost(linked, u, True, &around[0])
        for step in range(n_nodes):
            best = INFINITY
            for u in range(n_nodes):
                if costs[u] * jitter[u] < best:
                    best, v = costs[u] * jitter[u], u
            degree = members(&linked[v, 0], n_words, &found[n_found])
            has_hope &= degree <= HOPELESS
            fills = has_hope and costs[v] >= 1
            order[step], degrees[step], costs[v] = v, degree, INFINITY
            touched[:] = linked[v]
            for k in range(degree):
                u = found[n_found + k]
                for w in range(n_words):
                    linked[u, w] |= linked[v, w]
                    touched[w] |= linked[u, w] if fills else 0
                linked[u, u >> 6] &= ~(<uint64_t>1 << (u & 63))
                linked[u, v >> 6] &= ~(<uint64_t>1 << (v & 63))
            n_found += degree if has_hope else 0
            for k in range(members(&touched[0], n_words, &near[0])):
                if near[k] != v:
                    costs[near[k]] = cost(linked, near[k], has_hope, &around[0])
    return order.base, degrees.base, found.base[:n_found] if has_hope else None
