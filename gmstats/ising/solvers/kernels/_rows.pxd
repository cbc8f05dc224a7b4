# The logistic regressions of a tile of nodes at once, one node a lane.
# Row i of the data X is ones[starts[i]:starts[i + 1]]: the list of its ones, in rising order, and
# last the intercept, which is predictor p.

from libc.math cimport fabs

from gmstats.support.simd._lanes cimport LANES, lanes, load, splat, store, vexp, vmax, vmin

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
    LARGEST_LOG_ODDS = 340  # The square of such odds does not overflow.


cdef struct Coefficients:
    double* cells  # predictors by nodes
    # Odds are a product of exp(coef) over a row's ones, which saves an exponential for each row.
    # The cells hold those factors, unless a product might overflow. Then they hold coef.
    bint are_factors


cdef inline Coefficients load_tile(const double[:, ::1] coef, Py_ssize_t first,
                                   double* cells) noexcept nogil:
    """Lay out the coefficients of the nodes from `first`; lanes past the last node get zeros."""
    cdef Py_ssize_t k, t
    cdef double size, largest_size = 0
    for k in range(TILE):
        size = 0
        for t in range(coef.shape[1]):
            cells[t * TILE + k] = coef[first + k, t] if first + k < coef.shape[0] else 0
            size += fabs(cells[t * TILE + k])
        largest_size = max(largest_size, size)
    if largest_size > LARGEST_LOG_ODDS:
        return Coefficients(cells, False)
    for k from 0 <= k < coef.shape[1] * TILE by LANES:
        store(cells + k, vexp(load(cells + k)))
    return Coefficients(cells, True)


cdef inline void combine_rows(const long long* starts, const int* ones, Py_ssize_t n_rows,
                              const double* cells, bint multiplies, double* out) noexcept nogil:
    """out = X[:n_rows] @ cells, or the same with products in place of sums."""
    cdef Py_ssize_t a, i, r
    cdef lanes row[REGISTERS]
    cdef lanes term
    for i in range(n_rows):
        for r in range(REGISTERS):
            row[r] = splat(1 if multiplies else 0)
        for a in range(starts[i], starts[i + 1]):
            for r in range(REGISTERS):
                term = load(cells + <Py_ssize_t>ones[a] * TILE + r * LANES)
                row[r] = row[r] * term if multiplies else row[r] + term
        for r in range(REGISTERS):
            store(out + i * TILE + r * LANES, row[r])


cdef inline void find_odds(const long long* starts, const int* ones, Py_ssize_t n_rows,
                           Coefficients coef, double* odds) noexcept nogil:
    """odds = exp(X[:n_rows] @ coef), with the log odds clipped to LARGEST_LOG_ODDS."""
    cdef Py_ssize_t k
    cdef lanes log_odds
    if coef.are_factors:
        combine_rows(starts, ones, n_rows, coef.cells, True, odds)
        return
    combine_rows(starts, ones, n_rows, coef.cells, False, odds)
    for k from 0 <= k < n_rows * TILE by LANES:
        log_odds = vmin(vmax(load(odds + k), splat(-LARGEST_LOG_ODDS)), splat(LARGEST_LOG_ODDS))
        store(odds + k, vexp(log_odds))
