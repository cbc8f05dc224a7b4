cdef struct Edge:
    # The potential of a clique's variable in state x and a separator's variable in state k is
    # pairs[offset + x * variable_stride + k * separator_stride].
    long long offset  # -1 for an edge that only the triangulation added
    long long variable_stride
    long long separator_stride


cdef class Plan:
    cdef readonly Py_ssize_t n_variables, n_entries, n_message_entries
    cdef const long long[::1] states, unary_at, separator_at, separators
    cdef const long long[:, ::1] edges
    cdef long long[::1] table_at, message_at, first_child, next_sibling
    cdef long long[::1] inner_size, map_at, maps

    cdef void size_tables(self) noexcept
    cdef void link_cliques(self) noexcept
    cdef void build_map(self, Py_ssize_t child, Py_ssize_t parent) noexcept


cdef inline Py_ssize_t table_size(Plan plan, Py_ssize_t v) noexcept nogil:
    return plan.table_at[v + 1] - plan.table_at[v]


cdef inline Py_ssize_t message_size(Plan plan, Py_ssize_t v) noexcept nogil:
    """Return the number of joint states of v's separator."""
    return plan.message_at[v + 1] - plan.message_at[v]


cdef inline bint is_root(Plan plan, Py_ssize_t v) noexcept nogil:
    return plan.separator_at[v] == plan.separator_at[v + 1]


cdef inline const Edge* edge_to(Plan plan, Py_ssize_t position) noexcept nogil:
    """Return the edge from a clique's variable to the one at this position of `separators`."""
    return <const Edge*>&plan.edges[position, 0]
