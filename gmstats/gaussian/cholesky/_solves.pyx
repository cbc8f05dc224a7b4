"""Solves with a supernodal factor. Rows are in the order of elimination; see _panels.pxd."""

from libc.math cimport sqrt
from libc.string cimport memcpy

from gmstats.gaussian.cholesky._panels cimport (
    Index, Panel, Pattern, add_ab, add_atb, clear, panel_of, pattern_of,
)
from gmstats.support.simd._lanes cimport LANES, lanes, largest, load_first, splat, vabs, vmax

import numpy as np


cdef inline void eliminate(Panel panel, const double* factor, double* x, double* below,
                           Index n) noexcept nogil:
    """Take a panel's forward step on its rows x, and set `below` to what the rows below gain.

    `below` must also have space for the panel's width in rows, after those.
    """
    cdef double* copy = below + panel.n_below * n
    clear(below, panel.n_below * n)
    add_ab(-1, factor + panel.bottom, x, below, panel.n_below, n, panel.width)
    memcpy(copy, x, panel.width * n * sizeof(double))
    clear(x, panel.width * n)
    add_ab(1, factor + panel.top, copy, x, panel.width, n, panel.width)


cdef inline void substitute(Panel panel, const double* factor, double* x, double* below,
                            Index n) noexcept nogil:
    """Take a panel's backward step on its rows x, given the solution at the rows below."""
    cdef double* copy = below + panel.n_below * n
    memcpy(copy, x, panel.width * n * sizeof(double))
    clear(x, panel.width * n)
    add_atb(1, factor + panel.top, copy, x, panel.width, n, panel.width)
    add_atb(-1, factor + panel.bottom, below, x, panel.width, n, panel.n_below)


def forward(structure, const double[::1] factor, double[:, ::1] X):
    """Replace X by inverse(L) @ X, where L is the lower Cholesky factor."""
    cdef Pattern pattern = pattern_of(structure)
    cdef Index s, a, k, n = X.shape[1], n_supernodes = structure.n_supernodes
    cdef double[:, ::1] below = np.empty((structure.tallest, n))
    cdef Panel panel
    with nogil:
        for s in range(n_supernodes):
            panel = panel_of(&pattern, s)
            eliminate(panel, &factor[0], &X[panel.first, 0], &below[0, 0], n)
            for a in range(panel.n_below):
                for k in range(n):
                    X[panel.below[a], k] += below[a, k]


def backward(structure, const double[::1] factor, double[:, ::1] X):
    """Replace X by inverse(L).T @ X."""
    cdef Pattern pattern = pattern_of(structure)
    cdef Index s, a, n = X.shape[1], n_supernodes = structure.n_supernodes
    cdef double[:, ::1] below = np.empty((structure.tallest, n))
    cdef Panel panel
    with nogil:
        for s in range(n_supernodes - 1, -1, -1):
            panel = panel_of(&pattern, s)
            for a in range(panel.n_below):
                memcpy(&below[a, 0], &X[panel.below[a], 0], n * sizeof(double))
            substitute(panel, &factor[0], &X[panel.first, 0], &below[0, 0], n)


cdef inline double largest_size(const double* values, Index n) noexcept nogil:
    cdef Index k
    cdef lanes sizes = splat(0)
    for k from 0 <= k < n by LANES:
        sizes = vmax(sizes, vabs(load_first(values + k, n - k)))
    return largest(sizes)


cdef class InverseColumns:
    """Computes the inverse W a few columns at a time, skipping what is provably negligible.

    The forward pass drops a supernode whose values are all at most `negligible_target`. That is a
    change of the right-hand side. The backward pass skips a subtree if the solution at the rows
    below it has a norm of at most `negligible_separator`: those rows separate the subtree from the
    columns. cholesky/factor.py chooses both from a bound on the error.
    """

    cdef object structure
    cdef Pattern pattern
    cdef const double[::1] factor
    cdef const Index[::1] subtree_starts
    cdef double negligible_target, negligible_separator
    cdef Index n  # the most columns at once
    # Only the rows that are reached have a slot, so that little memory is ever touched.
    cdef Index n_slots
    cdef Index[::1] slot_of_row  # -1 if the row is not reached
    cdef Index[::1] row_of_slot
    cdef double[:, ::1] X
    cdef double[::1] sizes  # the largest absolute value in each slot
    cdef double[:, ::1] below

    def __init__(self, structure, const double[::1] factor, *, Index n_columns,
                 double negligible_target, double negligible_separator):
        p = len(structure.supernode_of)
        self.structure = structure
        self.pattern = pattern_of(structure)
        self.factor = factor
        self.subtree_starts = structure.subtree_starts
        self.negligible_target = negligible_target
        self.negligible_separator = negligible_separator
        self.n = n_columns
        self.n_slots = 0
        self.slot_of_row = np.full(p, -1, np.int64)
        self.row_of_slot = np.empty(p, np.int64)
        self.X = np.empty((p, n_columns))
        self.sizes = np.empty(p)
        self.below = np.empty((structure.tallest, n_columns))

    def compute(self, Index first, Index last):
        """Find W[first:, first:last].

        Returns the rows that were reached, their values and the largest size in each. The other
        rows are negligible. These are views, which the next call overwrites.
        """
        cdef Index j, slot, highest
        with nogil:
            for slot in range(self.n_slots):
                self.slot_of_row[self.row_of_slot[slot]] = -1
            self.n_slots = 0
            for j in range(first, last):
                self.reach(j)[j - first] = 1
            highest = self.go_forward(self.pattern.supernode_of[first],
                                      self.pattern.supernode_of[last - 1])
            self.go_backward(highest, self.pattern.supernode_of[first],
                             self.pattern.supernode_of[last - 1])
        used = slice(self.n_slots)
        return self.row_of_slot.base[used], self.X.base[used, :last - first], self.sizes.base[used]

    def slots(self, rows):
        """Return where these rows stand in the last result, or -1 if they were not reached."""
        return self.slot_of_row.base[rows]

    cdef inline double* reach(self, Index row) noexcept nogil:
        """Return a row's values, after giving its supernode zeroed slots if it has none."""
        cdef Index j, s
        if self.slot_of_row[row] < 0:
            s = self.pattern.supernode_of[row]
            for j in range(self.pattern.column_starts[s], self.pattern.column_starts[s + 1]):
                self.slot_of_row[j] = self.n_slots
                self.row_of_slot[self.n_slots] = j
                clear(&self.X[self.n_slots, 0], self.n)
                self.n_slots += 1
        return &self.X[self.slot_of_row[row], 0]

    cdef Index go_forward(self, Index s, Index highest) noexcept nogil:
        """Eliminate from supernode s on, and return the last one that is reached."""
        cdef Index a, k, n = self.n
        cdef Panel panel
        cdef double* x
        while s <= highest:
            if self.slot_of_row[self.pattern.column_starts[s]] >= 0:
                panel = panel_of(&self.pattern, s)
                x = self.reach(panel.first)
                if largest_size(x, panel.width * n) <= self.negligible_target:
                    clear(x, panel.width * n)
                else:
                    eliminate(panel, &self.factor[0], x, &self.below[0, 0], n)
                    for a in range(panel.n_below):
                        x = self.reach(panel.below[a])
                        for k in range(n):
                            x[k] += self.below[a, k]
                        highest = max(highest, self.pattern.supernode_of[panel.below[a]])
            s += 1
        return highest

    cdef void go_backward(self, Index s, Index lowest, Index last_with_column) noexcept nogil:
        """Substitute from supernode s down to `lowest`."""
        cdef Index a, slot, n = self.n
        cdef Panel panel
        cdef double squares
        cdef double* x
        while s >= lowest:
            panel = panel_of(&self.pattern, s)
            squares = 0
            for a in range(panel.n_below):
                slot = self.slot_of_row[panel.below[a]]
                if slot >= 0:
                    squares += self.sizes[slot] * self.sizes[slot]
            if self.subtree_starts[s] > last_with_column:
                if sqrt(squares) <= self.negligible_separator:
                    s = self.subtree_starts[s] - 1
                    continue
            elif squares == 0 and self.slot_of_row[panel.first] < 0:
                s -= 1
                continue
            for a in range(panel.n_below):
                slot = self.slot_of_row[panel.below[a]]
                if slot >= 0:
                    memcpy(&self.below[a, 0], &self.X[slot, 0], n * sizeof(double))
                else:
                    clear(&self.below[a, 0], n)
            if self.slot_of_row[panel.first] >= 0:
                x = self.reach(panel.first)
                substitute(panel, &self.factor[0], x, &self.below[0, 0], n)
            else:  # the forward pass left zeros here
                x = self.reach(panel.first)
                add_atb(-1, &self.factor[0] + panel.bottom, &self.below[0, 0], x,
                        panel.width, n, panel.n_below)
            slot = self.slot_of_row[panel.first]
            for a in range(panel.width):
                self.sizes[slot + a] = largest_size(x + a * n, n)
            s -= 1
