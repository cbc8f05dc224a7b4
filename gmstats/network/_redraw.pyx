"""Gibbs updates of chosen cells, in a table of numbers and categories."""

import numpy as np

from libc.math cimport exp


def redraw(const long long[::1] starts, const int[::1] term_starts, const int[::1] terms,
           const double[::1] slopes, const double[::1] intercepts, const double[::1] deviations,
           const long long[::1] rows, const long long[::1] variables, const double[::1] noise,
           double limit, double[:, ::1] cells):
    """Draw each listed cell in turn, given the rest of its row.

    A row is expanded into terms: variable j has those from starts[j] to starts[j + 1], which are
    its number if there is one term and otherwise the indicators of its levels. Each term has a
    field, linear in the others. A number is its field plus its deviation times normal noise, kept
    within `limit` of zero. A level has odds exp(field), and is picked by uniform noise.
    """
    cdef double[::1] expanded = np.zeros(intercepts.shape[0])
    cdef double[::1] fields = np.empty(intercepts.shape[0])
    cdef Py_ssize_t draw, first, j, k, last, term, row = -1
    cdef double field, highest, remaining
    with nogil:
        for draw in range(rows.shape[0]):
            if rows[draw] != row:
                row = rows[draw]
                for j in range(cells.shape[1]):
                    expand(cells[row, j], starts[j + 1] - starts[j], &expanded[starts[j]])
            j = variables[draw]
            first = starts[j]
            last = starts[j + 1]
            highest = -1e300
            for term in range(first, last):
                field = intercepts[term]
                for k in range(term_starts[term], term_starts[term + 1]):
                    field += slopes[k] * expanded[terms[k]]
                fields[term] = field
                highest = max(highest, field)
            if last - first == 1:
                cells[row, j] = min(max(fields[first] + deviations[j] * noise[draw], -limit), limit)
            else:
                remaining = 0
                for term in range(first, last):
                    fields[term] = exp(fields[term] - highest)
                    remaining += fields[term]
                remaining *= noise[draw]
                for term in range(first, last):
                    if fields[term] > 0 and remaining >= 0:
                        cells[row, j] = term - first
                    remaining -= fields[term]
            expand(cells[row, j], last - first, &expanded[first])


cdef inline void expand(double cell, Py_ssize_t n_terms, double* out) noexcept nogil:
    cdef Py_ssize_t level
    if n_terms == 1:
        out[0] = cell
    else:
        for level in range(n_terms):
            out[level] = cell == level
