"""Message passing on a junction tree, whose tables are laid out as _plan.pyx describes.

This is variable elimination (Koller and Friedman 2009, Probabilistic Graphical Models, chapters 9
and 10). Messages to the root are logarithms, so nothing overflows; those back are probabilities.
Each row of `unary` is one case. `work` comes from `workspace`, and serves one thread.
"""

from libc.string cimport memset

from gmstats.junction._plan cimport (
    Edge, Plan, edge_to, factor_of, is_root, message_size, table_size,
)
from gmstats.support.simd._bound cimport pull, push, record
from gmstats.support.simd._lanes cimport (
    LANES, lanes, load_first, reciprocal, splat, store_first, total, vexp, vlog, vmax,
)

import numpy as np


def workspace(Plan plan):
    """Return memory for all the tables, and after them all the messages."""
    return np.empty(plan.n_entries + plan.n_message_entries + 1)


cdef inline double* table_of(Plan plan, Py_ssize_t v, double* work) noexcept nogil:
    return work + plan.table_at[v]


cdef inline double* message_of(Plan plan, Py_ssize_t v, double* work) noexcept nogil:
    return work + plan.n_entries + plan.message_at[v]


cdef inline void add_from(Plan plan, Py_ssize_t v, const double* smaller, Py_ssize_t map_at,
                          double* table) noexcept nogil:
    """Add to v's table a smaller one: a child's message, or a factor's potentials."""
    cdef Py_ssize_t i, o, inner = plan.inner_size[v]
    cdef const long long* index = &plan.maps[map_at]
    cdef const double* part
    for o in range(table_size(plan, v) // inner):
        part = smaller + index[inner + o]
        for i in range(inner):
            table[o * inner + i] += part[index[i]]


cdef inline void sum_onto(Plan plan, Py_ssize_t v, double* smaller, Py_ssize_t map_at,
                          const double* table, double count) noexcept nogil:
    """Apply the transpose of `add_from`, times `count`."""
    cdef Py_ssize_t i, o, inner = plan.inner_size[v]
    cdef const long long* index = &plan.maps[map_at]
    cdef double* part
    for o in range(table_size(plan, v) // inner):
        part = smaller + index[inner + o]
        for i in range(inner):
            part[index[i]] += count * table[o * inner + i]


cdef void fill(Plan plan, Py_ssize_t v, const double* unary, const double* pairs,
               double* work) noexcept nogil:
    """Set v's table to its potentials, grown one axis at a time, plus its children's messages."""
    cdef Py_ssize_t axis, i, k, x, length, n_states
    cdef Py_ssize_t child = plan.first_child[v], f = plan.first_factor[v]
    cdef double* table = table_of(plan, v, work)
    cdef double* block
    cdef const Edge* edge
    cdef double term
    for x in range(plan.states[v]):
        block = table + x * message_size(plan, v)
        block[0] = unary[plan.unary_at[v] + x]
        length = 1
        for axis in range(plan.separator_at[v + 1] - 1, plan.separator_at[v] - 1, -1):
            edge = edge_to(plan, axis)
            n_states = plan.states[plan.separators[axis]]
            for k in range(n_states - 1, -1, -1):  # state 0 last, as the others read its part
                term = 0
                if edge.offset >= 0:
                    term = pairs[edge.offset + x * edge.variable_stride + k * edge.separator_stride]
                for i in range(length):
                    block[k * length + i] = block[i] + term
            length *= n_states
    while f >= 0:
        add_from(plan, v, pairs + factor_of(plan, f).offset, plan.factor_map_at[f], table)
        f = plan.next_factor[f]
    while child >= 0:
        add_from(plan, v, message_of(plan, child, work), plan.map_at[child], table)
        child = plan.next_sibling[child]


cdef void drain(Plan plan, Py_ssize_t v, double* unary, double* pair_sums, double count,
                double* work) noexcept nogil:
    """Apply the transpose of `fill`: sum v's table onto its children's messages and potentials.

    The sums for v replace its cells of `unary`. Those for its edges and factors are added, times
    `count`.
    """
    cdef Py_ssize_t axis, i, k, x, length, n_states, cell
    cdef Py_ssize_t child = plan.first_child[v], f = plan.first_factor[v]
    cdef double* table = table_of(plan, v, work)
    cdef double* block
    cdef const Edge* edge
    cdef lanes part, sums
    while f >= 0:
        sum_onto(plan, v, pair_sums + factor_of(plan, f).offset, plan.factor_map_at[f], table,
                 count)
        f = plan.next_factor[f]
    while child >= 0:
        memset(message_of(plan, child, work), 0, message_size(plan, child) * sizeof(double))
        sum_onto(plan, v, message_of(plan, child, work), plan.map_at[child], table, 1)
        child = plan.next_sibling[child]
    for x in range(plan.states[v]):
        length = message_size(plan, v)
        block = table + x * length
        for axis in range(plan.separator_at[v], plan.separator_at[v + 1]):
            edge = edge_to(plan, axis)
            n_states = plan.states[plan.separators[axis]]
            length //= n_states
            for k in range(n_states):  # sum this axis out, onto the part of state 0
                sums = splat(0)
                for i from 0 <= i < length by LANES:
                    part = load_first(block + k * length + i, length - i)
                    sums += part
                    if k:
                        part += load_first(block + i, length - i)
                        store_first(block + i, part, length - i)
                if edge.offset >= 0:
                    cell = edge.offset + x * edge.variable_stride + k * edge.separator_stride
                    pair_sums[cell] += count * total(sums)
        unary[plan.unary_at[v] + x] = block[0]


cdef double collect(Plan plan, const double* unary, const double* pairs, double* work,
                    bint maximises) noexcept nogil:
    """Pass messages to the roots. Return log Z, and leave P(v | separator) in each table.

    With `maximises`, return the highest score and leave scores.
    """
    cdef Py_ssize_t i, n, v, x, width, n_states
    cdef double* table
    cdef double log_z = 0
    cdef lanes top, sums, term
    for v in range(plan.n_variables):
        fill(plan, v, unary, pairs, work)
        width = message_size(plan, v)
        n_states = plan.states[v]
        for i from 0 <= i < width by LANES:
            table = table_of(plan, v, work) + i
            n = width - i
            top = load_first(table, n)
            for x in range(1, n_states):
                top = vmax(top, load_first(table + x * width, n))
            if not maximises:
                sums = splat(0)
                for x in range(n_states):
                    term = vexp(load_first(table + x * width, n) - top)
                    store_first(table + x * width, term, n)
                    sums += term
                top += vlog(sums)
                sums = reciprocal(sums)
                for x in range(n_states):
                    store_first(table + x * width, load_first(table + x * width, n) * sums, n)
            store_first(message_of(plan, v, work) + i, top, n)
        if is_root(plan, v):
            log_z += message_of(plan, v, work)[0]
    return log_z


cdef inline Py_ssize_t entry(Plan plan, Py_ssize_t v, const long long* chosen) noexcept nogil:
    """Return the place in `work` of v's state 0, given the chosen states of its separator."""
    cdef Py_ssize_t axis, at = 0
    for axis in range(plan.separator_at[v], plan.separator_at[v + 1]):
        at = at * plan.states[plan.separators[axis]] + chosen[plan.separators[axis]]
    return plan.table_at[v] + at


def infer(Plan plan, double[:, ::1] unary, const double[::1] pairs, const double[::1] counts,
          double[::1] log_z, double[::1] pair_sums, double[::1] work):
    """Fill `log_z`, replace `unary` by its marginals, and add counts @ the edges' marginals."""
    cdef Py_ssize_t i, row, v, x, width
    cdef double* memory = &work[0]
    cdef double* table
    cdef double* message
    with nogil:
        for row in range(unary.shape[0]):
            log_z[row] = collect(plan, &unary[row, 0], &pairs[0], memory, False)
            for v in range(plan.n_variables - 1, -1, -1):
                if not is_root(plan, v):  # P(clique) = P(v | separator) P(separator)
                    table = table_of(plan, v, memory)
                    message = message_of(plan, v, memory)
                    width = message_size(plan, v)
                    for x in range(plan.states[v]):
                        for i in range(width):
                            table[x * width + i] *= message[i]
                drain(plan, v, &unary[row, 0], &pair_sums[0], counts[row], memory)


def best(Plan plan, const double[:, ::1] unary, const double[::1] pairs, double[::1] scores,
         long long[:, ::1] chosen, double[::1] work):
    """Fill `scores` with each case's highest score, and `chosen` with the states that reach it."""
    cdef Py_ssize_t row, v, x, width
    cdef const double* table
    with nogil:
        for row in range(unary.shape[0]):
            scores[row] = collect(plan, &unary[row, 0], &pairs[0], &work[0], True)
            for v in range(plan.n_variables - 1, -1, -1):
                table = &work[entry(plan, v, &chosen[row, 0])]
                width = message_size(plan, v)
                chosen[row, v] = 0
                for x in range(1, plan.states[v]):
                    if table[x * width] > table[chosen[row, v] * width]:
                        chosen[row, v] = x


def prepare_draws(Plan plan, const double[::1] unary, const double[::1] pairs, double[::1] work):
    """Leave in `work` the conditional probabilities of one case, which `draw` reads."""
    with nogil:
        collect(plan, &unary[0], &pairs[0], &work[0], False)


def draw(Plan plan, const double[:, ::1] uniform, long long[:, ::1] chosen, const double[::1] work):
    """Turn uniform numbers into states, drawing each variable given its separator."""
    cdef Py_ssize_t row, v, x, width
    cdef const double* table
    cdef double left
    with nogil:
        for row in range(uniform.shape[0]):
            for v in range(plan.n_variables - 1, -1, -1):
                table = &work[entry(plan, v, &chosen[row, 0])]
                width = message_size(plan, v)
                left = uniform[row, v]
                for x in range(plan.states[v]):  # rounding must never choose an impossible state
                    if table[x * width] > 0 and left >= 0:
                        chosen[row, v] = x
                    left -= table[x * width]


def record_bound(Plan plan, const double[:, ::1] unary, const double[::1] pairs,
                 double[:, ::1] shares, double[:, ::1] curvatures, double[::1] work):
    """Run the recursion of simd/_bound.pxd in every clique, for each state of its separator.

    This is Algorithm 3 of Jebara and Choromanska (2012), but each rank-one term enters Sigma once.
    `shares` and `curvatures` get a row for each case, laid out as the tables are.
    """
    cdef Py_ssize_t row, v, at
    cdef double* memory = &work[0]
    with nogil:
        for row in range(unary.shape[0]):
            for v in range(plan.n_variables):
                fill(plan, v, &unary[row, 0], &pairs[0], memory)
                at = plan.table_at[v]
                record(table_of(plan, v, memory), &shares[row, at], &curvatures[row, at],
                       message_of(plan, v, memory), plan.states[v], message_size(plan, v))


def bound_product(Plan plan, double[:, ::1] unary, const double[::1] pairs,
                  const double[::1] counts, const double[:, ::1] shares,
                  const double[:, ::1] curvatures, double[::1] pair_sums, double[::1] work):
    """Multiply a direction in the potentials by Sigma. Results go where those of `infer` do."""
    cdef Py_ssize_t row, v, at
    cdef double* memory = &work[0]
    with nogil:
        for row in range(unary.shape[0]):
            for v in range(plan.n_variables):
                fill(plan, v, &unary[row, 0], &pairs[0], memory)
                at = plan.table_at[v]
                push(table_of(plan, v, memory), &shares[row, at], &curvatures[row, at],
                     message_of(plan, v, memory), plan.states[v], message_size(plan, v))
            for v in range(plan.n_variables - 1, -1, -1):
                if is_root(plan, v):
                    message_of(plan, v, memory)[0] = 0
                pull(table_of(plan, v, memory), &shares[row, plan.table_at[v]],
                     message_of(plan, v, memory), plan.states[v], message_size(plan, v))
                drain(plan, v, &unary[row, 0], &pair_sums[0], counts[row], memory)
