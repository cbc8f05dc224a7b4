"""Message passing on the junction tree of an elimination order.

Variables are numbered in that order. Variable v has one clique: itself and its separator, the later
variables that it was linked to when eliminated. The clique's table has v as its slowest axis, then
the separator in order, and its parent is the clique of the separator's first variable. Messages
to the root are logarithms, so nothing overflows; those back are probabilities.
"""

from libc.string cimport memcpy, memset

from gmstats.support.simd._bound cimport pull, push, record
from gmstats.support.simd._lanes cimport (
    LANES, lanes, load_first, reciprocal, splat, store_first, total, vexp, vlog, vmax,
)

import numpy as np

cdef enum:
    INNER_RUN = 256


cdef struct Space:
    double* tables
    double* messages


cdef class Plan:
    """All the index arithmetic of one tree. It holds no values, so threads can share it."""

    cdef Py_ssize_t n
    cdef const long long[::1] states, unary_at, separator_at, separators
    cdef const long long[:, ::1] pair_index  # for each separator entry: offset (or -1) and strides
    cdef long long[::1] table_at, message_at, first_child, next_sibling
    # Entry (o, i) of the parent's table meets entry outer[o] + inner[i] of a child's message.
    cdef long long[::1] inner_size, map_at, maps

    def __init__(self, const long long[::1] states, const long long[::1] unary_at,
                 const long long[::1] separator_at, const long long[::1] separators,
                 const long long[:, ::1] pair_index):
        cdef Py_ssize_t v, a, parent, size, n = states.shape[0]
        self.n, self.states, self.unary_at, self.pair_index = n, states, unary_at, pair_index
        self.separator_at, self.separators = separator_at, separators
        self.table_at, self.message_at, self.map_at = np.zeros((3, n + 1), np.int64)
        self.first_child, self.next_sibling, self.inner_size = np.full((3, n), -1, np.int64)
        for v in range(n):
            size = self.inner_size[v] = 1
            for a in range(separator_at[v + 1] - 1, separator_at[v] - 2, -1):
                size *= states[separators[a] if a >= separator_at[v] else v]
                if size <= INNER_RUN:
                    self.inner_size[v] = size
            self.table_at[v + 1] = self.table_at[v] + size
            self.message_at[v + 1] = self.message_at[v] + size // states[v]
        for v in range(n):
            self.map_at[v + 1] = self.map_at[v]
            if separator_at[v] < separator_at[v + 1]:
                parent = separators[separator_at[v]]
                self.next_sibling[v], self.first_child[parent] = self.first_child[parent], v
                size = self.inner_size[parent]
                self.map_at[v + 1] += size + self.table_size(parent) // size
        self.maps = np.zeros(self.map_at[n] + 1, np.int64)
        for v in range(n):
            if separator_at[v] < separator_at[v + 1]:
                self.build_map(v, separators[separator_at[v]])

    def __reduce__(self):
        """Pickle and copy by the constructor's arguments, since memoryviews cannot be pickled."""
        arguments = [self.states, self.unary_at, self.separator_at, self.separators,
                     self.pair_index]
        return Plan, tuple([np.array(argument) for argument in arguments])

    cdef void build_map(self, Py_ssize_t child, Py_ssize_t parent) noexcept nogil:
        cdef Py_ssize_t a, i, k, u, step, length = 1, stride = 1, size = 1
        cdef Py_ssize_t own = self.separator_at[child + 1] - 1, first = self.separator_at[parent]
        cdef long long* start = &self.maps[self.map_at[child]]
        cdef long long* out = start
        for a in range(self.separator_at[parent + 1] - 1, first - 2, -1):
            u, step = self.separators[a] if a >= first else parent, 0
            if own >= self.separator_at[child] and self.separators[own] == u:
                step, stride, own = stride, stride * self.states[u], own - 1
            size *= self.states[u]
            if size > INNER_RUN and out == start:
                out, length = start + length, 1
            for k in range(1, self.states[u]):
                for i in range(length):
                    out[k * length + i] = out[i] + k * step
            length *= self.states[u]

    cdef inline Py_ssize_t table_size(self, Py_ssize_t v) noexcept nogil:
        return self.table_at[v + 1] - self.table_at[v]

    cdef inline Py_ssize_t width(self, Py_ssize_t v) noexcept nogil:
        return self.message_at[v + 1] - self.message_at[v]

    cdef inline bint is_root(self, Py_ssize_t v) noexcept nogil:
        return self.separator_at[v] == self.separator_at[v + 1]

    @property
    def n_entries(self):
        return self.table_at[self.n]

    def workspace(self):
        return np.empty(self.table_at[self.n] + self.message_at[self.n] + 1)

    cdef inline Space space(self, double[::1] work) noexcept nogil:
        return Space(&work[0], &work[self.table_at[self.n]])

    cdef void fill(self, Py_ssize_t v, const double* unary, const double* pairs,
                   Space space) noexcept nogil:
        """The clique's own potentials, grown one axis at a time, plus its children's messages."""
        cdef Py_ssize_t a, i, k, o, x, length, child = self.first_child[v]
        cdef Py_ssize_t inner = self.inner_size[v]
        cdef double* table = space.tables + self.table_at[v]
        cdef double* block
        cdef const double* message
        cdef const long long* index
        cdef double term
        for x in range(self.states[v]):
            block, length = table + x * self.width(v), 1
            block[0] = unary[self.unary_at[v] + x]
            for a in range(self.separator_at[v + 1] - 1, self.separator_at[v] - 1, -1):
                index = &self.pair_index[a, 0]
                for k in range(self.states[self.separators[a]] - 1, -1, -1):
                    term = pairs[index[0] + x * index[1] + k * index[2]] if index[0] >= 0 else 0
                    for i in range(length):
                        block[k * length + i] = block[i] + term
                length *= self.states[self.separators[a]]
        while child >= 0:
            index = &self.maps[self.map_at[child]]
            for o in range(self.table_size(v) // inner):
                message = space.messages + self.message_at[child] + index[inner + o]
                for i in range(inner):
                    table[o * inner + i] += message[index[i]]
            child = self.next_sibling[child]

    cdef void drain(self, Py_ssize_t v, double* unary, double* pairs, double weight,
                    Space space) noexcept nogil:
        """The transpose of `fill`: sum the table onto children's messages and its potentials."""
        cdef Py_ssize_t a, i, k, o, x, length, child = self.first_child[v]
        cdef Py_ssize_t inner = self.inner_size[v]
        cdef double* table = space.tables + self.table_at[v]
        cdef double* block
        cdef double* message
        cdef const long long* index
        cdef lanes part, sums
        while child >= 0:
            index = &self.maps[self.map_at[child]]
            memset(space.messages + self.message_at[child], 0, self.width(child) * sizeof(double))
            for o in range(self.table_size(v) // inner):
                message = space.messages + self.message_at[child] + index[inner + o]
                for i in range(inner):
                    message[index[i]] += table[o * inner + i]
            child = self.next_sibling[child]
        for x in range(self.states[v]):
            block, length = table + x * self.width(v), self.width(v)
            for a in range(self.separator_at[v], self.separator_at[v + 1]):
                index = &self.pair_index[a, 0]
                length //= self.states[self.separators[a]]
                for k in range(self.states[self.separators[a]]):
                    sums = splat(0)
                    for i from 0 <= i < length by LANES:
                        part = load_first(block + k * length + i, length - i)
                        sums += part
                        if k:
                            part += load_first(block + i, length - i)
                            store_first(block + i, part, length - i)
                    if index[0] >= 0:
                        pairs[index[0] + x * index[1] + k * index[2]] += weight * total(sums)
            unary[self.unary_at[v] + x] = block[0]

    cdef double collect(self, const double* unary, const double* pairs, Space space,
                        bint maximises) noexcept nogil:
        """Return log Z and leave P(v | separator) in each table; or maximise, leaving scores."""
        cdef Py_ssize_t i, n, v, x, width
        cdef double* table
        cdef double log_z = 0
        cdef lanes top, sums, term
        for v in range(self.n):
            self.fill(v, unary, pairs, space)
            width = self.width(v)
            for i from 0 <= i < width by LANES:
                table, n, sums = space.tables + self.table_at[v] + i, width - i, splat(0)
                top = load_first(table, n)
                for x in range(1, self.states[v]):
                    top = vmax(top, load_first(table + x * width, n))
                if not maximises:
                    for x in range(self.states[v]):
                        term = vexp(load_first(table + x * width, n) - top)
                        store_first(table + x * width, term, n)
                        sums += term
                    top, sums = top + vlog(sums), reciprocal(sums)
                    for x in range(self.states[v]):
                        store_first(table + x * width, load_first(table + x * width, n) * sums, n)
                store_first(space.messages + self.message_at[v] + i, top, n)
            if self.is_root(v):
                log_z += space.messages[self.message_at[v]]
        return log_z

    cdef inline Py_ssize_t entry(self, Py_ssize_t v, const long long* chosen) noexcept nogil:
        """Where the separator's chosen states put us in v's table."""
        cdef Py_ssize_t a, at = 0
        for a in range(self.separator_at[v], self.separator_at[v + 1]):
            at = at * self.states[self.separators[a]] + chosen[self.separators[a]]
        return self.table_at[v] + at

    def infer(self, double[:, ::1] unary, const double[::1] pairs, const double[::1] weights,
              double[::1] log_z, double[::1] pair_sums, double[::1] cliques, double[::1] work):
        """For each row of `unary`, find log Z and replace the row by its marginals.

        The weighted marginals of the pairs are added to `pair_sums`. `cliques`, unless None, gets
        the last row's clique marginals.
        """
        cdef Py_ssize_t i, row, v, x, width
        cdef Space space = self.space(work)
        cdef double* table
        cdef double* message
        cdef bint keeps_cliques = cliques is not None
        with nogil:
            for row in range(unary.shape[0]):
                log_z[row] = self.collect(&unary[row, 0], &pairs[0], space, False)
                for v in range(self.n - 1, -1, -1):
                    table, width = space.tables + self.table_at[v], self.width(v)
                    message = space.messages + self.message_at[v]
                    if not self.is_root(v):
                        for x in range(self.states[v]):
                            for i in range(width):
                                table[x * width + i] *= message[i]
                    if keeps_cliques:
                        memcpy(&cliques[self.table_at[v]], table, self.table_size(v) * 8)
                    self.drain(v, &unary[row, 0], &pair_sums[0], weights[row], space)

    def best(self, const double[:, ::1] unary, const double[::1] pairs, double[::1] scores,
             long long[:, ::1] chosen, double[::1] work):
        """For each row of `unary`, the highest score and the states that reach it."""
        cdef Py_ssize_t row, v, x
        cdef Space space = self.space(work)
        cdef const double* table
        with nogil:
            for row in range(unary.shape[0]):
                scores[row] = self.collect(&unary[row, 0], &pairs[0], space, True)
                for v in range(self.n - 1, -1, -1):
                    table, chosen[row, v] = space.tables + self.entry(v, &chosen[row, 0]), 0
                    for x in range(1, self.states[v]):
                        if table[x * self.width(v)] > table[chosen[row, v] * self.width(v)]:
                            chosen[row, v] = x

    def prepare(self, const double[::1] unary, const double[::1] pairs, double[::1] work):
        """Return log Z, and leave in `work` what `draw` needs."""
        cdef double log_z
        with nogil:
            log_z = self.collect(&unary[0], &pairs[0], self.space(work), False)
        return log_z

    def draw(self, const double[:, ::1] uniform, long long[:, ::1] chosen, const double[::1] work):
        cdef Py_ssize_t row, v, x
        cdef const double* table
        cdef double left
        with nogil:
            for row in range(uniform.shape[0]):
                for v in range(self.n - 1, -1, -1):
                    table, left = &work[self.entry(v, &chosen[row, 0])], uniform[row, v]
                    for x in range(self.states[v]):
                        if table[x * self.width(v)] > 0 and left >= 0:
                            chosen[row, v] = x
                        left -= table[x * self.width(v)]

    def record_bound(self, const double[:, ::1] unary, const double[::1] pairs,
                     double[:, :, ::1] tape, double[::1] work):
        """Run the bound's recursion in every clique; `tape` is rows by 2 by entries."""
        cdef Py_ssize_t row, v, at
        cdef Space space = self.space(work)
        with nogil:
            for row in range(unary.shape[0]):
                for v in range(self.n):
                    self.fill(v, &unary[row, 0], &pairs[0], space)
                    at = self.table_at[v]
                    record(space.tables + at, &tape[row, 0, at], &tape[row, 1, at],
                           space.messages + self.message_at[v], self.states[v], self.width(v))

    def bound_product(self, double[:, ::1] unary, const double[::1] pairs,
                      const double[::1] weights, const double[:, :, ::1] tape,
                      double[::1] pair_sums, double[::1] work):
        """Multiply a direction in the potentials by Sigma; results go where those of `infer` do."""
        cdef Py_ssize_t row, v, at
        cdef Space space = self.space(work)
        with nogil:
            for row in range(unary.shape[0]):
                for v in range(self.n):
                    self.fill(v, &unary[row, 0], &pairs[0], space)
                    at = self.table_at[v]
                    push(space.tables + at, &tape[row, 0, at], &tape[row, 1, at],
                         space.messages + self.message_at[v], self.states[v], self.width(v))
                for v in range(self.n - 1, -1, -1):
                    at = self.table_at[v]
                    if self.is_root(v):
                        space.messages[self.message_at[v]] = 0
                    pull(space.tables + at, &tape[row, 0, at], space.messages + self.message_at[v],
                         self.states[v], self.width(v))
                    self.drain(v, &unary[row, 0], &pair_sums[0], weights[row], space)
