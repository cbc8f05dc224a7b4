"""Where a Cholesky factor has entries, found without arithmetic.

The terms are those of Davis (2006), Direct Methods for Sparse Linear Systems. A graph comes as the
`starts` and `neighbours` of a compressed sparse row matrix, with both directions of each edge.
"""

import numpy as np

ctypedef long long Index


def elimination_tree(const Index[::1] starts, const Index[::1] neighbours):
    """Return each column's parent, which is the first row below it in the factor, or -1."""
    cdef Index i, e, node, above, p = starts.shape[0] - 1
    cdef Index[::1] parent = np.full(p, -1, np.int64)
    cdef Index[::1] shortcut = np.full(p, -1, np.int64)  # towards the root of a node's subtree
    with nogil:
        for i in range(p):
            for e in range(starts[i], starts[i + 1]):
                node = neighbours[e]
                while 0 <= node < i:
                    above = shortcut[node]
                    shortcut[node] = i
                    if above < 0:
                        parent[node] = i
                    node = above
    return parent.base


def subtree_sizes(const Index[::1] parent):
    """Return the number of nodes in each subtree. A parent must come after its children."""
    cdef Index j
    cdef Index[::1] sizes = np.ones(parent.shape[0], np.int64)
    for j in range(parent.shape[0]):
        if parent[j] >= 0:
            sizes[parent[j]] += sizes[j]
    return sizes.base


def postorder(const Index[::1] parent):
    """Return a new number for each node, by which each subtree is a run that ends at its root."""
    cdef Index j, p = parent.shape[0]
    cdef Index last_for_roots = p - 1
    cdef const Index[::1] sizes = subtree_sizes(parent)
    cdef Index[::1] numbers = np.empty(p, np.int64)
    cdef Index[::1] last_for_children = np.empty(p, np.int64)
    for j in range(p - 1, -1, -1):
        if parent[j] < 0:
            numbers[j] = last_for_roots
            last_for_roots -= sizes[j]
        else:
            numbers[j] = last_for_children[parent[j]]
            last_for_children[parent[j]] -= sizes[j]
        last_for_children[j] = numbers[j] - 1
    return numbers.base


cdef inline Index representative(Index[::1] merged_into, Index node) noexcept nogil:
    """Find the node that stands for this one's set, and halve the way to it."""
    while merged_into[node] != node:
        merged_into[node] = merged_into[merged_into[node]]
        node = merged_into[node]
    return node


def column_counts(const Index[::1] starts, const Index[::1] neighbours, const Index[::1] parent):
    """Count the entries in each column of the factor, in time that does not grow with the fill.

    The tree must be in postorder. Row i of the factor is the union of the tree's paths up to i
    from its earlier neighbours. A mark of 1 at each of those, and of -1 where its path joins that
    of the one before, sums to 1 over just the subtrees that the union meets (Gilbert, Ng and
    Peyton 1994).
    """
    cdef Index i, j, e, p = parent.shape[0]
    cdef Index[::1] counts = np.zeros(p, np.int64)
    cdef Index[::1] previous = np.full(p, -1, np.int64)  # each row's latest neighbour so far
    cdef Index[::1] merged_into = np.arange(p, dtype=np.int64)
    with nogil:
        for j in range(p):
            if previous[j] < 0:
                counts[j] += 1  # no path of row j passes through its diagonal
            for e in range(starts[j], starts[j + 1]):
                i = neighbours[e]
                if i > j:
                    counts[j] += 1
                    if previous[i] >= 0:
                        counts[representative(merged_into, previous[i])] -= 1
                    previous[i] = j
            if parent[j] >= 0:
                counts[parent[j]] -= 1  # row j ends at j
                merged_into[j] = parent[j]
        for j in range(p):
            if parent[j] >= 0:
                counts[parent[j]] += counts[j]
    return counts.base


def supernode_starts(const Index[::1] parent, const Index[::1] counts, *, Index widest,
                     double zero_share):
    """Group runs of columns that have nearly the same rows, and return where each run starts."""
    cdef Index j, width = 0, n_entries = 0, n_supernodes = 0, p = parent.shape[0]
    cdef Index[::1] firsts = np.empty(p + 1, np.int64)
    cdef double n_stored
    for j in range(p):
        n_stored = (width + 1) * (counts[j] + width / 2.0)
        if not (0 < width < widest and parent[j - 1] == j
                and n_entries + counts[j] >= (1 - zero_share) * n_stored):
            firsts[n_supernodes] = j
            n_supernodes += 1
            width = n_entries = 0
        width += 1
        n_entries += counts[j]
    firsts[n_supernodes] = p
    return firsts.base[:n_supernodes + 1].copy()


def supernode_rows(const Index[::1] starts, const Index[::1] neighbours,
                   const Index[::1] supernode_of, const Index[::1] supernode_parent,
                   const Index[::1] row_starts):
    """List the rows of each supernode in rising order, from its first column on."""
    cdef Index i, e, s, n_supernodes = supernode_parent.shape[0]
    cdef Index[::1] rows = np.empty(row_starts[n_supernodes], np.int64)
    cdef Index[::1] ends = np.array(row_starts[:n_supernodes])
    cdef Index[::1] last_row = np.full(n_supernodes, -1, np.int64)
    with nogil:
        for i in range(supernode_of.shape[0]):
            s = supernode_of[i]
            rows[ends[s]] = last_row[s] = i
            ends[s] += 1
            for e in range(starts[i], starts[i + 1]):
                if neighbours[e] > i:
                    continue
                s = supernode_of[neighbours[e]]
                while last_row[s] != i:
                    rows[ends[s]] = last_row[s] = i
                    ends[s] += 1
                    s = supernode_parent[s]
    return rows.base
