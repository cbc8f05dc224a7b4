"""Each node's Hessian on its working set, and the penalised Newton step that they give.

Each Hessian is centred: its intercept is replaced by one that absorbs the predictors' weighted
means, and so decouples from them. A slot is one predictor of one node; a node's slots are padded
to whole registers.
"""

from libc.math cimport fabs
from libc.string cimport memset

from gmstats.ising.solvers.kernels._cross_products cimport (
    Tile, block_memory, is_cheaper_by_pairs, multiply_blocks, sum_pairs, triangle,
)
from gmstats.ising.solvers.kernels._rows cimport TILE, load_tile
from gmstats.support.simd._lanes cimport ALIGNMENT, LANES, aligned, dot, load, padded, store
from gmstats.support.simd._shuffle cimport draw_next
from gmstats.support.simd._threshold cimport soft_threshold

import numpy as np

# This share of the diagonal outweighs single precision's rounding, and keeps a Hessian definite.
DAMPING = 2e-6
# This keeps a curvature positive where a node is perfectly predicted.
LEAST_CURVATURE = 1e-14
cdef double damping = DAMPING, least_curvature = LEAST_CURVATURE
cdef double LEAST_CORRECTED_CURVATURE = 1e-15  # corrections can cancel one, to rounding error

cdef enum:
    # A rough step that comes soon is better than an exact one, so the sweeps are limited by their
    # work, in entries of the Hessians. Even the largest model gets a few.
    WORK_IN_A_STEP = 400_000_000
    WORK_OF_A_VARIABLE = 100
    WORK_OF_A_CORRECTION = 4  # for each variable
    FEWEST_SWEEPS = 5
    MOST_SWEEPS = 2000


cdef struct Variable:
    long long n_sides  # 2 for an edge of a symmetric model, and otherwise 1
    long long nodes[2]
    long long slots[2]


cdef Py_ssize_t move_zeros_last(Py_ssize_t* order, Py_ssize_t n, const double* x) noexcept nogil:
    """Put the variables that are not zero first, and return their number."""
    cdef Py_ssize_t k, n_others = 0
    for k in range(n):
        order[k], order[n_others] = order[n_others], order[k]
        n_others += x[order[n_others]] != 0
    return n_others


cdef class Hessians:
    """`working` marks each node's predictors; its last column, the intercept, must be set.

    A variable is one coefficient, or under `is_symmetric` the two that are an edge's coupling.
    Variables are in the order of their first coefficients in `working`.
    """

    cdef Py_ssize_t n_nodes, n_variables
    cdef bint is_symmetric
    cdef long long[::1] sizes, slot_at, block_at, intercept_at  # one entry a node
    cdef long long[::1] members  # each slot's predictor
    cdef double[::1] means  # each slot's predictor's mean, under its node's variances
    cdef double[::1] blocks
    cdef unsigned char[::1] memory_of_variables
    cdef Variable* variables

    def __init__(self, const unsigned char[:, ::1] working, bint is_symmetric):
        cdef Py_ssize_t s, n = working.shape[0]
        self.n_nodes = n
        self.is_symmetric = is_symmetric
        self.sizes = np.count_nonzero(working, axis=1).astype(np.int64)
        self.slot_at, self.block_at, self.intercept_at = np.zeros((3, n + 1), np.int64)
        for s in range(n):
            self.slot_at[s + 1] = self.slot_at[s] + padded(self.sizes[s])
            self.block_at[s + 1] = self.block_at[s] + padded(self.sizes[s]) * self.sizes[s]
        self.members = np.zeros(self.slot_at[n], np.int64)
        self.means = np.zeros(self.slot_at[n])
        self.blocks = np.zeros(self.block_at[n] + ALIGNMENT)
        self.memory_of_variables = np.empty((self.slot_at[n] + 1) * sizeof(Variable), np.uint8)
        self.variables = <Variable*>&self.memory_of_variables[0]
        self.list_variables(working)

    cdef list_variables(self, const unsigned char[:, ::1] working):
        cdef Py_ssize_t s, t, slot, intercept = working.shape[1] - 1
        cdef long long[::1] next_mirror = self.slot_at.copy()  # each node's next earlier predictor
        cdef Variable* variable = self.variables
        for s in range(self.n_nodes):
            slot = self.slot_at[s]
            for t in range(intercept + 1):
                if not working[s, t]:
                    continue
                self.members[slot] = t
                if not self.is_symmetric or t > s:
                    variable.n_sides = 1
                    variable.nodes[0] = s
                    variable.slots[0] = slot
                    if self.is_symmetric and t != intercept:
                        variable.n_sides = 2
                        variable.nodes[1] = t
                        variable.slots[1] = next_mirror[t]
                        next_mirror[t] += 1
                    variable += 1
                slot += 1
            self.intercept_at[s] = variable - self.variables - 1
        self.n_variables = variable - self.variables

    cdef inline double* row(self, Py_ssize_t node, Py_ssize_t slot) noexcept nogil:
        """Return the row of the node's Hessian that belongs to this slot."""
        return (aligned(&self.blocks[0]) + self.block_at[node]
                + (slot - self.slot_at[node]) * (self.slot_at[node + 1] - self.slot_at[node]))

    def fill(self, const long long[::1] starts, const int[::1] ones, const double[::1] counts,
             const double[:, ::1] coef, Py_ssize_t first, double factor):
        """Form the Hessians of the tile of nodes from `first`, times `factor`."""
        cdef Py_ssize_t a, s, width = coef.shape[1]
        cdef double[::1] memory = np.zeros(width * TILE + ALIGNMENT)
        cdef int[::1] places = np.full(width, -1, np.intc)
        cdef bint by_pairs
        cdef Tile tile
        tile.n_rows = counts.shape[0]
        tile.starts = &starts[0]
        tile.ones = &ones[0]
        tile.counts = &counts[0]
        tile.places = &places[0]
        tile.n_nodes = min(<Py_ssize_t>TILE, self.n_nodes - first)
        tile.sizes = &self.sizes[first]
        tile.n_used = 0
        with nogil:
            tile.coef = load_tile(coef, first, aligned(&memory[0]))
            for s in range(tile.n_nodes):
                tile.members[s] = &self.members[self.slot_at[first + s]]
                tile.blocks[s] = self.row(first + s, self.slot_at[first + s])
                for a in range(tile.sizes[s]):
                    places[tile.members[s][a]] = 0
            for a in range(width):
                if places[a] == 0:
                    places[a] = tile.n_used
                    tile.n_used += 1
            by_pairs = is_cheaper_by_pairs(&tile)
        if by_pairs:
            fill_by_pairs(&tile)
        else:
            fill_by_blocks(&tile)
        with nogil:
            for s in range(first, first + tile.n_nodes):
                self.centre(s, factor)

    cdef void centre(self, Py_ssize_t s, double factor) noexcept nogil:
        """Turn the lower triangle of sums into the whole centred Hessian, slightly damped."""
        cdef Py_ssize_t a, b, n_slopes = self.sizes[s] - 1, at = self.slot_at[s]
        cdef double* sums = self.row(s, at + n_slopes)  # the intercept's row
        cdef double* means = &self.means[at]
        cdef double* row
        cdef double floor = least_curvature / factor, total = sums[n_slopes] + floor
        for a in range(n_slopes):
            means[a] = sums[a] / total
            row = self.row(s, at + a)
            row[a] = row[a] * (1 + damping) + floor
            for b in range(a + 1):
                row[b] = self.row(s, at + b)[a] = factor * (row[b] - sums[b] * means[a])
        memset(sums, 0, n_slopes * sizeof(double))
        sums[n_slopes] = factor * total

    def shift_intercepts(self, double[::1] step, double sign):
        """Add sign * means @ slopes to each intercept. That centres a step, and -1 undoes it."""
        cdef Py_ssize_t v, k
        cdef const Variable* variable
        for v in range(self.n_variables):
            variable = &self.variables[v]
            for k in range(variable.n_sides):
                step[self.intercept_at[variable.nodes[k]]] += (
                    sign * self.means[variable.slots[k]] * step[v])

    def centre_gradient(self, double[::1] gradient):
        """Subtract from each slope's gradient its mean times the intercept's."""
        cdef Py_ssize_t v, k
        cdef const Variable* variable
        for v in range(self.n_variables):
            variable = &self.variables[v]
            for k in range(variable.n_sides):
                gradient[v] -= (
                    self.means[variable.slots[k]] * gradient[self.intercept_at[variable.nodes[k]]])

    cdef inline void add_column(self, const Variable* variable, double amount,
                                double* by_slot) noexcept nogil:
        """Add the variable's column of the Hessians, times `amount`, to a number for each slot."""
        cdef Py_ssize_t i, k, node, length
        cdef const double* row
        cdef double* out
        for k in range(variable.n_sides):
            node = variable.nodes[k]
            row = self.row(node, variable.slots[k])
            out = by_slot + self.slot_at[node]
            length = self.slot_at[node + 1] - self.slot_at[node]
            for i from 0 <= i < length by LANES:
                store(out + i, load(out + i) + amount * load(row + i))

    def product(self, const double[::1] direction):
        """Return the centred Hessian times a direction."""
        cdef Py_ssize_t k, v
        cdef double[::1] by_slot = np.zeros(self.slot_at[self.n_nodes] + 1)
        cdef double[::1] result = np.zeros(self.n_variables)
        for v in range(self.n_variables):
            self.add_column(&self.variables[v], direction[v], &by_slot[0])
        for v in range(self.n_variables):
            for k in range(self.variables[v].n_sides):
                result[v] += by_slot[self.variables[v].slots[k]]
        return result.base

    cdef inline double diagonal(self, const Variable* variable) noexcept nogil:
        cdef Py_ssize_t k, node, slot
        cdef double total = 0
        for k in range(variable.n_sides):
            node = variable.nodes[k]
            slot = variable.slots[k]
            total += self.row(node, slot)[slot - self.slot_at[node]]
        return total

    def descend(self, double[::1] x, const double[::1] gradient, const double[::1] penalty,
                double tol, const double[:, ::1] vectors, const double[::1] signs):
        """Move x by the d that minimises gradient @ d + d @ B @ d / 2 + penalty @ |x + d|.

        B is the centred Hessian plus vectors @ diag(signs) @ vectors.T, where only a symmetric
        model may have vectors. Coordinate descent ends when no variable's step times its curvature
        is over `tol`.
        """
        cdef Py_ssize_t k, v, left, last, first = 0, n = self.n_variables, rank = signs.shape[0]
        cdef Py_ssize_t work = (self.blocks.shape[0]
                                + (WORK_OF_A_VARIABLE + WORK_OF_A_CORRECTION * rank) * n)
        cdef Py_ssize_t n_sweeps = min(FEWEST_SWEEPS + WORK_IN_A_STEP // work,
                                       <Py_ssize_t>MOST_SWEEPS)
        cdef double[::1] memory = np.zeros(self.slot_at[self.n_nodes] + ALIGNMENT)
        cdef double* by_slot = aligned(&memory[0])  # the Hessians times d
        cdef double[::1] loadings = np.zeros(rank + 1)  # signs * (d @ vectors)
        cdef double[::1] curvature = np.empty(n)
        cdef double[::1] inverse = np.empty(n)
        cdef Py_ssize_t following, n_moving
        cdef bint is_whole
        cdef Py_ssize_t[::1] order = np.arange(n, dtype=np.intp)
        cdef unsigned long long random = 0
        cdef const Variable* variable
        cdef double slope, new, step, worst
        with nogil:
            for v in range(n):
                curvature[v] = self.diagonal(&self.variables[v])
                for k in range(rank):
                    curvature[v] += signs[k] * vectors[v, k] * vectors[v, k]
                curvature[v] = max(curvature[v], LEAST_CORRECTED_CURVATURE)
                inverse[v] = 1 / curvature[v]
            while first < n:  # nodes that share no variable go one by one, and stay in the cache
                last = n
                if not self.is_symmetric:
                    last = first + self.sizes[self.variables[first].nodes[0]]
                n_moving = last - first
                for _ in range(n_sweeps):
                    worst = 0
                    is_whole = n_moving == last - first
                    following = draw_next(&order[first], n_moving, &random)
                    for left in range(n_moving - 1, -1, -1):
                        v = following  # drawn ahead, so that a wrong guess at a branch costs less
                        if left:
                            following = draw_next(&order[first], left, &random)
                        variable = &self.variables[v]
                        slope = gradient[v] + by_slot[variable.slots[0]]
                        if variable.n_sides == 2:
                            slope += by_slot[variable.slots[1]]
                        if rank:
                            slope += dot(&vectors[v, 0], &loadings[0], rank)
                        new = soft_threshold(x[v] * curvature[v] - slope, penalty[v]) * inverse[v]
                        step = new - x[v]
                        if step != 0:
                            x[v] = new
                            worst = max(worst, fabs(step) * curvature[v])
                            self.add_column(variable, step, by_slot)
                            for k in range(rank):
                                loadings[k] += step * signs[k] * vectors[v, k]
                    if worst <= tol and is_whole:
                        break
                    if worst <= tol:
                        n_moving = last - first
                    elif is_whole:  # Most zeros stay, so they wait until the others have settled.
                        n_moving = max(1, move_zeros_last(&order[first], n_moving, &x[0]))
                first = last


cdef fill_by_pairs(const Tile* tile):
    # One spare tile of singles lets the sums be aligned.
    cdef float[::1] sums = np.zeros((triangle(tile.n_used) + 1) * TILE, np.float32)
    cdef Py_ssize_t[::1] present = np.empty(tile.n_used + 1, np.intp)
    with nogil:
        sum_pairs(tile, <float*>aligned(<double*>&sums[0]), &present[0])


cdef fill_by_blocks(const Tile* tile):
    cdef float[::1] memory = np.zeros(block_memory(tile), np.float32)
    with nogil:
        multiply_blocks(tile, <float*>aligned(<double*>&memory[0]))
