# The logistic regressions of a tile of nodes at once, one node a lane.
# Row i of the data X is ones[starts[i]:starts[i + 1]]: the list of its ones, in rising order, and
# last the intercept, which is predictor p.

from gmstats.support.simd._lanes cimport LANES, lanes, load, splat, store

cdef extern from * nogil:
    """
    #define TILE 16
    #define REGISTERS (TILE / LANES)
    #define RUN 32
    #define CELLS_IN_A_RUN (RUN * TILE)
    static inline void add_tile(float *sums, const float *terms) {
        for (int r = 0; r < TILE / SINGLES; r++)
            ((singles *)sums)[r] += ((const singles *)terms)[r];
    }
    """
    enum: TILE  # nodes; in single precision they fill the widest register
    enum: REGISTERS  # that hold a tile of doubles
    enum: RUN  # rows that pass each stage together, so that their long latencies overlap
    enum: CELLS_IN_A_RUN
    void add_tile(float* sums, const float* terms)  # sums[:TILE] += terms[:TILE]

cdef enum:
    ALIGNMENT = 8  # spare doubles, for `aligned`


cdef inline void transpose_tile(const double[:, ::1] coef, Py_ssize_t first,
                                double* tile) noexcept nogil:
    """tile[t, k] = coef[first + k, t]; lanes past the last node are left as they are."""
    cdef Py_ssize_t k, t
    for k in range(min(<Py_ssize_t>TILE, coef.shape[0] - first)):
        for t in range(coef.shape[1]):
            tile[t * TILE + k] = coef[first + k, t]


cdef inline void predict_rows(const long long* starts, const int* ones, Py_ssize_t n_rows,
                              const double* tile, double* eta) noexcept nogil:
    """eta = X[:n_rows] @ tile"""
    cdef Py_ssize_t a, i, r
    cdef lanes sums[REGISTERS]
    for i in range(n_rows):
        for r in range(REGISTERS):
            sums[r] = splat(0)
        for a in range(starts[i], starts[i + 1]):
            for r in range(REGISTERS):
                sums[r] += load(tile + <Py_ssize_t>ones[a] * TILE + r * LANES)
        for r in range(REGISTERS):
            store(eta + i * TILE + r * LANES, sums[r])
