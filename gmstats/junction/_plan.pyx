"""The index arithmetic of the junction tree of an elimination order.

Variables are numbered in that order. Variable v has one clique: itself and its separator, the later
variables that it was linked to when eliminated. The clique's table has v as its slowest axis, then
the separator in order. Its parent is the clique of the separator's first variable, and its message
to the parent is a table over the separator. An array named `*_at` holds where each variable's run
starts in a flat array.
"""

import numpy as np

cdef enum:
    # A map from a parent's table to a child's message would be as large as the table. So it is
    # stored as two short ones, for the fast axes (at most this many entries) and for the slow ones.
    INNER_RUN = 256


cdef class Plan:
    """Where each table and message lies. It holds no values, so threads can share it.

    `edges` has a row for each entry of `separators`, with the fields of `Edge`.
    """

    def __init__(self, const long long[::1] states, const long long[::1] unary_at,
                 const long long[::1] separator_at, const long long[::1] separators,
                 const long long[:, ::1] edges):
        cdef Py_ssize_t v, n = states.shape[0]
        self.n_variables = n
        self.states = states
        self.unary_at = unary_at
        self.separator_at = separator_at
        self.separators = separators
        self.edges = edges
        self.table_at, self.message_at, self.map_at = np.zeros((3, n + 1), np.int64)
        self.first_child, self.next_sibling, self.inner_size = np.full((3, n), -1, np.int64)
        self.size_tables()
        self.link_cliques()
        self.maps = np.zeros(self.map_at[n] + 1, np.int64)
        for v in range(n):
            if not is_root(self, v):
                self.build_map(v, separators[separator_at[v]])

    def __reduce__(self):
        """Pickle and copy by the constructor's arguments, since memoryviews cannot be pickled."""
        arguments = [self.states, self.unary_at, self.separator_at, self.separators, self.edges]
        return Plan, tuple([np.array(argument) for argument in arguments])

    cdef void size_tables(self) noexcept:
        cdef Py_ssize_t v, axis, first, size
        for v in range(self.n_variables):
            first = self.separator_at[v]
            size = 1
            self.inner_size[v] = 1
            # The axes go from the fastest to v itself, which stands just before its separator.
            for axis in range(self.separator_at[v + 1] - 1, first - 2, -1):
                size *= self.states[self.separators[axis] if axis >= first else v]
                if size <= INNER_RUN:
                    self.inner_size[v] = size
            self.table_at[v + 1] = self.table_at[v] + size
            self.message_at[v + 1] = self.message_at[v] + size // self.states[v]
        self.n_entries = self.table_at[self.n_variables]
        self.n_message_entries = self.message_at[self.n_variables]

    cdef void link_cliques(self) noexcept:
        """List each clique's children, and set aside space for their maps."""
        cdef Py_ssize_t v, parent, inner
        for v in range(self.n_variables):
            self.map_at[v + 1] = self.map_at[v]
            if not is_root(self, v):
                parent = self.separators[self.separator_at[v]]
                self.next_sibling[v] = self.first_child[parent]
                self.first_child[parent] = v
                inner = self.inner_size[parent]
                self.map_at[v + 1] += inner + table_size(self, parent) // inner

    cdef void build_map(self, Py_ssize_t child, Py_ssize_t parent) noexcept:
        """Write the child's inner map, and after it the outer one.

        Entry (o, i) of the parent's table meets entry outer[o] + inner[i] of the child's message.
        """
        cdef Py_ssize_t axis, i, k, variable, step
        cdef Py_ssize_t length = 1, stride = 1, size = 1
        cdef Py_ssize_t first = self.separator_at[parent]
        cdef Py_ssize_t child_axis = self.separator_at[child + 1] - 1
        cdef long long* inner = &self.maps[self.map_at[child]]
        cdef long long* out = inner
        for axis in range(self.separator_at[parent + 1] - 1, first - 2, -1):
            variable = self.separators[axis] if axis >= first else parent
            step = 0  # along an axis that the message lacks
            if child_axis >= self.separator_at[child] and self.separators[child_axis] == variable:
                step = stride
                stride *= self.states[variable]
                child_axis -= 1
            size *= self.states[variable]
            if size > INNER_RUN and out == inner:
                out = inner + length
                length = 1
            for k in range(1, self.states[variable]):
                for i in range(length):
                    out[k * length + i] = out[i] + k * step
            length *= self.states[variable]
