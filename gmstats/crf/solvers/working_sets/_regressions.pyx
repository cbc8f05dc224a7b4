"""The loss of a multinomial regression on dense columns, which a descent evaluates without Python.

A lasso has a few weights, scattered over the columns and labels. A ridge has them all.
"""

from libc.math cimport fabs
from libc.string cimport memcpy, memset

from gmstats.crf.solvers.working_sets._blocks cimport (
    BLOCK_REGISTERS, HEIGHT, collect, copy_column, multiply,
)
from gmstats.crf.solvers.working_sets._descent cimport Loss
from gmstats.crf.solvers.working_sets._rows cimport Rows, Weights, loss_at, to_residuals
from gmstats.support.simd._lanes cimport (
    ALIGNMENT, LANES, aligned, lanes, load, padded, splat, store, total,
)

import numpy as np

cdef enum:
    ROOM = 2  # for this many times the columns of a working set

cdef double LEAST_VARIANCE = 1e-12


cdef class Blocks:
    """Room for `width` columns of a matrix, in blocks of rows."""

    cdef const double[:, ::1] matrix
    cdef double[::1] memory
    cdef double* first
    cdef Py_ssize_t count, width

    def __init__(self, matrix, Py_ssize_t width):
        self.matrix = matrix
        self.count = (self.matrix.shape[0] + HEIGHT - 1) // HEIGHT
        self.width = padded(width)
        self.memory = np.empty(self.count * self.width * HEIGHT + ALIGNMENT)
        self.first = aligned(&self.memory[0])

    cdef inline double* at(self, Py_ssize_t block) noexcept nogil:
        return self.first + block * self.width * HEIGHT

    cdef void copy(self, const Py_ssize_t* columns, Py_ssize_t n_columns,
                   Py_ssize_t first_slot) noexcept nogil:
        """Copy these columns, or without them the first ones, into consecutive slots."""
        cdef Py_ssize_t c, block
        for block in range(self.count):
            for c in range(n_columns):
                copy_column(&self.matrix[block * HEIGHT, c if columns == NULL else columns[c]],
                            self.matrix.shape[1], self.matrix.shape[0] - block * HEIGHT,
                            self.at(block) + (first_slot + c) * HEIGHT)


cdef Blocks in_blocks(const double[:, ::1] matrix):
    """Return all the columns, and zeros in any slots after them."""
    cdef Py_ssize_t block, width = matrix.shape[1]
    cdef Blocks blocks = Blocks(matrix, width)
    with nogil:
        blocks.copy(NULL, width, 0)
        for block in range(blocks.count):
            memset(blocks.at(block) + width * HEIGHT, 0,
                   (blocks.width - width) * HEIGHT * sizeof(double))
    return blocks


cdef class Regression(Loss):
    """The rows' labels and residuals."""

    cdef Rows rows
    cdef const double[:, ::1] design
    cdef Blocks columns
    cdef double[::1] row_memory

    def __init__(self, const double[:, ::1] design, const double[:, ::1] offsets,
                 const long long[:] labels, const double[::1] counts, Py_ssize_t n_labels):
        """`offsets` may be None. The counts must sum to 1."""
        cdef Py_ssize_t i, k, n_rows = design.shape[0]
        cdef Py_ssize_t n_blocks = (n_rows + HEIGHT - 1) // HEIGHT
        cdef Py_ssize_t n_cells = n_blocks * n_labels * HEIGHT
        self.design = design
        self.row_memory = np.zeros(3 * n_cells + n_blocks * HEIGHT + ALIGNMENT)
        self.rows.n_blocks = n_blocks
        self.rows.n_labels = n_labels
        self.rows.offsets = aligned(&self.row_memory[0])
        self.rows.observed = self.rows.offsets + n_cells
        self.rows.residuals = self.rows.observed + n_cells
        self.rows.counts = self.rows.residuals + n_cells
        self.rows.variance = (1 - 1.0 / n_labels) / n_labels
        for i in range(n_rows):
            self.rows.counts[i] = self.rows.observed[self.cell(i, labels[i])] = counts[i]
            for k in range(n_labels if offsets is not None else 0):
                self.rows.offsets[self.cell(i, k)] = offsets[i, k]

    cdef inline Py_ssize_t cell(self, size_t row, Py_ssize_t label) noexcept nogil:
        return (row // HEIGHT * self.rows.n_labels + label) * HEIGHT + row % HEIGHT

    cdef int divide(self, double* vector, const double* ridge, Py_ssize_t size) noexcept nogil:
        """Divide by roughly the Hessian's diagonal, given that columns have a mean square of 1."""
        cdef Py_ssize_t w
        cdef double variance = max(self.rows.variance, LEAST_VARIANCE)
        for w in range(size):
            vector[w] /= variance + ridge[w]
        return 0

    def residuals(self):
        """Return those of the last evaluation, as rows by labels."""
        cdef Py_ssize_t i, k
        cdef double[:, ::1] by_row = np.empty((self.design.shape[0], self.rows.n_labels))
        for k in range(self.rows.n_labels):
            for i in range(by_row.shape[0]):
                by_row[i, k] = self.rows.residuals[self.cell(i, k)]
        return by_row.base


cdef class FewWeights(Regression):
    """The loss in the weights of a working set. Their columns are copied once, as they enter."""

    cdef Weights weights
    cdef double[::1] sum_memory
    cdef Py_ssize_t[::1] index_memory
    cdef Py_ssize_t[::1] slots  # of each column among the copies, or -1
    cdef Py_ssize_t n_copied

    def copy_all(self):
        """Copy every column now, as `whole_gradient` needs."""
        self.columns = in_blocks(self.design)
        self.n_copied = self.design.shape[1]
        self.slots = np.arange(self.n_copied)

    def track(self, const Py_ssize_t[::1] positions):
        """Move to the weights at these positions, which rise."""
        cdef Py_ssize_t w, label, place, n_weights = positions.shape[0]
        cdef Py_ssize_t n_labels = self.rows.n_labels
        self.copy_columns(positions)
        self.sum_memory = np.empty(n_weights * LANES + ALIGNMENT)
        self.index_memory = np.zeros(n_labels + 2 + 2 * n_weights, np.intp)
        cdef Py_ssize_t* starts = &self.index_memory[0]
        self.weights.count = n_weights
        self.weights.columns = self.columns.first
        self.weights.n_slots = self.columns.width
        self.weights.sums = aligned(&self.sum_memory[0])
        self.weights.label_starts = starts
        self.weights.places = starts + n_labels + 2
        self.weights.column_starts = self.weights.places + n_weights
        for w in range(n_weights):  # This is a counting sort, by label.
            starts[positions[w] % n_labels + 2] += 1
        for label in range(n_labels):
            starts[label + 2] += starts[label + 1]
        for w in range(n_weights):
            label = positions[w] % n_labels
            place = starts[label + 1]
            self.weights.places[place] = w
            self.weights.column_starts[place] = self.slots[positions[w] // n_labels] * HEIGHT
            starts[label + 1] += 1

    cdef copy_columns(self, const Py_ssize_t[::1] positions):
        """Copy the columns that are new. If there is no room for them, start again with more."""
        cdef Py_ssize_t c, w, column, n_new = 0, n_wanted = 0
        cdef Py_ssize_t[::1] wanted = np.empty(positions.shape[0], np.intp)
        for w in range(positions.shape[0]):
            column = positions[w] // self.rows.n_labels
            if n_wanted == 0 or wanted[n_wanted - 1] != column:
                wanted[n_wanted] = column
                n_wanted += 1
                n_new += self.n_copied == 0 or self.slots[column] < 0
        if self.columns is None or self.n_copied + n_new > self.columns.width:
            self.columns = None  # so that the old copies and the new are never held at once
            self.columns = Blocks(self.design, min(ROOM * n_wanted, self.design.shape[1]))
            self.slots = np.full(self.design.shape[1], -1, np.intp)
            self.n_copied = 0
        n_new = 0
        for c in range(n_wanted):
            if self.slots[wanted[c]] < 0:
                self.slots[wanted[c]] = self.n_copied + n_new
                wanted[n_new] = wanted[c]
                n_new += 1
        with nogil:
            self.columns.copy(&wanted[0], n_new, self.n_copied)
        self.n_copied += n_new

    cdef double evaluate(self, const double* x, double* gradient) except? -1 nogil:
        return loss_at(&self.rows, &self.weights, x, gradient)

    cdef int precondition(self, double* vector, const double* ridge) except -1 nogil:
        return self.divide(vector, ridge, self.weights.count)

    def whole_gradient(self):
        """Return the gradient in all the weights, at the last evaluation.

        A row's residuals sum to zero, so the first label's part follows from the others'.
        """
        cdef Py_ssize_t j, k, block, n_labels = self.rows.n_labels, width = self.columns.width
        cdef double[::1] gradient = np.empty(self.design.shape[1] * n_labels)
        cdef double[::1] memory = np.zeros((n_labels - 1) * width + ALIGNMENT)
        cdef double* by_label = aligned(&memory[0])
        cdef double others
        with nogil:
            for block in range(self.rows.n_blocks):
                collect(self.columns.at(block), width,
                        self.rows.residuals + self.cell(block * HEIGHT, 1), by_label, n_labels - 1)
            for j in range(self.design.shape[1]):
                others = 0
                for k in range(1, n_labels):
                    gradient[j * n_labels + k] = by_label[(k - 1) * width + j]
                    others += by_label[(k - 1) * width + j]
                gradient[j * n_labels] = -others
        return gradient.base


cdef inline void mix(const double* coefficients, Py_ssize_t stride, Py_ssize_t n,
                     const double* parts, const double* base, double* out) noexcept nogil:
    """Set `out` to `base`, if any, plus n parts of a block, each times its coefficient."""
    cdef Py_ssize_t k, r
    cdef lanes sums[BLOCK_REGISTERS]
    for r in range(BLOCK_REGISTERS):
        sums[r] = splat(0) if base == NULL else load(base + r * LANES)
    for k in range(n):
        for r in range(BLOCK_REGISTERS):
            sums[r] += coefficients[k * stride] * load(parts + k * HEIGHT + r * LANES)
    for r in range(BLOCK_REGISTERS):
        store(out + r * LANES, sums[r])


cdef class Contrasts(Regression):
    """The loss in all the columns' weights, for one contrast among the labels after another.

    Each contrast's weights are padded with zeros to a length of `width`.
    """

    cdef readonly Py_ssize_t width
    cdef const double[:, ::1] contrasts
    cdef double[::1] memory
    cdef double* parts  # a block's scores or residuals, by contrast
    cdef double* spare  # as long as the weights
    cdef const double[::1] diagonal, gains
    cdef Blocks directions

    def __init__(self, design, offsets, labels, counts, contrasts):
        """`contrasts` has a row for each label."""
        Regression.__init__(self, design, offsets, labels, counts, len(contrasts))
        self.contrasts = contrasts
        self.columns = in_blocks(design)
        self.width = self.columns.width
        self.memory = np.zeros(self.contrasts.shape[1] * (HEIGHT + self.width) + ALIGNMENT)
        self.parts = aligned(&self.memory[0])
        self.spare = self.parts + self.contrasts.shape[1] * HEIGHT

    def variances(self, double floor):
        """Return each row's count times p (1 - p), and each column's squares summed with those.

        They are means over the contrasts at the last evaluation, and every row gains `floor` times
        the typical one.
        """
        cdef Py_ssize_t i, j, k, block, n_contrasts = self.contrasts.shape[1]
        cdef double[::1] by_row = np.zeros(self.rows.n_blocks * HEIGHT)
        cdef double[::1] by_column = np.zeros(self.design.shape[1])
        cdef double size, count, least = floor * max(self.rows.variance, LEAST_VARIANCE)
        cdef lanes x, squares
        with nogil:
            for i in range(self.design.shape[0]):
                count = self.rows.counts[i]
                for k in range(self.rows.n_labels if count else 0):
                    size = fabs(self.rows.residuals[self.cell(i, k)])
                    by_row[i] += max(size * (count - size), 0)
                by_row[i] = by_row[i] / (count * n_contrasts) + least * count if count else 0
            for block in range(self.rows.n_blocks):
                for j in range(by_column.shape[0]):
                    squares = splat(0)
                    for i from 0 <= i < HEIGHT by LANES:
                        x = load(self.columns.at(block) + j * HEIGHT + i)
                        squares += x * x * load(&by_row[block * HEIGHT + i])
                    by_column[j] += total(squares)
        return by_row.base[:self.design.shape[0]], by_column.base

    def set_preconditioner(self, diagonal, directions, gains):
        """Each contrast takes diag(diagonal) + directions.T @ diag(gains) @ directions."""
        self.diagonal = diagonal
        self.directions = in_blocks(directions)
        self.gains = gains

    cdef double evaluate(self, const double* x, double* gradient) except? -1 nogil:
        cdef Py_ssize_t k, block, first
        cdef Py_ssize_t n_labels = self.rows.n_labels, n_contrasts = self.contrasts.shape[1]
        cdef lanes loss = splat(0), squares = splat(0)
        memset(gradient, 0, n_contrasts * self.width * sizeof(double))
        for block in range(self.rows.n_blocks):
            first = block * n_labels * HEIGHT
            multiply(self.columns.at(block), self.width, x, self.parts, n_contrasts)
            for k in range(n_labels):
                mix(&self.contrasts[k, 0], 1, n_contrasts, self.parts,
                    self.rows.offsets + first + k * HEIGHT,
                    self.rows.residuals + first + k * HEIGHT)
            loss += to_residuals(&self.rows, block, &squares)
            for k in range(n_contrasts):
                mix(&self.contrasts[0, k], n_contrasts, n_labels, self.rows.residuals + first,
                    NULL, self.parts + k * HEIGHT)
            collect(self.columns.at(block), self.width, self.parts, gradient, n_contrasts)
        self.rows.variance = (1 - total(squares)) / n_contrasts
        return total(loss)

    cdef int precondition(self, double* vector, const double* ridge) except -1 nogil:
        cdef Py_ssize_t i, k, block, n_contrasts = self.contrasts.shape[1]
        if self.directions is None:
            return self.divide(vector, ridge, n_contrasts * self.width)
        memcpy(self.spare, vector, n_contrasts * self.width * sizeof(double))
        for k in range(n_contrasts):
            for i in range(self.diagonal.shape[0]):
                vector[k * self.width + i] *= self.diagonal[i]
        for block in range(self.directions.count):
            multiply(self.directions.at(block), self.width, self.spare, self.parts, n_contrasts)
            for k in range(n_contrasts):
                for i in range(min(<Py_ssize_t>HEIGHT, self.gains.shape[0] - block * HEIGHT)):
                    self.parts[k * HEIGHT + i] *= self.gains[block * HEIGHT + i]
            collect(self.directions.at(block), self.width, self.parts, vector, n_contrasts)
        return 0
