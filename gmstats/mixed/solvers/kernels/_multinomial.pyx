"""One pass over the rows, for the multinomial regressions of the categorical variables."""

import numpy as np

from gmstats.support.simd._lanes cimport (
    LANES, aligned, lanes, load, reciprocal, splat, store, total, vexp, vlog, vmax,
)

cdef enum:
    REGISTERS = 4  # independent sums, which hide the latency of a multiply-add
    WIDEST_LANES = 8
    TILE = 128  # rows taken together, so that their features stay in the cache for every node

ROWS_IN_A_RUN = REGISTERS * WIDEST_LANES  # the number of rows must be a multiple of this


cdef inline void combine(const double* features, Py_ssize_t stride, const int* columns,
                         const double* coef, Py_ssize_t n_terms, Py_ssize_t n_rows,
                         double* out) noexcept nogil:
    """out = coef @ features[columns]"""
    cdef lanes sums[REGISTERS]
    cdef Py_ssize_t i, r, term
    cdef const double* feature
    for i from 0 <= i < n_rows by REGISTERS * LANES:
        for r in range(REGISTERS):
            sums[r] = splat(0)
        for term in range(n_terms):
            feature = features + columns[term] * stride + i
            for r in range(REGISTERS):
                sums[r] += coef[term] * load(feature + r * LANES)
        for r in range(REGISTERS):
            store(out + i + r * LANES, sums[r])


cdef inline void correlate(const double* features, Py_ssize_t stride, const int* columns,
                           const double* values, Py_ssize_t n_terms, Py_ssize_t n_rows,
                           double* out) noexcept nogil:
    """out += features[columns] @ values"""
    cdef lanes sums[REGISTERS]
    cdef Py_ssize_t i, r, term
    cdef const double* feature
    for term in range(n_terms):
        feature = features + columns[term] * stride
        for r in range(REGISTERS):
            sums[r] = splat(0)
        for i from 0 <= i < n_rows by REGISTERS * LANES:
            for r in range(REGISTERS):
                sums[r] += load(values + i + r * LANES) * load(feature + i + r * LANES)
        for r in range(1, REGISTERS):
            sums[0] += sums[r]
        out[term] += total(sums[0])


cdef inline double softmax(const double* scores, Py_ssize_t n_levels, const double* fields,
                           const double* shares, Py_ssize_t n_rows,
                           double* chances) noexcept nogil:
    """Set chances = softmax(scores @ fields), and return shares @ logsumexp(scores @ fields)."""
    cdef Py_ssize_t f, i, level, width = n_levels - 1
    cdef lanes logit, highest, term, normaliser, inverse, log_sums = splat(0)
    for i from 0 <= i < n_rows by LANES:
        highest = splat(-1e300)
        for level in range(n_levels):
            logit = splat(0)
            for f in range(width):
                logit += scores[level * width + f] * load(fields + f * TILE + i)
            store(chances + level * TILE + i, logit)
            highest = vmax(highest, logit)
        normaliser = splat(0)
        for level in range(n_levels):
            term = vexp(load(chances + level * TILE + i) - highest)
            store(chances + level * TILE + i, term)
            normaliser += term
        inverse = reciprocal(normaliser)
        for level in range(n_levels):
            store(chances + level * TILE + i, load(chances + level * TILE + i) * inverse)
        log_sums += load(shares + i) * (highest + vlog(normaliser))
    return total(log_sums)


cdef inline double expect(const double* scores, Py_ssize_t n_levels, const double* chances,
                          const double* shares, Py_ssize_t n_rows, double* out) noexcept nogil:
    """Set out = shares * one feature's conditional mean, and return shares @ its variance.

    `scores` is that feature's column of the variable's table.
    """
    cdef Py_ssize_t i, level
    cdef double score
    cdef lanes term, mean, square, variances = splat(0)
    for i from 0 <= i < n_rows by LANES:
        mean = splat(0)
        square = splat(0)
        for level in range(n_levels):
            score = scores[level * (n_levels - 1)]
            term = score * load(chances + level * TILE + i)
            mean += term
            square += score * term
        store(out + i, load(shares + i) * mean)
        variances += load(shares + i) * (square - mean * mean)
    return total(variances)


def evaluate(const double[:, ::1] features, const double[::1] shares,
             const long long[::1] feature_starts, const double[::1] scores,
             const long long[::1] score_starts, const long long[::1] slot_starts,
             const int[::1] slot_columns, const double[::1] coef,
             Py_ssize_t first_node, Py_ssize_t last_node, double[::1] log_sums,
             double[:, ::1] expected, double[::1] variances, double[::1] moments):
    """Evaluate the regressions of a run of categorical nodes on their working sets.

    The field of feature i is the sum over its slots of coef * features[slot_columns], and a node's
    logits are its table of scores times its fields. This adds to each node's mean log normaliser,
    to each feature's mean conditional variance, and to each slot's moment: the mean of the
    feature's conditional mean times the slot's column. It sets `expected` to the conditional
    means, times the rows' shares.
    """
    cdef Py_ssize_t f, node, row, slot, n_rows, n_levels, first_feature, most_levels = 0
    cdef Py_ssize_t stride = features.shape[1]
    cdef const double* table
    for node in range(first_node, last_node):
        most_levels = max(most_levels, feature_starts[node + 1] - feature_starts[node] + 1)
    cdef double[::1] workspace = np.empty(2 * most_levels * TILE + WIDEST_LANES)
    cdef double* fields = aligned(&workspace[0])
    cdef double* chances = fields + most_levels * TILE
    with nogil:
        for row from 0 <= row < shares.shape[0] by TILE:
            n_rows = min(<Py_ssize_t>TILE, shares.shape[0] - row)
            for node in range(first_node, last_node):
                first_feature = feature_starts[node]
                n_levels = feature_starts[node + 1] - first_feature + 1
                table = &scores[score_starts[node]]
                for f in range(first_feature, feature_starts[node + 1]):
                    slot = slot_starts[f]
                    combine(&features[0, row], stride, &slot_columns[slot], &coef[slot],
                            slot_starts[f + 1] - slot, n_rows, fields + (f - first_feature) * TILE)
                log_sums[node] += softmax(table, n_levels, fields, &shares[row], n_rows, chances)
                for f in range(first_feature, feature_starts[node + 1]):
                    slot = slot_starts[f]
                    variances[f] += expect(table + f - first_feature, n_levels, chances,
                                           &shares[row], n_rows, &expected[f, row])
                    correlate(&features[0, row], stride, &slot_columns[slot], &expected[f, row],
                              slot_starts[f + 1] - slot, n_rows, &moments[slot])
