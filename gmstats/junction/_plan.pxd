cdef struct Edge:
    # The potential of a clique's variable in state x and a separator's variable in state k is
    # pairs[offset + x * variable_stride + k * separator_stride].
    long long offset  # -1 for an edge that only the triangulation added
    long long variable_stride
    long long separator_stride


cdef struct Factor:
    # A table of potentials over any variables of one clique, the first of them its slowest axis.
    long long clique
    long long offset  # of the table in `pairs`
    long long first_member  # its variables are members[first_member : first_member + n_members]
    long long n_members


cdef class Plan:
    cdef readonly Py_ssize_t n_variables, n_entries, n_message_entries
    cdef const long long[::1] states, unary_at, separator_at, separators, members
    cdef const long long[:, ::1] edges, factors
    cdef long long[::1] table_at, message_at, first_child, next_sibling
    cdef long long[::1] first_factor, next_factor, factor_map_at
    cdef long long[::1] inner_size, map_at, maps

    cdef void size_tables(self) noexcept
    cdef void link_cliques(self) noexcept
    cdef void link_factors(self) noexcept
    cdef void build_map(self, long long* inner, Py_ssize_t v, const long long* variables,
                        Py_ssize_t n_variables) noexcept


cdef inline Py_ssize_t table_size(Plan plan, Py_ssize_t v) noexcept nogil:
    return plan.table_at[v + 1] - plan.table_at[v]


cdef inline Py_ssize_t message_size(Plan plan, Py_ssize_t v) noexcept nogil:
    """Return the number of joint states of v's separator."""
    return plan.message_at[v + 1] - plan.message_at[v]


cdef inline Py_ssize_t map_size(Plan plan, Py_ssize_t v) noexcept nogil:
    """Return the length of a map from v's table: its inner part, and then its outer part."""
    return plan.inner_size[v] + table_size(plan, v) // plan.inner_size[v]


cdef inline bint is_root(Plan plan, Py_ssize_t v) noexcept nogil:
    return plan.separator_at[v] == plan.separator_at[v + 1]


cdef inline const Edge* edge_to(Plan plan, Py_ssize_t position) noexcept nogil:
    """Return the edge from a clique's variable to the one at this position of `separators`."""
    return <const Edge*>&plan.edges[position, 0]


cdef inline const Factor* factor_of(Plan plan, Py_ssize_t f) noexcept nogil:
    return <const Factor*>&plan.factors[f, 0]
