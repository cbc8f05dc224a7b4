"""Closeness and betweenness from one search of Dijkstra's for each source.

Brandes (2001, Journal of Mathematical Sociology 25, "A faster algorithm for betweenness
centrality") counts the shortest paths on the way out and sums each node's share of them on the way
back. We depart in one point: only a target outside the source's group counts. With every node in a
group by itself that is the usual betweenness.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t

# Two paths tie if their lengths differ by less than this share of their sum, as in igraph.
# Otherwise rounding would decide between 0.1 + 0.2 and 0.3.
cdef double TIE = 1e-10

# The place in the heap of a node whose distance is final.
cdef int32_t SETTLED = -1


cdef struct Entry:
    double distance
    int32_t node


cdef struct Heap:
    # This is a binary heap with the nearest node first.
    Entry *entries
    int32_t *places  # where each node stands among the entries
    int32_t size


cdef inline void put(Heap *heap, int32_t place, Entry entry) noexcept nogil:
    heap.entries[place] = entry
    heap.places[entry.node] = place


cdef inline void sift_up(Heap *heap, int32_t place, Entry entry) noexcept nogil:
    """Put an entry at this place, or as much nearer the top as its distance calls for."""
    cdef int32_t parent
    while place > 0:
        parent = (place - 1) // 2
        if heap.entries[parent].distance <= entry.distance:
            break
        put(heap, place, heap.entries[parent])
        place = parent
    put(heap, place, entry)


cdef inline int32_t pop_nearest(Heap *heap) noexcept nogil:
    """Remove the nearest node, and mark it as settled."""
    cdef int32_t nearest = heap.entries[0].node
    cdef int32_t hole = 0
    cdef int32_t child = 1
    heap.size -= 1
    # The hole sinks to the bottom, where the last entry fills it and seldom has far to rise.
    while child < heap.size:
        child += heap.entries[child + 1].distance < heap.entries[child].distance
        put(heap, hole, heap.entries[child])
        hole = child
        child = 2 * hole + 1
    if hole < heap.size:
        sift_up(heap, hole, heap.entries[heap.size])
    heap.places[nearest] = SETTLED
    return nearest


cdef class Search:
    """The shortest paths from one source at a time, in a graph in compressed sparse rows."""

    cdef const int64_t[::1] starts
    cdef const int32_t[::1] neighbours
    cdef const double[::1] lengths
    cdef double[::1] distances
    cdef double[::1] n_paths
    cdef double[::1] dependencies
    cdef int32_t[::1] order  # the nodes reached, nearest first
    cdef int32_t[::1] n_parents
    cdef int32_t[::1] parents  # a node's last steps, stored from its row's start
    cdef int32_t[::1] places
    cdef Entry[::1] entries
    cdef int32_t n_settled

    def __init__(self, starts, neighbours, lengths):
        n_nodes = len(starts) - 1
        self.starts = starts
        self.neighbours = neighbours
        self.lengths = lengths
        self.distances = np.full(n_nodes, np.inf)
        self.n_paths = np.zeros(n_nodes)
        self.dependencies = np.zeros(n_nodes)
        self.order = np.empty(n_nodes, np.int32)
        self.n_parents = np.zeros(n_nodes, np.int32)
        self.parents = np.empty(len(neighbours), np.int32)
        self.places = np.empty(n_nodes, np.int32)
        self.entries = np.empty(n_nodes, np.dtype([("distance", "f8"), ("node", "i4")], align=True))

    cdef void explore(self, int32_t source) noexcept nogil:
        """Find the distance, the parents and the number of shortest paths of each node in reach."""
        cdef Heap heap = Heap(entries=&self.entries[0], places=&self.places[0], size=1)
        cdef double *distances = &self.distances[0]
        cdef int32_t node, other
        cdef int64_t edge
        cdef double offered, known

        for node in range(self.n_settled):
            distances[self.order[node]] = INFINITY
        self.n_settled = 0
        distances[source] = 0
        self.n_paths[source] = 1
        put(&heap, 0, Entry(distance=0, node=source))

        while heap.size:
            node = pop_nearest(&heap)
            self.order[self.n_settled] = node
            self.n_settled += 1
            self.dependencies[node] = 0
            for edge in range(self.starts[node], self.starts[node + 1]):
                other = self.neighbours[edge]
                offered = distances[node] + self.lengths[edge]
                known = distances[other]
                if offered * (1 - TIE) >= known * (1 + TIE):
                    continue
                if offered * (1 + TIE) <= known * (1 - TIE):
                    if known == INFINITY:
                        heap.places[other] = heap.size
                        heap.size += 1
                    sift_up(&heap, heap.places[other], Entry(distance=offered, node=other))
                    distances[other] = offered
                    self.n_paths[other] = 0
                    self.n_parents[other] = 0
                elif heap.places[other] == SETTLED:
                    continue  # beyond a very long edge, a short step back would pass for a tie
                self.n_paths[other] += self.n_paths[node]
                self.parents[self.starts[other] + self.n_parents[other]] = node
                self.n_parents[other] += 1

    cdef void add_dependencies(
        self, const int64_t[::1] groups, double[::1] betweenness
    ) noexcept nogil:
        """Add each node's share of the shortest paths from the source to other groups."""
        cdef int64_t source_group = groups[self.order[0]]
        cdef int32_t rank, node, parent
        cdef int64_t slot
        cdef double per_path
        for rank in range(self.n_settled - 1, 0, -1):
            node = self.order[rank]
            betweenness[node] += self.dependencies[node]
            per_path = self.dependencies[node]
            if groups[node] != source_group:
                per_path += 1
            per_path /= self.n_paths[node]
            for slot in range(self.starts[node], self.starts[node] + self.n_parents[node]):
                parent = self.parents[slot]
                self.dependencies[parent] += self.n_paths[parent] * per_path


def search(
    const int64_t[::1] starts,
    const int32_t[::1] neighbours,
    const double[::1] lengths,
    const int64_t[::1] groups,
    const int64_t[::1] sources,
    double[::1] n_reached,
    double[::1] total_distances,
    bint counts_paths,
):
    """Search from each source, and return what their paths add to every node's betweenness.

    The nodes of other groups that a source reaches are added to its cell of `n_reached`, and their
    distances to its cell of `total_distances`. All lengths must be positive and finite.
    """
    cdef Search paths = Search(starts, neighbours, lengths)
    result = np.zeros(len(groups))
    cdef double[::1] betweenness = result
    cdef Py_ssize_t k
    cdef int32_t source, rank, node
    with nogil:
        for k in range(sources.shape[0]):
            source = sources[k]
            paths.explore(source)
            for rank in range(1, paths.n_settled):
                node = paths.order[rank]
                if groups[node] != groups[source]:
                    n_reached[source] += 1
                    total_distances[source] += paths.distances[node]
            if counts_paths:
                paths.add_dependencies(groups, betweenness)
    return result
