"""Single linkage, one row of similarities at a time, in O(p) memory (Sibson's SLINK, 1973).

Node i is tied to the later node parent[i] at level[i]. The ties above any threshold have the same
components as all the similarities above it, as the edges of a maximum spanning tree do.
"""

from libc.math cimport fabs

import numpy as np


def insert(double[:, ::1] rows, Py_ssize_t first, long long[::1] parent, double[::1] level):
    """Add nodes first, first + 1, ...; each row holds similarities to the nodes before it.

    Signs are ignored, and the rows are overwritten.
    """
    cdef Py_ssize_t i, k, node, up
    cdef double* similarity
    cdef double link
    with nogil:
        for k in range(rows.shape[0]):
            node = first + k
            similarity = &rows[k, 0]
            parent[node] = node
            level[node] = -1
            for i in range(node):
                up = parent[i]
                link = fabs(similarity[i])
                if link >= level[i]:
                    link, level[i] = level[i], link
                    parent[i] = node
                similarity[up] = max(link, fabs(similarity[up]))  # A branch would be mispredicted.
            for i in range(node):
                up = parent[i]
                parent[i] = node if level[i] <= level[up] else up


def leaf_order(const long long[::1] parent, const long long[::1] strongest_first):
    """Return the nodes in an order where each cluster is a run, and level[i] ties i onward."""
    cdef Py_ssize_t k, node, up, p = parent.shape[0]
    cdef long long[::1] head = np.arange(p, dtype=np.int64)  # cluster i ends at node i
    cdef long long[::1] successor = np.full(p, -1, np.int64)
    cdef long long[::1] order = np.empty(p, np.int64)
    for k in range(p):
        node = strongest_first[k]
        up = parent[node]
        if up != node:
            successor[node] = head[up]
            head[up] = head[node]
    node = head[p - 1]
    for k in range(p):
        order[k] = node
        node = successor[node]
    return np.asarray(order)


def submatrix(const double[:, ::1] matrix, const long long[::1] rows, const long long[::1] columns):
    """Return matrix[np.ix_(rows, columns)], without the cost of NumPy's general indexing."""
    cdef Py_ssize_t i, j
    cdef double[:, ::1] result = np.empty((rows.shape[0], columns.shape[0]))
    with nogil:
        for i in range(rows.shape[0]):
            for j in range(columns.shape[0]):
                result[i, j] = matrix[rows[i], columns[j]]
    return result.base


def link_pairs(Py_ssize_t p, const long long[::1] rows, const long long[::1] columns,
               const double[::1] strengths):
    """Cluster by these links, which come strongest first (Kruskal's algorithm).

    Returns the nodes in an order where each cluster is a run, and the strength that ties each node
    to its successor in that order; zero where there is no link.
    """
    cdef Py_ssize_t e, k = 0, a, b, node
    cdef long long[::1] merged_into = np.arange(p, dtype=np.int64)  # a cluster is named by its head
    cdef long long[::1] tail = np.arange(p, dtype=np.int64)
    cdef long long[::1] successor = np.full(p, -1, np.int64)
    cdef long long[::1] order = np.empty(p, np.int64)
    cdef double[::1] level = np.zeros(p)
    with nogil:
        for e in range(rows.shape[0]):
            a = head_of(merged_into, rows[e])
            b = head_of(merged_into, columns[e])
            if a != b:
                successor[tail[a]] = b
                level[tail[a]] = strengths[e]
                tail[a] = tail[b]
                merged_into[b] = a
        for a in range(p):
            node = a if merged_into[a] == a else -1
            while node >= 0:
                order[k] = node
                k += 1
                node = successor[node]
    return order.base, level.base


cdef inline Py_ssize_t head_of(long long[::1] merged_into, Py_ssize_t node) noexcept nogil:
    while merged_into[node] != node:
        merged_into[node] = merged_into[merged_into[node]]
        node = merged_into[node]
    return node
