# The logistic regressions of TILE nodes at once, one node a lane.
# A row of the data is the list of its ones, and last the intercept, which is predictor p.

from gmstats.core._lanes cimport LANES, lanes, load, splat

cdef extern from *:
    """
    #define TILE 16
    #define REGISTERS (TILE / LANES)
    """
    enum: TILE
    enum: REGISTERS


cdef inline void transpose_tile(const double[:, ::1] coef, Py_ssize_t first,
                                double* tile) noexcept nogil:
    """tile[t, k] = coef[first + k, t]; lanes past the last node are left as they are."""
    cdef Py_ssize_t k, t
    for k in range(min(<Py_ssize_t>TILE, coef.shape[0] - first)):
        for t in range(coef.shape[1]):
            tile[t * TILE + k] = coef[first + k, t]


cdef inline void predict_row(const int* ones, Py_ssize_t n_ones, const double* tile,
                             lanes* eta) noexcept nogil:
    cdef Py_ssize_t a, r
    for r in range(REGISTERS):
        eta[r] = splat(0)
    for a in range(n_ones):
        for r in range(REGISTERS):
            eta[r] += load(tile + ones[a] * TILE + r * LANES)
