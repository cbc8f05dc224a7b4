# The lower triangle of X[:, members].T @ diag(counts * p * (1 - p)) @ X[:, members], for each node
# of a tile. It is part of _hessian.pyx. A Hessian only steers a step, so the sums are in single
# precision.

from libc.string cimport memcpy, memset

from gmstats.ising.solvers.kernels._rows cimport (
    CELLS_IN_A_RUN, RUN, TILE, Coefficients, add_tile, find_odds,
)
from gmstats.support.simd._lanes cimport (
    LANES, NO_SINGLES, SINGLES, lanes, load, padded, singles, singles_total, splat, store_single,
    vmax, vmin,
)

cdef enum:
    ROWS_IN_A_BLOCK = 768  # a whole number of runs, whose columns are still in the cache
    BLOCK_STRIDE = ROWS_IN_A_BLOCK + 16  # one cache line more, so columns do not evict each other
    PATCH_HEIGHT = 4  # The sums of a patch take twelve registers, of as few as sixteen.
    PATCH_WIDTH = 3
    # The work of each method is estimated in the time of gathering one entry of a block.
    SAMPLING_STRIDE = 16  # one row in this many tells how sparse the rows are
    PRODUCTS_IN_A_UNIT = 24
    MOST_CACHED_PREDICTORS = 170  # the cells of all their pairs take 1 MB
    WORK_OF_A_CELL = 8  # to clear it, and to read it out


cdef struct Tile:
    Py_ssize_t n_rows
    const long long* starts
    const int* ones
    const double* counts
    Coefficients coef
    Py_ssize_t n_used  # the predictors that any of the nodes uses
    const int* places  # of each predictor among those, or -1
    Py_ssize_t n_nodes
    const long long* sizes  # of each node's working set
    const long long* members[TILE]  # each node's predictors
    double* blocks[TILE]  # each node's result, with rows padded to whole registers


cdef inline void find_variances(const Tile* tile, Py_ssize_t begin, float* out) noexcept nogil:
    """For the run of rows from `begin`, set out = counts * p (1 - p), as rows by nodes."""
    cdef Py_ssize_t k, n_rows = min(<Py_ssize_t>RUN, tile.n_rows - begin)
    cdef const double* counts = tile.counts + begin
    cdef double all_odds[CELLS_IN_A_RUN]
    cdef lanes odds
    find_odds(tile.starts + begin, tile.ones, n_rows, tile.coef, all_odds)
    for k from 0 <= k < n_rows * TILE by LANES:
        # Past these odds a variance is negligible, and soon a slow, subnormal single.
        odds = vmin(vmax(load(all_odds + k), splat(1e-22)), splat(1e22))
        store_single(out + k, counts[k // TILE] * odds / ((1.0 + odds) * (1.0 + odds)))


cdef inline bint is_cheaper_by_pairs(const Tile* tile) noexcept nogil:
    """Return whether `sum_pairs` would do less work than `multiply_blocks`."""
    cdef Py_ssize_t a, i, s, n_ones
    cdef double size, by_blocks = 0, by_pairs = 0
    # Adding to a cell costs far more once the cells have left the cache.
    cdef double work_of_a_pair = 1.5 if tile.n_used < MOST_CACHED_PREDICTORS else 5
    for s in range(tile.n_nodes):
        size = tile.sizes[s]
        by_blocks += tile.n_rows * size * (1 + size / PRODUCTS_IN_A_UNIT)
    for i from 0 <= i < tile.n_rows by SAMPLING_STRIDE:
        n_ones = 0
        for a in range(tile.starts[i], tile.starts[i + 1]):
            n_ones += tile.places[tile.ones[a]] >= 0
        by_pairs += SAMPLING_STRIDE * n_ones * n_ones * work_of_a_pair
    return by_pairs + WORK_OF_A_CELL * tile.n_used * tile.n_used < by_blocks


cdef inline Py_ssize_t triangle(Py_ssize_t n) noexcept nogil:
    """Return the number of cells in the first n rows of a lower triangle."""
    return n * (n + 1) // 2


cdef inline void sum_pairs(const Tile* tile, float* sums, Py_ssize_t* present) noexcept nogil:
    """For sparse rows: add the tile's variances to the cell of every pair of ones.

    `sums` is zeros, a tile for each cell of the triangle. `present` has space for n_used + 1.
    """
    cdef Py_ssize_t a, b, i, s, n_present
    cdef const long long* starts = tile.starts
    cdef const int* ones = tile.ones
    cdef const int* places = tile.places
    cdef float variances[CELLS_IN_A_RUN]
    cdef float terms[TILE]
    cdef float* cells
    cdef double* row
    for i in range(tile.n_rows):
        if i % RUN == 0:
            find_variances(tile, i, variances)
        memcpy(terms, variances + i % RUN * TILE, sizeof(terms))
        n_present = 0
        for a in range(starts[i], starts[i + 1]):  # an unused one is overwritten by the next
            present[n_present] = places[ones[a]]
            n_present += present[n_present] >= 0
        for a in range(n_present):
            cells = sums + triangle(present[a]) * TILE
            for b in range(a + 1):
                add_tile(cells + present[b] * TILE, terms)
    for s in range(tile.n_nodes):
        for a in range(tile.sizes[s]):
            cells = sums + triangle(places[tile.members[s][a]]) * TILE + s
            row = tile.blocks[s] + a * padded(tile.sizes[s])
            for b in range(a + 1):
                row[b] = cells[places[tile.members[s][b]] * TILE]


cdef inline void unpack_block(const Tile* tile, Py_ssize_t begin, Py_ssize_t n_rows, float* X,
                              float* by_node) noexcept nogil:
    """Make a block of rows dense, as predictors by rows, and find its variances likewise."""
    cdef Py_ssize_t a, i, k, place
    cdef float variances[CELLS_IN_A_RUN]
    memset(X, 0, tile.n_used * BLOCK_STRIDE * sizeof(float))
    for i in range(n_rows):
        if i % RUN == 0:
            find_variances(tile, begin + i, variances)
        for k in range(TILE):
            by_node[k * BLOCK_STRIDE + i] = variances[i % RUN * TILE + k]
        for a in range(tile.starts[begin + i], tile.starts[begin + i + 1]):
            place = tile.places[tile.ones[a]]
            X[(place if place >= 0 else tile.n_used) * BLOCK_STRIDE + i] = 1


cdef inline const singles* column_of(const Tile* tile, const float* X, Py_ssize_t s,
                                     Py_ssize_t a) noexcept nogil:
    """Return the column of node s's predictor a; past the last predictor, the last one again."""
    cdef Py_ssize_t member = tile.members[s][min(a, <Py_ssize_t>tile.sizes[s] - 1)]
    return <const singles*>(X + tile.places[member] * BLOCK_STRIDE)


cdef inline void add_patch(const Tile* tile, Py_ssize_t s, Py_ssize_t top, Py_ssize_t left,
                           const float* X, const float* Z, Py_ssize_t length) noexcept nogil:
    """Add to a patch of node s's triangle the products of Z's rows with its predictors."""
    cdef Py_ssize_t a, b, i, size = tile.sizes[s]
    cdef const singles* columns[PATCH_WIDTH]
    cdef singles sums[PATCH_HEIGHT][PATCH_WIDTH]
    for b in range(PATCH_WIDTH):
        columns[b] = column_of(tile, X, s, left + b)
        for a in range(PATCH_HEIGHT):
            sums[a][b] = NO_SINGLES
    for i in range(length):
        for a in range(PATCH_HEIGHT):
            for b in range(PATCH_WIDTH):
                sums[a][b] += (<const singles*>(Z + a * BLOCK_STRIDE))[i] * columns[b][i]
    for a in range(PATCH_HEIGHT):
        for b in range(PATCH_WIDTH):
            if left + b <= top + a < size:
                tile.blocks[s][(top + a) * padded(size) + left + b] += singles_total(sums[a][b])


cdef inline Py_ssize_t block_memory(const Tile* tile) noexcept nogil:
    """Count the floats of `multiply_blocks`: the variances, Z, X and a row for alignment."""
    return (TILE + PATCH_HEIGHT + (tile.n_used + 1) + 1) * BLOCK_STRIDE


cdef inline void multiply_blocks(const Tile* tile, float* memory) noexcept nogil:
    """For dense rows: a block at a time, add (X[members] * variances) @ X[members].T.

    `memory` is `block_memory` zeros. BLAS would spend longer on packing such small matrices than
    on their product.
    """
    cdef Py_ssize_t a, i, s, begin, top, left, n_rows, length
    cdef float* by_node = memory
    cdef float* Z = by_node + TILE * BLOCK_STRIDE
    cdef float* X = Z + PATCH_HEIGHT * BLOCK_STRIDE  # a spare row takes the unused predictors
    cdef const singles* variances
    cdef const singles* column
    for begin from 0 <= begin < tile.n_rows by ROWS_IN_A_BLOCK:
        n_rows = min(<Py_ssize_t>ROWS_IN_A_BLOCK, tile.n_rows - begin)
        length = (n_rows + SINGLES - 1) // SINGLES
        unpack_block(tile, begin, n_rows, X, by_node)
        for s in range(tile.n_nodes):
            variances = <const singles*>(by_node + s * BLOCK_STRIDE)
            for top from 0 <= top < tile.sizes[s] by PATCH_HEIGHT:
                for a in range(PATCH_HEIGHT):
                    column = column_of(tile, X, s, top + a)
                    for i in range(length):
                        (<singles*>(Z + a * BLOCK_STRIDE))[i] = column[i] * variances[i]
                for left from 0 <= left < min(top + PATCH_HEIGHT, tile.sizes[s]) by PATCH_WIDTH:
                    add_patch(tile, s, top, left, X, Z, length)
