"""Each node's Hessian on its working set, and the penalised Newton step that they give.

A Hessian only steers the step, so it is summed in single precision. Each is centred: its intercept
is replaced by one that absorbs the predictors' weighted means, and so decouples from them.
"""

from libc.math cimport fabs, sqrtf
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport ssyrk

from gmstats.support.simd._lanes cimport (
    LANES, aligned, dot, lanes, load, padded, splat, store, store_single, vabs, vexp, vmin,
)
from gmstats.support.simd._shuffle cimport draw_next
from gmstats.support.simd._threshold cimport soft_threshold
from gmstats.ising.solvers.kernels._rows cimport RUN, TILE, add_tile, predict_rows, transpose_tile

import numpy as np

cdef enum:
    ROWS_IN_A_BLOCK = 256
    WORK_IN_A_STEP = 400_000_000


cdef inline void find_variances(const long long* starts, const int* ones, const double* weights,
                                Py_ssize_t n_rows, const double* tile, float* out) noexcept nogil:
    """For at most RUN rows, weight * p (1 - p) of each node."""
    cdef Py_ssize_t k
    cdef double etas[32 * 16]
    cdef lanes small
    predict_rows(starts, ones, n_rows, tile, etas)
    for k from 0 <= k < n_rows * TILE by LANES:
        small = vexp(-vmin(vabs(load(etas + k)), splat(50)))  # no subnormal singles
        store_single(out + k, weights[k // TILE] * small / ((1.0 + small) * (1.0 + small)))


cdef class Hessians:
    """`working` marks each node's predictors; its last column, the intercept, must be set.

    A variable is one coefficient, or under `is_symmetric` the two that are an edge's coupling.
    """

    cdef Py_ssize_t n_nodes
    cdef bint is_symmetric
    cdef long long[::1] slot_at, block_at, counts  # slots are padded to whole registers
    cdef long long[::1] members
    cdef double[::1] blocks, means
    cdef long long[:, ::1] variables  # node, predictor, slot, and the mirror slot or -1

    def __init__(self, const unsigned char[:, ::1] working, bint is_symmetric):
        cdef Py_ssize_t s, t, slot, n = 0, width = working.shape[1]
        self.n_nodes, self.is_symmetric = working.shape[0], is_symmetric
        self.counts = np.count_nonzero(working, axis=1).astype(np.int64)
        self.slot_at, self.block_at = np.zeros((2, self.n_nodes + 1), np.int64)
        for s in range(self.n_nodes):
            self.slot_at[s + 1] = self.slot_at[s] + padded(self.counts[s])
            self.block_at[s + 1] = self.block_at[s] + padded(self.counts[s]) * self.counts[s]
        self.members = np.zeros(self.slot_at[self.n_nodes], np.int64)
        self.means = np.zeros(self.slot_at[self.n_nodes])
        self.blocks = np.zeros(self.block_at[self.n_nodes] + 8)
        cdef long long[:, ::1] found = np.empty((self.slot_at[self.n_nodes], 4), np.int64)
        cdef long long[::1] mirror = self.slot_at.copy()
        for s in range(self.n_nodes):
            slot = self.slot_at[s]
            for t in range(width):
                if not working[s, t]:
                    continue
                self.members[slot] = t
                if not is_symmetric or t > s:
                    found[n, 0], found[n, 1], found[n, 2], found[n, 3] = s, t, slot, -1
                    if is_symmetric and t < width - 1:
                        found[n, 3] = mirror[t]
                        mirror[t] += 1
                    n += 1
                slot += 1
        self.variables = found[:n]

    cdef inline double* row(self, Py_ssize_t node, Py_ssize_t slot) noexcept nogil:
        return (aligned(&self.blocks[0]) + self.block_at[node]
                + (slot - self.slot_at[node]) * (self.slot_at[node + 1] - self.slot_at[node]))

    def fill(self, const long long[::1] starts, const int[::1] ones, const double[::1] weights,
             const double[:, ::1] coef, Py_ssize_t first, double scale):
        """Form the Hessians of the tile of nodes from `first`, in whichever way is cheaper."""
        cdef Py_ssize_t a, i, s, own, n_used = 0, n = weights.shape[0], width = coef.shape[1]
        cdef Py_ssize_t last = min(first + TILE, self.n_nodes)
        cdef double[::1] memory = np.zeros(width * TILE + 8)
        cdef double* tile = aligned(&memory[0])
        cdef int[::1] place = np.full(width, -1, np.intc)  # among the predictors that any node uses
        cdef double by_pairs = 0, by_products = 0
        with nogil:
            transpose_tile(coef, first, tile)
            for s in range(first, last):
                by_products += n * self.counts[s] * (1 + self.counts[s] / 24.0)
                for a in range(self.counts[s]):
                    place[self.members[self.slot_at[s] + a]] = 0
            for a in range(width):
                if place[a] == 0:
                    place[a] = n_used
                    n_used += 1
            for i in range(0, n, 16):
                own = 0
                for a in range(starts[i], starts[i + 1]):
                    own += place[ones[a]] >= 0
                by_pairs += 16 * own * own * (1.5 if n_used < 170 else 5)
        if by_pairs + 8.0 * n_used * n_used < by_products:
            self.sum_pairs(starts, ones, weights, tile, place, n_used, first, last)
        else:
            self.multiply_blocks(starts, ones, weights, tile, place, n_used, first, last)
        with nogil:
            for s in range(first, last):
                self.centre(s, scale)

    cdef sum_pairs(self, const long long[::1] starts, const int[::1] ones,
                   const double[::1] weights, const double* tile, const int[::1] place,
                   Py_ssize_t n_used, Py_ssize_t first, Py_ssize_t last):
        """For sparse rows: add the tile's variances to the cell of every pair of ones."""
        cdef Py_ssize_t a, b, i, k, s, n_own, u
        cdef float[::1] memory = np.zeros((n_used * (n_used + 1) // 2 + 1) * TILE, np.float32)
        cdef float* sums = <float*>aligned(<double*>&memory[0])
        cdef Py_ssize_t[::1] own_memory = np.empty(n_used + 1, np.intp)
        cdef Py_ssize_t* own = &own_memory[0]
        cdef float variances[32 * 16]
        cdef float terms[16]
        cdef float* cells
        cdef const long long* members
        with nogil:
            for i in range(weights.shape[0]):
                if i % RUN == 0:
                    k = min(<Py_ssize_t>RUN, weights.shape[0] - i)
                    find_variances(&starts[i], &ones[0], &weights[i], k, tile, variances)
                memcpy(terms, variances + i % RUN * TILE, sizeof(terms))
                n_own = 0
                for a in range(starts[i], starts[i + 1]):
                    own[n_own] = place[ones[a]]
                    n_own += own[n_own] >= 0
                for a in range(n_own):
                    cells = sums + own[a] * (own[a] + 1) // 2 * TILE
                    for b in range(a + 1):
                        add_tile(cells + own[b] * TILE, terms)
            for s in range(first, last):
                members = &self.members[self.slot_at[s]]
                for a in range(self.counts[s]):
                    u = place[members[a]]
                    cells = sums + u * (u + 1) // 2 * TILE + s - first
                    for b in range(a + 1):
                        self.row(s, self.slot_at[s] + a)[b] = cells[place[members[b]] * TILE]

    cdef multiply_blocks(self, const long long[::1] starts, const int[::1] ones,
                         const double[::1] weights, const double* tile, const int[::1] place,
                         Py_ssize_t n_used, Py_ssize_t first, Py_ssize_t last):
        """For dense rows: Z = X[block, members] * sqrt(variance); H += Z.T @ Z"""
        cdef Py_ssize_t a, b, i, k, s, begin, most = np.max(self.counts[first:last])
        cdef float[:, ::1] X = np.empty((n_used + 1, ROWS_IN_A_BLOCK), np.float32)
        cdef float[:, ::1] Z = np.empty((most, ROWS_IN_A_BLOCK), np.float32)
        cdef float[:, ::1] roots = np.empty((TILE, ROWS_IN_A_BLOCK), np.float32)
        cdef float[::1] part = np.empty(most * most, np.float32)
        cdef float variances[32 * 16]
        cdef float one = 1, zero = 0
        cdef int m, n_rows, stride = ROWS_IN_A_BLOCK
        cdef const float* column
        cdef double* row
        with nogil:
            for begin from 0 <= begin < weights.shape[0] by ROWS_IN_A_BLOCK:
                n_rows = min(<Py_ssize_t>ROWS_IN_A_BLOCK, weights.shape[0] - begin)
                memset(&X[0, 0], 0, n_used * ROWS_IN_A_BLOCK * sizeof(float))
                for i in range(begin, begin + n_rows):
                    if i % RUN == 0:
                        k = min(<Py_ssize_t>RUN, weights.shape[0] - i)
                        find_variances(&starts[i], &ones[0], &weights[i], k, tile, variances)
                        for a in range(k * TILE):
                            variances[a] = sqrtf(variances[a])
                    for k in range(TILE):
                        roots[k, i - begin] = variances[i % RUN * TILE + k]
                    for a in range(starts[i], starts[i + 1]):
                        X[place[ones[a]] if place[ones[a]] >= 0 else n_used, i - begin] = 1
                for s in range(first, last):
                    m = self.counts[s]
                    for a in range(m):
                        column = &X[place[self.members[self.slot_at[s] + a]], 0]
                        for i in range(n_rows):
                            Z[a, i] = column[i] * roots[s - first, i]
                    ssyrk("U", "T", &m, &n_rows, &one, &Z[0, 0], &stride, &zero, &part[0], &m)
                    for a in range(m):
                        row = self.row(s, self.slot_at[s] + a)
                        for b in range(a + 1):
                            row[b] += part[a * m + b]

    cdef void centre(self, Py_ssize_t s, double scale) noexcept nogil:
        """From the lower triangle of sums to the whole centred Hessian, slightly damped."""
        cdef Py_ssize_t a, b, m = self.counts[s] - 1, at = self.slot_at[s]
        cdef double* sums = self.row(s, at + m)
        cdef double* means = &self.means[at]
        cdef double* row
        cdef double total = sums[m] + 1e-14 / scale
        for a in range(m):
            means[a] = sums[a] / total
            row = self.row(s, at + a)
            row[a] = row[a] * (1 + 2e-6) + 1e-14 / scale
            for b in range(a + 1):
                row[b] = self.row(s, at + b)[a] = scale * (row[b] - sums[b] * means[a])
        memset(sums, 0, m * sizeof(double))
        sums[m] = scale * total

    def convert(self, double[::1] values, double sign, bint is_gradient):
        """Take a step (sign 1) or a gradient (sign -1) to the centred variables; or, with the
        opposite sign, back. `values` holds one number for each variable."""
        cdef Py_ssize_t v, side, node
        cdef long long[::1] intercept = np.empty(self.n_nodes, np.int64)
        cdef const long long* variable
        cdef double mean
        for v in range(self.variables.shape[0]):
            intercept[self.variables[v, 0]] = v  # each node's last variable
        for v in range(self.variables.shape[0]):
            variable = &self.variables[v, 0]
            for side in range(1 + (variable[3] >= 0)):
                node, mean = variable[side], sign * self.means[variable[2 + side]]
                if is_gradient:
                    values[v] += mean * values[intercept[node]]
                else:
                    values[intercept[node]] += mean * values[v]

    cdef inline void add_column(self, const long long* variable, double amount,
                                double* slopes) noexcept nogil:
        cdef Py_ssize_t i, side, node
        cdef const double* row
        cdef double* own
        for side in range(1 + (variable[3] >= 0)):
            node = variable[side]
            row, own = self.row(node, variable[2 + side]), slopes + self.slot_at[node]
            for i from 0 <= i < self.slot_at[node + 1] - self.slot_at[node] by LANES:
                store(own + i, load(own + i) + amount * load(row + i))

    def product(self, const double[::1] direction):
        """The Hessian in the centred variables, times a direction."""
        cdef Py_ssize_t v, n = direction.shape[0]
        cdef double[::1] slopes = np.zeros(self.slot_at[self.n_nodes] + 1), result = np.empty(n)
        for v in range(n):
            self.add_column(&self.variables[v, 0], direction[v], &slopes[0])
        for v in range(n):
            result[v] = slopes[self.variables[v, 2]]
            result[v] += slopes[self.variables[v, 3]] if self.variables[v, 3] >= 0 else 0
        return result.base

    def descend(self, double[::1] x, const double[::1] gradient, const double[::1] penalty,
                double tolerance, const double[:, ::1] vectors, const double[::1] signs):
        """Move x to the minimum of the quadratic model plus penalty @ |x|, by coordinate descent.

        The model's matrix is the centred Hessian plus vectors @ diag(signs) @ vectors.T, where
        only a symmetric one may have vectors.
        """
        cdef Py_ssize_t k, v, left, side, node, n = x.shape[0], rank = signs.shape[0]
        cdef Py_ssize_t last, first = 0, work = self.blocks.shape[0] + (100 + 4 * rank) * n
        cdef Py_ssize_t most = min(5 + WORK_IN_A_STEP // work, 2000)
        cdef double[::1] memory = np.zeros(self.slot_at[self.n_nodes] + 16)
        cdef double* slopes = aligned(&memory[0])
        cdef double[::1] curvature = np.zeros(n), loadings = np.zeros(rank + 1)
        cdef Py_ssize_t[::1] order = np.arange(n, dtype=np.intp)
        cdef unsigned long long random = 0
        cdef const long long* variable
        cdef double slope, new, move, worst
        with nogil:
            for v in range(n):
                variable = &self.variables[v, 0]
                for side in range(1 + (variable[3] >= 0)):
                    node, k = variable[side], variable[2 + side]
                    curvature[v] += self.row(node, k)[k - self.slot_at[node]]
                for k in range(rank):
                    curvature[v] += signs[k] * vectors[v, k] * vectors[v, k]
                curvature[v] = max(curvature[v], 1e-15)
            while first < n:  # nodes that share no variable go one by one, and stay in the cache
                last = n if self.is_symmetric else first + self.counts[self.variables[first, 0]]
                for _ in range(most):
                    worst = 0
                    for left in range(last - first, 0, -1):
                        v = draw_next(&order[first], left, &random)
                        variable = &self.variables[v, 0]
                        slope = gradient[v] + slopes[variable[2]]
                        if variable[3] >= 0:
                            slope += slopes[variable[3]]
                        if rank:
                            slope += dot(&vectors[v, 0], &loadings[0], rank)
                        new = soft_threshold(x[v] - slope / curvature[v], penalty[v] / curvature[v])
                        move, x[v] = new - x[v], new
                        if move != 0:
                            worst = max(worst, fabs(move) * curvature[v])
                            self.add_column(variable, move, slopes)
                            for k in range(rank):
                                loadings[k] += move * signs[k] * vectors[v, k]
                    if worst <= tolerance:
                        break
                first = last
