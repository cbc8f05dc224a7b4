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

    `edges` has a row for each entry of `separators`, with the fields of `Edge`. `factors` has a row
    for each table over three or more variables, with the fields of `Factor`.
    """

    def __init__(self, const long long[::1] states, const long long[::1] unary_at,
                 const long long[::1] separator_at, const long long[::1] separators,
                 const long long[:, ::1] edges, const long long[:, ::1] factors,
                 const long long[::1] members):
        cdef Py_ssize_t f, v, n = states.shape[0]
        cdef const Factor* factor
        self.n_variables = n
        self.states = states
        self.unary_at = unary_at
        self.separator_at = separator_at
        self.separators = separators
        self.edges = edges
        self.factors = factors
        self.members = members
        self.table_at, self.message_at, self.map_at = np.zeros((3, n + 1), np.int64)
        self.first_child, self.next_sibling, self.inner_size = np.full((3, n), -1, np.int64)
        self.size_tables()
        self.link_cliques()
        self.link_factors()
        self.maps = np.zeros(self.factor_map_at[factors.shape[0]] + 1, np.int64)
        for v in range(n):
            if not is_root(self, v):
                self.build_map(&self.maps[self.map_at[v]], separators[separator_at[v]],
                               &separators[separator_at[v]], separator_at[v + 1] - separator_at[v])
        for f in range(factors.shape[0]):
            factor = factor_of(self, f)
            self.build_map(&self.maps[self.factor_map_at[f]], factor.clique,
                           &members[factor.first_member], factor.n_members)

    def __reduce__(self):
        """Pickle and copy by the constructor's arguments, since memoryviews cannot be pickled."""
        arguments = [self.states, self.unary_at, self.separator_at, self.separators, self.edges,
                     self.factors, self.members]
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
        cdef Py_ssize_t v, parent
        for v in range(self.n_variables):
            self.map_at[v + 1] = self.map_at[v]
            if not is_root(self, v):
                parent = self.separators[self.separator_at[v]]
                self.next_sibling[v] = self.first_child[parent]
                self.first_child[parent] = v
                self.map_at[v + 1] += map_size(self, parent)

    cdef void link_factors(self) noexcept:
        """List each clique's factors, and set aside space for their maps after the children's."""
        cdef Py_ssize_t f, v, n_factors = self.factors.shape[0]
        self.first_factor = np.full(self.n_variables, -1, np.int64)
        self.next_factor = np.empty(n_factors, np.int64)
        self.factor_map_at = np.full(n_factors + 1, self.map_at[self.n_variables], np.int64)
        for f in range(n_factors):
            v = factor_of(self, f).clique
            self.next_factor[f] = self.first_factor[v]
            self.first_factor[v] = f
            self.factor_map_at[f + 1] = self.factor_map_at[f] + map_size(self, v)

    cdef void build_map(self, long long* inner, Py_ssize_t v, const long long* variables,
                        Py_ssize_t n_variables) noexcept:
        """Map v's table onto one over some of its variables: a child's message, or a factor.

        Entry (o, i) of v's table meets entry outer[o] + inner[i], where `outer` follows `inner`.
        """
        cdef Py_ssize_t axis, i, k, variable, step
        cdef Py_ssize_t length = 1, size = 1
        cdef Py_ssize_t first = self.separator_at[v]
        cdef long long* out = inner
        for axis in range(self.separator_at[v + 1] - 1, first - 2, -1):
            variable = self.separators[axis] if axis >= first else v
            step = 0  # along an axis that the smaller table lacks
            for k in range(n_variables):
                step = 1 if variables[k] == variable else step * self.states[variables[k]]
            size *= self.states[variable]
            if size > INNER_RUN and out == inner:
                out = inner + length
                length = 1
            for k in range(1, self.states[variable]):
                for i in range(length):
                    out[k * length + i] = out[i] + k * step
            length *= self.states[variable]
