"""The steps of solvers/projected.py on a working set, without bounds or constraints.

They are repeated here because on a small problem Python's share of a step is most of it: a lasso
path on srbct took about ten times as long. A weight moves within its orthant, and rests at zero
while its gradient is within the penalty.
"""

from libc.math cimport copysign, fabs

from gmstats.crf.solvers.working_sets._rows cimport HEIGHT, Rows, evaluate
from gmstats.crf.solvers.working_sets._secants cimport (
    MOST_SECANTS, Secants, change_in, first_loop, inner, second_loop, step_in,
)
from gmstats.support.simd._lanes cimport LANES, aligned

import numpy as np

from gmstats.optimize.line_search import SUFFICIENT_DECREASE

cdef enum:
    ALIGNMENT = 8  # spare doubles, for `aligned`
    # A search that fails with secants is repeated without them, so only that one need be thorough.
    TRIALS_WITH_SECANTS = 25
    TRIALS_WITHOUT_SECANTS = 60

cdef double sufficient_decrease = SUFFICIENT_DECREASE
cdef double SHRINK = 0.4
cdef double LONGEST_STEP = 1e3  # No standardised weight needs more.
cdef double LEAST_VARIANCE = 1e-12


cdef Py_ssize_t whole_pairs(Py_ssize_t n) noexcept:
    return (n + 2 * LANES - 1) // (2 * LANES) * (2 * LANES)


cdef inline double least_slope(double x, double gradient, double lasso) noexcept nogil:
    if x != 0:
        return gradient + copysign(lasso, x)
    return gradient - min(max(gradient, -lasso), lasso)


cdef class DenseRows:
    """The loss of a multinomial regression, which a descent evaluates without Python."""

    cdef Rows rows
    cdef const double[:, ::1] design
    cdef double[:, :, ::1] offsets, observed, by_block
    cdef double[::1] counts, memory
    cdef Py_ssize_t[::1] label_starts, weights, column_starts

    def __init__(self, const double[:, ::1] design, const double[:, ::1] offsets,
                 const long long[:] labels, const double[::1] counts, Py_ssize_t n_labels):
        """`offsets` may be None. The counts must sum to 1."""
        cdef Py_ssize_t i, k, n_rows = design.shape[0]
        cdef Py_ssize_t n_blocks = (n_rows + HEIGHT - 1) // HEIGHT
        self.design = design
        self.offsets, self.observed, self.by_block = np.zeros((3, n_blocks, n_labels, HEIGHT))
        self.counts = np.zeros(n_blocks * HEIGHT)
        for i in range(n_rows):
            self.counts[i] = self.observed[i // HEIGHT, labels[i], i % HEIGHT] = counts[i]
            for k in range(n_labels if offsets is not None else 0):
                self.offsets[i // HEIGHT, k, i % HEIGHT] = offsets[i, k]
        self.rows.n_blocks = n_blocks
        self.rows.n_labels = n_labels
        self.rows.offsets = &self.offsets[0, 0, 0]
        self.rows.observed = &self.observed[0, 0, 0]
        self.rows.counts = &self.counts[0]
        self.rows.residuals = &self.by_block[0, 0, 0]
        self.rows.variance = (1 - 1.0 / n_labels) / n_labels

    def track(self, const Py_ssize_t[::1] positions):
        """Copy the columns of these weights, whose positions rise."""
        cdef Py_ssize_t c, i, w, label, n_columns = 0, n_weights = positions.shape[0]
        cdef Py_ssize_t n_labels = self.rows.n_labels, n_rows = self.design.shape[0]
        cdef Py_ssize_t[::1] kept = np.empty(n_weights, np.intp)
        cdef Py_ssize_t[::1] starts = np.zeros(n_labels + 2, np.intp)
        cdef Py_ssize_t first, height, width = self.design.shape[1]
        cdef const double* source
        cdef double* target
        self.weights = np.empty(n_weights, np.intp)
        self.column_starts = np.empty(n_weights, np.intp)
        for w in range(n_weights):  # This is a counting sort, by label.
            starts[positions[w] % n_labels + 2] += 1
        for label in range(n_labels):
            starts[label + 2] += starts[label + 1]
        for w in range(n_weights):
            if n_columns == 0 or kept[n_columns - 1] != positions[w] // n_labels:
                kept[n_columns] = positions[w] // n_labels
                n_columns += 1
            label = positions[w] % n_labels
            self.weights[starts[label + 1]] = w
            self.column_starts[starts[label + 1]] = (n_columns - 1) * HEIGHT
            starts[label + 1] += 1
        self.label_starts = starts
        self.memory = np.empty(self.counts.shape[0] * n_columns + n_weights * LANES + ALIGNMENT)
        cdef double* columns = aligned(&self.memory[0])
        with nogil:
            for first from 0 <= first < n_rows by HEIGHT:
                height = min(<Py_ssize_t>HEIGHT, n_rows - first)
                for c in range(n_columns):
                    source = &self.design[first, kept[c]]
                    target = columns + first * n_columns + c * HEIGHT
                    for i in range(height):
                        target[i] = source[i * width]
                    for i in range(height, HEIGHT):
                        target[i] = 0
        self.rows.n_columns = n_columns
        self.rows.n_weights = n_weights
        self.rows.columns = columns
        self.rows.sums = columns + self.counts.shape[0] * n_columns
        self.rows.label_starts = &starts[0]
        self.rows.weights = &self.weights[0]
        self.rows.column_starts = &self.column_starts[0]

    def residuals(self):
        """Return those of the last evaluation, as rows by labels."""
        cdef Py_ssize_t i, k
        cdef double[:, ::1] by_row = np.empty((self.design.shape[0], self.rows.n_labels))
        for k in range(self.rows.n_labels):
            for i in range(by_row.shape[0]):
                by_row[i, k] = self.by_block[i // HEIGHT, k, i % HEIGHT]
        return by_row.base


cdef enum:  # The rows of a descent's `vectors`.
    X, GRADIENT, RIDGE, LASSO, SCALE, SLOPE, MASK, INVERSE, DIRECTION, TRIAL, TRIAL_GRADIENT
    N_VECTORS


cdef class Descent:
    """The state of the search. It keeps its secants when the working set or the penalty changes."""

    cdef double[:, ::1] vectors, history
    cdef Secants memory
    cdef Py_ssize_t size
    cdef readonly object positions
    cdef readonly double loss  # without any penalty
    cdef readonly bint is_stuck
    cdef object function, precondition
    cdef Rows* rows

    def __init__(self, Py_ssize_t capacity):
        self.memory.capacity = min(capacity, <Py_ssize_t>MOST_SECANTS)
        self.positions = np.zeros(0, np.intp)

    def track(self, const Py_ssize_t[::1] positions):
        """Move to another working set, whose positions rise. Newcomers have zeros as secants."""
        cdef const Py_ssize_t[::1] old = self.positions
        cdef Py_ssize_t k, w, at = 0, size = positions.shape[0], length = whole_pairs(size)
        cdef Py_ssize_t[::1] sources = np.full(length, -1, np.intp)
        cdef double[:, ::1] history = np.empty((2 * self.memory.capacity, length))
        with nogil:
            for w in range(size):
                while at < old.shape[0] and old[at] < positions[w]:
                    at += 1
                if at < old.shape[0] and old[at] == positions[w]:
                    sources[w] = at
            for k in range(2 * self.memory.count):
                for w in range(length):
                    history[k, w] = self.history[k, sources[w]] if sources[w] >= 0 else 0
        self.history = history
        self.memory.vectors = &history[0, 0]
        self.memory.length = length
        self.vectors = np.zeros((N_VECTORS, length))
        self.size = size
        self.positions = positions.base

    def forget(self):
        self.memory.count = 0

    @property
    def weights(self):
        return np.asarray(self.vectors[X, :self.size])

    def start(self, const double[::1] theta, double loss, const double[::1] gradient,
              const double[::1] ridge, const double[::1] lasso, const double[::1] scale):
        """Take the working set's part of these vectors. `gradient` is that of the loss alone."""
        cdef const Py_ssize_t[::1] positions = self.positions
        cdef Py_ssize_t w, at
        for w in range(self.size):
            at = positions[w]
            self.vectors[X, w] = theta[at]
            self.vectors[GRADIENT, w] = gradient[at] + ridge[at] * theta[at]
            self.vectors[RIDGE, w] = ridge[at]
            self.vectors[LASSO, w] = lasso[at]
            self.vectors[SCALE, w] = scale[at]
        self.loss = loss
        self.is_stuck = False

    def advance(self, function, precondition, double tol, Py_ssize_t max_steps, double rounding):
        """Step until no violation is above `tol`. Return the objective after each step.

        `function` is a DenseRows, which brings a diagonal preconditioner. Or it gives the loss and
        its gradient at the working weights, and `precondition` multiplies a vector in place.
        Objectives that differ by `rounding` or less are too close to tell.
        """
        cdef double[::1] trace = np.empty(max_steps)
        cdef Py_ssize_t n_steps = 0
        self.function = function
        self.precondition = precondition
        self.rows = &(<DenseRows>function).rows if isinstance(function, DenseRows) else NULL
        with nogil:
            while n_steps < max_steps and not self.is_stuck and self.assess() > tol:
                self.find_direction()
                if self.search(rounding):
                    trace[n_steps] = self.loss + self.penalty(X)
                    n_steps += 1
                else:  # The secants misled us. The residuals must again be those of this point.
                    self.is_stuck = self.memory.count == 0
                    self.memory.count = 0
                    self.loss = self.loss_at(X, GRADIENT)
        self.function = self.precondition = None
        return trace.base[:n_steps].tolist()

    cdef double loss_at(self, Py_ssize_t point, Py_ssize_t result) except? -1 nogil:
        """Return the loss at one of the vectors, and set another to the gradient with the ridge."""
        cdef Py_ssize_t w
        cdef double loss
        if self.rows != NULL:
            loss = evaluate(self.rows, &self.vectors[point, 0], &self.vectors[result, 0])
        else:
            with gil:
                vectors = self.vectors.base
                loss, vectors[result, :self.size] = self.function(vectors[point, :self.size])
        for w in range(self.size):
            self.vectors[result, w] += self.vectors[RIDGE, w] * self.vectors[point, w]
        return loss

    cdef double penalty(self, Py_ssize_t point) noexcept nogil:
        cdef Py_ssize_t w
        cdef double size, total = 0
        for w in range(self.size):
            size = fabs(self.vectors[point, w])
            total += size * (self.vectors[LASSO, w] + self.vectors[RIDGE, w] * size / 2)
        return total

    cdef double assess(self) noexcept nogil:
        """Find the steepest slope and the moving weights, and return the largest violation."""
        cdef Py_ssize_t w
        cdef double x, slope, worst = 0
        for w in range(self.size):
            x = self.vectors[X, w]
            slope = least_slope(x, self.vectors[GRADIENT, w], self.vectors[LASSO, w])
            self.vectors[SLOPE, w] = slope
            self.vectors[MASK, w] = (x != 0) | (slope != 0) | (self.vectors[LASSO, w] == 0)
            worst = max(worst, fabs(slope) * self.vectors[SCALE, w])
        return worst

    cdef int solve(self, Py_ssize_t row) except -1 nogil:
        """Apply the preconditioner to one of the vectors, among the moving weights."""
        cdef Py_ssize_t w
        if self.rows == NULL:
            with gil:
                self.precondition(self.vectors.base[row, :self.size])
        for w in range(self.size):
            self.vectors[row, w] *= self.vectors[INVERSE, w]
        return 0

    cdef int find_direction(self) except -1 nogil:
        cdef Py_ssize_t w, latest, length = self.memory.length
        cdef double* direction = &self.vectors[DIRECTION, 0]
        cdef const double* mask = &self.vectors[MASK, 0]
        cdef const double* change
        cdef double curvature, factor
        for w in range(self.size):
            direction[w] = -self.vectors[SLOPE, w]
            self.vectors[INVERSE, w] = mask[w]
        if self.rows != NULL:  # Its columns have a mean square of 1.
            curvature = max(self.rows.variance, LEAST_VARIANCE)
            for w in range(self.size):
                self.vectors[INVERSE, w] /= curvature + self.vectors[RIDGE, w]
        latest = first_loop(&self.memory, mask, direction)
        self.solve(DIRECTION)
        if latest < 0:
            return 0
        change = change_in(&self.memory, latest)
        for w in range(self.size):
            self.vectors[TRIAL, w] = change[w] * mask[w]
        self.solve(TRIAL)
        factor = 1 / (self.memory.rhos[latest] * inner(change, &self.vectors[TRIAL, 0], length))
        for w in range(self.size):
            direction[w] *= factor
        second_loop(&self.memory, mask, direction)
        return 0

    cdef double place_trial(self, double length) noexcept nogil:
        """Step this far within the orthant, and return the change that the slope predicts."""
        cdef Py_ssize_t w
        cdef double x, moved, side, predicted = 0
        for w in range(self.size):
            x = self.vectors[X, w]
            moved = x + length * self.vectors[DIRECTION, w]
            side = x if x != 0 else -self.vectors[SLOPE, w]
            if self.vectors[LASSO, w] > 0 and (moved > 0) != (side > 0):
                moved = 0
            self.vectors[TRIAL, w] = moved
            predicted += self.vectors[SLOPE, w] * (moved - x)
        return predicted

    cdef int search(self, double rounding) except -1 nogil:
        """Backtrack until the objective falls enough, and move there. Return false if none does."""
        cdef Py_ssize_t w, n_trials = TRIALS_WITHOUT_SECANTS
        cdef double loss, change, predicted, length, reach = LONGEST_STEP
        cdef double objective = self.loss + self.penalty(X)
        if self.memory.count:
            n_trials = TRIALS_WITH_SECANTS
        for w in range(self.size):
            reach = max(reach, fabs(self.vectors[DIRECTION, w]))
        length = LONGEST_STEP / reach
        for _ in range(n_trials):
            predicted = self.place_trial(length)
            length *= SHRINK
            if not predicted < 0:  # Clipping has turned the step uphill.
                continue
            loss = self.loss_at(TRIAL, TRIAL_GRADIENT)
            change = loss + self.penalty(TRIAL) - objective
            if fabs(change) <= rounding:  # The values are too close, so integrate the slope.
                change = predicted
                for w in range(self.size):
                    change += (self.vectors[TRIAL, w] - self.vectors[X, w]) * (
                        self.vectors[TRIAL_GRADIENT, w] - self.vectors[GRADIENT, w]) / 2
            if change <= sufficient_decrease * predicted:
                self.accept_trial(loss)
                return True
        return False

    cdef void accept_trial(self, double loss) noexcept nogil:
        cdef Py_ssize_t w
        cdef Secants* memory = &self.memory
        memory.latest = (memory.latest + 1) % memory.capacity if memory.count else 0
        memory.count = min(memory.count + 1, memory.capacity)
        cdef double* step = step_in(memory, memory.latest)
        cdef double* change = change_in(memory, memory.latest)
        for w in range(memory.length):
            step[w] = self.vectors[TRIAL, w] - self.vectors[X, w]
            change[w] = self.vectors[TRIAL_GRADIENT, w] - self.vectors[GRADIENT, w]
            self.vectors[X, w] = self.vectors[TRIAL, w]
            self.vectors[GRADIENT, w] = self.vectors[TRIAL_GRADIENT, w]
        self.loss = loss
