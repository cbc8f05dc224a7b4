# The loss of a multinomial regression on a few dense columns, and its gradient in some weights.
# Rows go a block at a time, so that their columns are still in the cache for the gradient.

from libc.string cimport memset

from gmstats.crf.solvers.working_sets._blocks cimport BLOCK_REGISTERS, HEIGHT
from gmstats.support.simd._lanes cimport (
    LANES, lanes, load, reciprocal, splat, store, total, vexp, vlog, vmax,
)


cdef struct Rows:
    Py_ssize_t n_blocks, n_labels
    double* offsets  # blocks by labels by rows
    double* observed  # likewise: each row's count under its label, and 0 under the others
    double* residuals  # likewise
    double* counts  # of the rows; 0 for those that fill the last block
    double variance  # the mean of p (1 - p), over the rows and the labels


cdef struct Weights:
    Py_ssize_t count, n_slots
    double* columns  # blocks by slots by rows
    Py_ssize_t* label_starts  # in the next two arrays, which list the weights by label
    Py_ssize_t* places  # in the working set
    Py_ssize_t* column_starts  # in a block
    double* sums  # a register for each weight


cdef inline lanes to_residuals(Rows* rows, Py_ssize_t block, lanes* squares) noexcept nogil:
    """Turn a block's scores into residuals. Return its loss, and add counts @ p**2 to `squares`."""
    cdef Py_ssize_t i, k, size = rows.n_labels * HEIGHT
    cdef double* scores = rows.residuals + block * size
    cdef const double* observed = rows.observed + block * size
    cdef lanes top, sums, inverse, count, score, probability, loss = splat(0)
    for i from 0 <= i < HEIGHT by LANES:
        top = load(scores + i)
        for k from HEIGHT <= k < size by HEIGHT:
            top = vmax(top, load(scores + k + i))
        sums = splat(0)
        for k from 0 <= k < size by HEIGHT:
            score = load(scores + k + i) - top
            loss -= score * load(observed + k + i)
            store(scores + k + i, vexp(score))
            sums += load(scores + k + i)
        count = load(rows.counts + block * HEIGHT + i)
        loss += count * vlog(sums)
        inverse = reciprocal(sums)
        for k from 0 <= k < size by HEIGHT:
            probability = load(scores + k + i) * inverse
            squares[0] += count * probability * probability
            store(scores + k + i, count * probability - load(observed + k + i))
    return loss


cdef inline void add_scores(Rows* rows, Weights* weights, Py_ssize_t block, Py_ssize_t label,
                            const double* x) noexcept nogil:
    cdef Py_ssize_t r, w, first = (block * rows.n_labels + label) * HEIGHT
    cdef const double* columns = weights.columns + block * weights.n_slots * HEIGHT
    cdef const double* column
    cdef lanes scores[BLOCK_REGISTERS]
    for r in range(BLOCK_REGISTERS):
        scores[r] = load(rows.offsets + first + r * LANES)
    for w in range(weights.label_starts[label], weights.label_starts[label + 1]):
        if x[weights.places[w]] == 0:
            continue
        column = columns + weights.column_starts[w]
        for r in range(BLOCK_REGISTERS):
            scores[r] += x[weights.places[w]] * load(column + r * LANES)
    for r in range(BLOCK_REGISTERS):
        store(rows.residuals + first + r * LANES, scores[r])


cdef inline void add_gradient(Rows* rows, Weights* weights, Py_ssize_t block,
                              Py_ssize_t label) noexcept nogil:
    cdef Py_ssize_t r, w, last = weights.label_starts[label + 1]
    cdef const double* columns = weights.columns + block * weights.n_slots * HEIGHT
    cdef const double* column
    cdef const Py_ssize_t* column_starts = weights.column_starts
    cdef double* sums = weights.sums
    cdef lanes residuals[BLOCK_REGISTERS]
    cdef lanes even, odd
    for r in range(BLOCK_REGISTERS):
        residuals[r] = load(rows.residuals + (block * rows.n_labels + label) * HEIGHT + r * LANES)
    for w in range(weights.label_starts[label], last):
        column = columns + column_starts[w]
        even = load(sums + w * LANES)
        odd = splat(0)
        for r in range(0, BLOCK_REGISTERS, 2):
            even += residuals[r] * load(column + r * LANES)
            odd += residuals[r + 1] * load(column + (r + 1) * LANES)
        store(sums + w * LANES, even + odd)


cdef inline double loss_at(Rows* rows, Weights* weights, const double* x,
                           double* gradient) noexcept nogil:
    """Return the loss at these weights, and set its gradient. The counts must sum to 1."""
    cdef Py_ssize_t block, label, w
    cdef lanes loss = splat(0), squares = splat(0)
    memset(weights.sums, 0, weights.count * LANES * sizeof(double))
    for block in range(rows.n_blocks):
        for label in range(rows.n_labels):
            add_scores(rows, weights, block, label, x)
        loss += to_residuals(rows, block, &squares)
        for label in range(rows.n_labels):
            add_gradient(rows, weights, block, label)
    for w in range(weights.count):
        gradient[weights.places[w]] = total(load(weights.sums + w * LANES))
    rows.variance = (1 - total(squares)) / rows.n_labels
    return total(loss)
