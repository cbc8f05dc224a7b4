"""Sweeps of block coordinate descent over one block, in batches that Python can interrupt."""

from libc.stdlib cimport calloc, free

from gmstats.support.simd._lanes cimport aligned, padded, real
from gmstats.gaussian.solvers.kernels._coefficients cimport (
    Entry, Support, fetch, list_edges, pack, pivot, reserve, unpack,
)
from gmstats.gaussian.solvers.kernels._lasso cimport Lasso, place_in_scratch, scratch_size
from gmstats.gaussian.solvers.kernels._sweep cimport (
    Sweep, aim_at, begin, end_sweep, leave_column, update_column,
)

import numpy as np

cdef enum:
    WORK_BETWEEN_CHECKS = 200_000_000  # operations between two chances for Ctrl-C
    CACHE_LINE = 64  # bytes
    FLOATS_IN_LINE = 16
    ALIASING_FROM = 64  # variables
    # In a large block a few slow columns set the number of sweeps, so the others may rest.
    RESTING_FROM = 600  # variables

cdef double RESTING_SHARE = 0.3  # a column rests once its update is below this share of the target


cdef Py_ssize_t row_stride(Py_ssize_t p) noexcept:
    """Return an odd number of cache lines, so that a column's entries do not evict each other."""
    if p < ALIASING_FROM:
        return padded(p)
    return ((p + FLOATS_IN_LINE - 1) // FLOATS_IN_LINE | 1) * FLOATS_IN_LINE


cdef class Descent:
    """Sweeps over the columns of W. L has one row if all of its rows are alike."""

    cdef const double[:, ::1] S, L
    cdef object storage
    cdef double[::1] scratch
    cdef double[::1] moved
    cdef char* W
    cdef Support* supports
    cdef Lasso lasso
    cdef Sweep at
    cdef bint is_single, is_careful
    cdef readonly bint has_failed

    def __init__(self, const double[:, ::1] S, const double[:, ::1] L, T, *,
                 double change, bint is_single, bint is_careful):
        """Start from the Precision T and a W that the caller puts in `matrix`, off by `change`.

        A careful descent solves each lasso tightly and never overshoots.
        """
        cdef Py_ssize_t e, p = S.shape[0]
        cdef const long long[::1] rows = T.rows
        cdef const long long[::1] columns = T.columns
        cdef const double[::1] values = T.values
        cdef const double[::1] diagonal = T.diagonal
        cdef Py_ssize_t stride = row_stride(p)
        cdef Py_ssize_t width = sizeof(float) if is_single else sizeof(double)
        cdef Py_ssize_t n_rows = p + 2  # W, a spare column and one column's coefficients
        cdef unsigned char[::1] memory = np.zeros(n_rows * stride * width + CACHE_LINE, np.uint8)
        self.S = S
        self.L = L
        self.at.p = p
        self.at.stride = stride
        self.is_single = is_single
        self.is_careful = is_careful
        begin(&self.at, change, is_careful)
        self.moved = np.full(p, np.inf)
        if is_single and p >= RESTING_FROM:
            self.at.moved = &self.moved[0]
        self.W = <char*>aligned(<double*>&memory[0])
        self.storage = np.ndarray((n_rows, stride), "f" if is_single else "d", memory.base,
                                  self.W - <char*>&memory[0])
        self.supports = <Support*>calloc(p, sizeof(Support))
        if self.supports == NULL:
            raise MemoryError
        for e in range(values.shape[0]):
            self.add_coefficient(rows[e], columns[e], -values[e] / diagonal[rows[e]])
            self.add_coefficient(columns[e], rows[e], -values[e] / diagonal[columns[e]])
        self.scratch = np.empty(scratch_size(p))
        place_in_scratch(&self.lasso, &self.scratch[0], p)

    def __dealloc__(self):
        cdef Py_ssize_t j
        for j in range(self.at.p if self.supports != NULL else 0):
            free(self.supports[j].entries)
        free(self.supports)

    cdef inline int add_coefficient(self, Py_ssize_t j, Py_ssize_t i, double value) except -1:
        cdef Support* support = &self.supports[j]
        if not reserve(support, support.size + 1):
            raise MemoryError
        support.entries[support.size] = Entry(i, value)
        support.size += 1
        return 0

    def advance(self, double target, Py_ssize_t max_sweeps):
        """Sweep until the change is at most `target`. Return False if it only paused."""
        cdef Sweep* at = &self.at
        cdef bint is_resting, is_done = False
        at.work = 0
        with nogil:
            while not is_done and at.work < WORK_BETWEEN_CHECKS:
                self.aim(at.j)
                is_resting = at.moved != NULL and at.moved[at.j] <= RESTING_SHARE * target
                if self.is_single:
                    is_done = not (is_resting or update(self, <float*>self.W))
                    leave_column(at, <float*>self.W)
                else:
                    is_done = not update(self, <double*>self.W)
                    leave_column(at, <double*>self.W)
                self.has_failed = is_done
                if at.j == 0 and not is_done:
                    end_sweep(at, not self.is_careful)
                    is_done = at.last_change <= target or at.n_sweeps >= max_sweeps
        return is_done

    cdef inline void aim(self, Py_ssize_t j) noexcept nogil:
        aim_at(&self.at, j, &self.S[j, 0], &self.L[j % self.L.shape[0], 0],
               2e-7 if self.is_single else 1e-15)

    @property
    def change(self):
        """The largest change in W over the last sweep."""
        return self.at.last_change

    @property
    def n_sweeps(self):
        return self.at.n_sweeps

    def probe(self, const long long[::1] columns):
        """Update just these columns and count their non-zero coefficients. This spoils W."""
        cdef Sweep* at = &self.at
        cdef Py_ssize_t c, count = 0
        assert self.is_single
        with nogil:
            for c in range(columns.shape[0]):
                self.aim(columns[c])
                at.first = at.j
                update(self, <float*>self.W)
                count += self.supports[at.j].size
        return count

    @property
    def matrix(self):
        """A view of W, which may be changed between sweeps."""
        return self.storage[:self.at.p, :self.at.p]

    def covariance(self):
        return self.matrix.astype(float)

    def extrapolate(self, float[:, ::1] earlier, float share):
        """Move W on by this share of its change from `earlier`, and leave the old W there."""
        cdef Py_ssize_t i, j
        cdef float* row
        cdef float* before
        cdef float entry
        assert self.is_single
        with nogil:
            for i in range(self.at.p):
                row = <float*>self.W + i * self.at.stride
                before = &earlier[i, 0]
                for j in range(self.at.p):
                    entry = row[j]
                    row[j] = entry + share * (entry - before[j])
                    before[j] = entry

    def relax_by(self, double relaxation):
        """Set the factor of over-relaxation for the next sweep."""
        self.at.relaxation = relaxation

    def precision(self):
        """Return the rows, columns, values and diagonal of the precision, after a whole sweep."""
        cdef Py_ssize_t j, n = 0, p = self.at.p, stride = self.at.stride
        cdef double[::1] diagonal = np.empty(p)
        for j in range(p):
            n += self.supports[j].size
            if self.is_single:
                diagonal[j] = pivot(&self.supports[j], <float*>self.W + j * stride, j)
            else:
                diagonal[j] = pivot(&self.supports[j], <double*>self.W + j * stride, j)
        cdef long long[::1] rows = np.empty(n + 1, np.int64)
        cdef long long[::1] columns = np.empty(n + 1, np.int64)
        cdef double[::1] values = np.empty(n + 1)
        with nogil:
            n = list_edges(self.supports, p, &diagonal[0], &rows[0], &columns[0], &values[0])
        return rows.base[:n].copy(), columns.base[:n].copy(), values.base[:n].copy(), diagonal.base


cdef bint update(Descent descent, real* W) except -1 nogil:
    """Update the column in hand. Return false if W is not definite."""
    cdef Sweep* at = &descent.at
    cdef Support* support = &descent.supports[at.j]
    cdef real* b = W + (at.p + 1) * at.stride
    unpack(support, b)
    fetch(&descent.supports[(at.j + 1) % at.p])
    cdef bint is_definite = update_column(at, &descent.lasso, W, b)
    if not reserve(support, descent.lasso.size):
        raise MemoryError
    pack(support, &descent.lasso, b)
    return is_definite
