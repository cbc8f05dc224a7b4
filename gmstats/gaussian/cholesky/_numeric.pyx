"""The supernodal Cholesky factorisation, and the inverse on the factor's pattern.

Each function works through a range of supernodes, so that Python can interrupt between ranges.
_panels.pxd describes the storage.
"""

from libc.math cimport INFINITY, log, sqrt

from gmstats.gaussian.cholesky._panels cimport (
    Index, Panel, Pattern, add_ab, add_atb, clear, panel_of, pattern_of, set_abt,
)
from gmstats.support._lapack cimport dpotrf, dtrtri

import numpy as np

cdef enum:
    NEAR = 4  # rows; a search looks this far before it bisects


cdef inline Index find_row(const Index* rows, Index low, Index high, Index row) noexcept nogil:
    """Return the position of a row that is known to be among rows[low:high], which rise."""
    cdef Index middle
    for middle in range(low, low + NEAR):
        if rows[middle] == row:
            return middle
    while high - low > 1:
        middle = (low + high) // 2
        if rows[middle] <= row:
            low = middle
        else:
            high = middle
    return low


def places(structure, const Index[::1] rows, const Index[::1] columns):
    """Return where these entries, which are on or below the diagonal, stand among the values."""
    cdef Pattern pattern = pattern_of(structure)
    cdef Index[::1] found = np.empty(rows.shape[0], np.int64)
    cdef Index e, height, position
    cdef Panel panel
    with nogil:
        for e in range(rows.shape[0]):
            panel = panel_of(&pattern, pattern.supernode_of[columns[e]])
            height = panel.width + panel.n_below
            position = find_row(panel.below - panel.width, 0, height, rows[e])
            found[e] = panel.top + position * panel.width + columns[e] - panel.first
    return found.base


cdef inline Index locate(const Pattern* pattern, const Index* rows, Index n_rows,
                         Index* row_places) noexcept nogil:
    """Find these rows in the supernode that has the first of them as a column.

    The entry at rows[a] and column j then stands at row_places[a] + j. Returns how many of the rows
    are columns of that supernode.
    """
    cdef Panel target = panel_of(pattern, pattern.supernode_of[rows[0]])
    cdef Index a, n_columns = 0, position = 0, height = target.width + target.n_below
    for a in range(n_rows):
        position = find_row(target.below - target.width, position, height, rows[a])
        row_places[a] = target.top + position * target.width - target.first
        n_columns += position < target.width
        position += 1
    return n_columns


cdef inline double invert_root(double* block, int width) noexcept nogil:
    """Replace a block by the inverse of its lower Cholesky factor; return its log determinant."""
    cdef Index i
    cdef int failed
    cdef double log_det = 0
    if width == 1:
        if not 0 < block[0] < INFINITY:
            return -INFINITY
        log_det = log(block[0])
        block[0] = 1 / sqrt(block[0])
        return log_det
    dpotrf("U", &width, block, &width, &failed)  # upper, in Fortran's order
    for i in range(width):
        if failed or not 0 < block[i * width + i] < INFINITY:
            return -INFINITY
        log_det += 2 * log(block[i * width + i])
        clear(block + i * width + i + 1, width - i - 1)
    dtrtri("U", "N", &width, block, &width, &failed)
    return log_det


def factorise(structure, double[::1] values, Index first, Index last):
    """Eliminate these supernodes from a matrix, in place.

    Returns their part of the log determinant, or minus infinity if the matrix is not definite.
    """
    cdef Pattern pattern = pattern_of(structure)
    cdef double[:, ::1] scratch = np.empty((2, structure.tallest * structure.widest))
    cdef Index[::1] row_places = np.empty(structure.tallest, np.int64)
    cdef double* B = &scratch[0, 0]
    cdef double* update = &scratch[1, 0]
    cdef double* top
    cdef double* bottom
    cdef const Index* rows
    cdef Index s, a, b, done, n_rows, n_columns, width
    cdef double term, lost = 0, log_det = 0
    cdef Panel panel
    with nogil:
        for s in range(first, last):
            panel = panel_of(&pattern, s)
            width = panel.width
            top = &values[0] + panel.top
            bottom = &values[0] + panel.bottom
            term = invert_root(top, width) - lost
            if term == -INFINITY:
                log_det = -INFINITY
                break
            lost = ((log_det + term) - log_det) - term  # Kahan's sum, for a million terms
            log_det += term
            set_abt(bottom, top, B, panel.n_below, width, width)
            done = 0
            while done < panel.n_below:  # subtract B @ B.T from each later supernode that it meets
                rows = panel.below + done
                n_rows = panel.n_below - done
                n_columns = locate(&pattern, rows, n_rows, &row_places[0])
                set_abt(B + done * width, B + done * width, update, n_rows, n_columns, width)
                for a in range(n_rows):
                    for b in range(n_columns):
                        values[row_places[a] + rows[b]] -= update[a * n_columns + b]
                done += n_columns
            clear(bottom, panel.n_below * width)
            add_ab(1, B, top, bottom, panel.n_below, width, width)
    return log_det


def invert(structure, const double[::1] factor, double[::1] inverse, Index first, Index last):
    """Fill in the inverse W for these supernodes, given it for all later ones.

    This is the recurrence of Takahashi, Fagan and Chin (1973), in blocks. For a stored panel
    [R; Y] with columns c and rows r below: W[r, c] = -W[r, r] @ Y, and
    W[c, c] = R.T @ R - Y.T @ W[r, c].
    """
    cdef Pattern pattern = pattern_of(structure)
    cdef double[::1] scratch = np.empty(structure.tallest * structure.widest)
    cdef Index[::1] row_places = np.empty(structure.tallest, np.int64)
    cdef double* known = &scratch[0]
    cdef const double* R
    cdef const double* Y
    cdef double* top
    cdef double* bottom
    cdef const Index* rows
    cdef Index s, a, b, done, n_rows, n_columns, width
    cdef Panel panel
    with nogil:
        for s in range(last - 1, first - 1, -1):
            panel = panel_of(&pattern, s)
            width = panel.width
            R = &factor[0] + panel.top
            Y = &factor[0] + panel.bottom
            top = &inverse[0] + panel.top
            bottom = &inverse[0] + panel.bottom
            clear(top, (width + panel.n_below) * width)
            done = 0
            while done < panel.n_below:  # each later supernode holds some columns of W[r, r]
                rows = panel.below + done
                n_rows = panel.n_below - done
                n_columns = locate(&pattern, rows, n_rows, &row_places[0])
                for a in range(n_rows):
                    for b in range(n_columns):
                        known[a * n_columns + b] = inverse[row_places[a] + rows[b]]
                add_ab(-1, known, Y + done * width, bottom + done * width, n_rows, width, n_columns)
                add_atb(-1, known + n_columns * n_columns, Y + (done + n_columns) * width,
                        bottom + done * width, n_columns, width, n_rows - n_columns)
                done += n_columns
            add_atb(1, R, R, top, width, width, width)
            add_atb(-1, Y, bottom, top, width, width, panel.n_below)
