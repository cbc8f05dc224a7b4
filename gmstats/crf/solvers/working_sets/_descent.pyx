"""The steps of solvers/projected.py on a working set, without bounds or constraints.

They are repeated here because on a small problem Python's share of a step is most of it: a lasso
path on srbct took about ten times as long. A weight moves within its orthant, and rests at zero
while its gradient is within the penalty.
"""

from libc.math cimport fabs
from libc.string cimport memcpy, memset

from gmstats.crf.solvers.working_sets._secants cimport (
    MOST_SECANTS, Secants, change_in, first_loop, inner, second_loop, step_in,
)
from gmstats.support.simd._lanes cimport (
    ALIGNMENT, LANES, aligned, if_above, lanes, largest, load, splat, store, total, vabs, vmax,
    vmin,
)

import numpy as np

from gmstats.optimize.line_search import SUFFICIENT_DECREASE

cdef enum:
    # A search that fails with secants is repeated without them, so only that one need be thorough.
    TRIALS_WITH_SECANTS = 25
    TRIALS_WITHOUT_SECANTS = 60

cdef double sufficient_decrease = SUFFICIENT_DECREASE
cdef double SHRINK = 0.4
cdef double LONGEST_STEP = 1e3  # No standardised weight needs more.


cdef Py_ssize_t whole_pairs(Py_ssize_t n) noexcept:
    return (n + 2 * LANES - 1) // (2 * LANES) * (2 * LANES)


cdef inline lanes by_sign(lanes x, lanes positive, lanes negative, lanes zero) noexcept nogil:
    return if_above(x, splat(0), positive, if_above(splat(0), x, negative, zero))


cdef class Loss:
    """What a descent asks of the likelihood, as a function of the working weights."""

    cdef double evaluate(self, const double* x, double* gradient) except? -1 nogil:
        """Return the loss, and set its gradient."""
        raise NotImplementedError

    cdef int precondition(self, double* vector, const double* ridge) except -1 nogil:
        """Multiply a vector in place by roughly the inverse of the Hessian with this ridge."""
        raise NotImplementedError


cdef class Callbacks(Loss):
    """A loss in Python. `function` gives it with its gradient, and `solve` works in place."""

    cdef object function, solve
    cdef double[::1] vector

    def __init__(self, function, solve, Py_ssize_t size):
        self.function = function
        self.solve = solve
        self.vector = np.empty(size)

    cdef double evaluate(self, const double* x, double* gradient) except? -1 nogil:
        memcpy(&self.vector[0], x, self.vector.shape[0] * sizeof(double))
        cdef double loss
        with gil:
            loss, self.vector.base[:] = self.function(self.vector.base)
        memcpy(gradient, &self.vector[0], self.vector.shape[0] * sizeof(double))
        return loss

    cdef int precondition(self, double* vector, const double* ridge) except -1 nogil:
        memcpy(&self.vector[0], vector, self.vector.shape[0] * sizeof(double))
        with gil:
            self.solve(self.vector.base)
        memcpy(vector, &self.vector[0], self.vector.shape[0] * sizeof(double))
        return 0


cdef struct Point:
    double* x
    double* gradient  # with the ridge
    double loss, penalty


cdef enum:
    N_VECTORS = 11  # those of a descent, beside its secants


cdef class Descent:
    """The state of the search. It keeps its secants when the working set or the penalty changes.

    Its vectors are padded with zeros to whole pairs of registers.
    """

    cdef double[::1] buffer
    cdef Secants memory
    cdef Point here, trial
    cdef double* ridge
    cdef double* lasso
    cdef double* scale
    cdef double* slope  # the steepest
    cdef double* mask  # 1 for a weight that may move, and otherwise 0
    cdef double* direction
    cdef double* spare
    cdef Py_ssize_t size
    cdef readonly object positions
    cdef readonly bint is_stuck
    cdef readonly double violation  # the largest, as `evaluate` or `advance` left it

    def __init__(self, Py_ssize_t capacity):
        self.memory.capacity = min(capacity, <Py_ssize_t>MOST_SECANTS)
        self.positions = np.zeros(0, np.intp)

    def track(self, const Py_ssize_t[::1] positions):
        """Move to another working set, whose positions rise. Newcomers have zeros as secants."""
        cdef const Py_ssize_t[::1] old = self.positions
        cdef Py_ssize_t k, w, at = 0, size = positions.shape[0], length = whole_pairs(size)
        cdef Py_ssize_t[::1] sources = np.empty(length, np.intp)
        cdef double[::1] buffer = np.empty(
            (N_VECTORS + 2 * self.memory.capacity) * length + ALIGNMENT)
        cdef double* vectors = aligned(&buffer[0])
        cdef double* secants = vectors + N_VECTORS * length
        cdef const double* source
        with nogil:
            memset(vectors, 0, N_VECTORS * length * sizeof(double))
            for w in range(length):
                sources[w] = -1
            for w in range(size):
                while at < old.shape[0] and old[at] < positions[w]:
                    at += 1
                if at < old.shape[0] and old[at] == positions[w]:
                    sources[w] = at
            for k in range(2 * self.memory.count):
                source = self.memory.vectors + k * self.memory.length
                for w in range(length):
                    secants[k * length + w] = source[sources[w]] if sources[w] >= 0 else 0
        self.buffer = buffer
        self.memory.vectors = secants
        self.memory.length = length
        self.memory.n_unmeasured = self.memory.capacity
        self.here.x, self.here.gradient = vectors, vectors + length
        self.trial.x, self.trial.gradient = vectors + 2 * length, vectors + 3 * length
        self.ridge, self.lasso = vectors + 4 * length, vectors + 5 * length
        self.scale, self.slope = vectors + 6 * length, vectors + 7 * length
        self.mask, self.direction = vectors + 8 * length, vectors + 9 * length
        self.spare = vectors + (N_VECTORS - 1) * length
        self.size = size
        self.positions = positions.base

    def forget(self):
        self.memory.count = 0

    @property
    def loss(self):
        """Without any penalty."""
        return self.here.loss

    @property
    def objective(self):
        return self.here.loss + self.here.penalty

    @property
    def weights(self):
        cdef double[::1] weights = np.empty(self.size)
        memcpy(&weights[0], self.here.x, self.size * sizeof(double))
        return weights.base

    def start(self, const double[::1] theta, double loss, const double[::1] gradient,
              const double[::1] ridge, const double[::1] lasso, const double[::1] scale):
        """Take the working set's part of these vectors. `gradient` is that of the loss alone."""
        cdef const Py_ssize_t[::1] positions = self.positions
        cdef Py_ssize_t w, at
        for w in range(self.size):
            at = positions[w]
            self.here.x[w] = theta[at]
            self.here.gradient[w] = gradient[at]
            self.ridge[w] = ridge[at]
            self.lasso[w] = lasso[at]
            self.scale[w] = scale[at]
        self.here.loss = loss
        self.penalise(&self.here)
        self.is_stuck = False

    def evaluate(self, Loss function):
        """Replace the loss and the gradient that `start` was given by those of this function."""
        with nogil:
            self.evaluate_at(function, &self.here)
            self.assess()

    def advance(self, Loss function, double tol, Py_ssize_t max_steps, double rounding):
        """Step until no violation is above `tol`. Return the objective after each step.

        Objectives that differ by `rounding` or less are too close to tell.
        """
        cdef double[::1] trace = np.empty(max_steps)
        cdef Py_ssize_t n_steps = 0
        with nogil:
            while self.assess() > tol and n_steps < max_steps and not self.is_stuck:
                self.find_direction(function)
                if self.search(function, rounding):
                    trace[n_steps] = self.here.loss + self.here.penalty
                    n_steps += 1
                else:  # The secants misled us. The residuals must again be those of this point.
                    self.is_stuck = self.memory.count == 0
                    self.memory.count = 0
                    self.evaluate_at(function, &self.here)
        return trace.base[:n_steps].tolist()

    cdef int evaluate_at(self, Loss function, Point* point) except -1 nogil:
        point.loss = function.evaluate(point.x, point.gradient)
        self.penalise(point)
        return 0

    cdef void penalise(self, Point* point) noexcept nogil:
        """Set a point's penalty, and add the ridge to its gradient."""
        cdef Py_ssize_t w
        cdef lanes x, pull, penalty = splat(0)
        for w from 0 <= w < self.memory.length by LANES:
            x = load(point.x + w)
            pull = load(self.ridge + w) * x
            store(point.gradient + w, load(point.gradient + w) + pull)
            penalty += vabs(x) * load(self.lasso + w) + 0.5 * pull * x
        point.penalty = total(penalty)

    cdef double assess(self) noexcept nogil:
        """Find the steepest slope and the moving weights, and return the largest violation."""
        cdef Py_ssize_t w
        cdef lanes x, gradient, lasso, slope, mask, zero = splat(0), one = splat(1)
        cdef lanes worst = zero, n_changed = zero
        for w from 0 <= w < self.memory.length by LANES:
            x = load(self.here.x + w)
            gradient = load(self.here.gradient + w)
            lasso = load(self.lasso + w)
            slope = gradient + by_sign(x, lasso, -lasso, vmin(vmax(-gradient, -lasso), lasso))
            mask = if_above(vabs(x) + vabs(slope), zero, one, if_above(lasso, zero, zero, one))
            n_changed += vabs(mask - load(self.mask + w))
            store(self.slope + w, slope)
            store(self.mask + w, mask)
            worst = vmax(vabs(slope) * load(self.scale + w), worst)
        if total(n_changed):
            self.memory.n_unmeasured = self.memory.capacity
        self.violation = largest(worst)
        return self.violation

    cdef void set_masked(self, double* out, double factor, const double* vector) noexcept nogil:
        cdef Py_ssize_t w
        for w from 0 <= w < self.memory.length by LANES:
            store(out + w, factor * load(self.mask + w) * load(vector + w))

    cdef int find_direction(self, Loss function) except -1 nogil:
        cdef Py_ssize_t latest
        cdef const double* change
        cdef double curvature, factor = 1
        self.set_masked(self.direction, -1, self.slope)
        latest = first_loop(&self.memory, self.mask, self.direction)
        function.precondition(self.direction, self.ridge)
        if latest >= 0:  # The latest secant tells the size of the preconditioner.
            change = change_in(&self.memory, latest)
            self.set_masked(self.spare, 1, change)
            function.precondition(self.spare, self.ridge)
            self.set_masked(self.spare, 1, self.spare)
            curvature = inner(change, self.spare, self.memory.length)
            factor = 1 / (self.memory.rhos[latest] * curvature)
        self.set_masked(self.direction, factor, self.direction)
        second_loop(&self.memory, self.mask, self.direction)
        return 0

    cdef double place_trial(self, double length) noexcept nogil:
        """Step this far within the orthant, and return the change that the slope predicts."""
        cdef Py_ssize_t w
        cdef lanes x, slope, moved, rising, falling, kept, zero = splat(0), predicted = zero
        for w from 0 <= w < self.memory.length by LANES:
            x = load(self.here.x + w)
            slope = load(self.slope + w)
            moved = x + length * load(self.direction + w)
            rising = vmax(moved, zero)
            falling = vmin(moved, zero)
            kept = by_sign(x, rising, falling, by_sign(slope, falling, rising, zero))
            moved = if_above(load(self.lasso + w), zero, kept, moved)
            store(self.trial.x + w, moved)
            predicted += slope * (moved - x)
        return total(predicted)

    cdef int search(self, Loss function, double rounding) except -1 nogil:
        """Backtrack until the objective falls enough, and move there. Return false if none does."""
        cdef Py_ssize_t w, n_trials = TRIALS_WITHOUT_SECANTS
        cdef double change, predicted, length
        cdef lanes reach = splat(LONGEST_STEP)
        if self.memory.count:
            n_trials = TRIALS_WITH_SECANTS
        for w from 0 <= w < self.memory.length by LANES:
            reach = vmax(vabs(load(self.direction + w)), reach)
        length = LONGEST_STEP / largest(reach)
        for _ in range(n_trials):
            predicted = self.place_trial(length)
            length *= SHRINK
            if not predicted < 0:  # Clipping has turned the step uphill.
                continue
            self.evaluate_at(function, &self.trial)
            change = (self.trial.loss + self.trial.penalty) - (self.here.loss + self.here.penalty)
            if fabs(change) <= rounding:  # The values are too close, so integrate the slope.
                change = predicted
                for w in range(self.size):
                    change += (self.trial.x[w] - self.here.x[w]) * (
                        self.trial.gradient[w] - self.here.gradient[w]) / 2
            if change <= sufficient_decrease * predicted:
                self.accept_trial()
                return True
        return False

    cdef void accept_trial(self) noexcept nogil:
        cdef Py_ssize_t w
        cdef Secants* memory = &self.memory
        memory.latest = (memory.latest + 1) % memory.capacity if memory.count else 0
        memory.count = min(memory.count + 1, memory.capacity)
        memory.n_unmeasured += 1
        cdef double* step = step_in(memory, memory.latest)
        cdef double* change = change_in(memory, memory.latest)
        for w from 0 <= w < memory.length by LANES:
            store(step + w, load(self.trial.x + w) - load(self.here.x + w))
            store(change + w, load(self.trial.gradient + w) - load(self.here.gradient + w))
        self.here, self.trial = self.trial, self.here
