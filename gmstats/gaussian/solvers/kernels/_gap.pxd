# The two sides of the duality gap.
#
# Primal: -log det T + tr(S T) + sum_{i != j} L[i, j] |T[i, j]|, over positive definite T.
# Dual: log det W + p, over W with the diagonal of S and |W - S| <= L elsewhere.

from libc.math cimport INFINITY, fabs, log
from libc.string cimport memset

from gmstats.support._lapack cimport dpotrf


cdef struct Box:
    Py_ssize_t p
    const double* S
    const double* L
    Py_ssize_t row_step  # of L: 0 if all its rows are alike


cdef struct Entries:
    # These are the entries of T above its diagonal.
    Py_ssize_t count
    const long long* rows
    const long long* columns
    const double* values


cdef struct Primal:
    double loss, penalty, log_det


cdef inline double factor(double* matrix, int p) noexcept nogil:
    """Overwrite the upper triangle with its Cholesky factor; return the log determinant."""
    cdef Py_ssize_t i
    cdef int failed
    cdef double total = 0
    dpotrf("L", &p, matrix, &p, &failed)  # lower, in Fortran's order
    for i in range(p):
        total += 2 * log(matrix[i * p + i])
    return total if not failed and fabs(total) < INFINITY else -INFINITY


cdef inline void clip_to(Box box, double* W, Py_ssize_t stride) noexcept nogil:
    """Move W to the nearest point of the box."""
    cdef Py_ssize_t i, j
    cdef const double* s
    cdef const double* limit
    for i in range(box.p):
        s = box.S + i * box.p
        limit = box.L + i * box.row_step
        for j in range(box.p):
            W[i * stride + j] = min(max(W[i * stride + j], s[j] - limit[j]), s[j] + limit[j])
        W[i * stride + i] = s[i]


cdef inline Primal primal_at(Box box, Entries T, const double* diagonal,
                             double* scratch) noexcept nogil:
    """Evaluate the primal. The loss is infinite unless T is positive definite."""
    cdef Py_ssize_t e, i, j, p = box.p
    cdef Primal value
    value.loss = value.penalty = 0
    for i in range(p):
        memset(scratch + i * p + i, 0, (p - i) * sizeof(double))
        scratch[i * p + i] = diagonal[i]
        value.loss += box.S[i * p + i] * diagonal[i]
    for e in range(T.count):
        i = T.rows[e]
        j = T.columns[e]
        scratch[i * p + j] = T.values[e]
        value.loss += 2 * box.S[i * p + j] * T.values[e]
        value.penalty += 2 * box.L[i * box.row_step + j] * fabs(T.values[e])
    value.log_det = factor(scratch, p)
    value.loss -= value.log_det
    if not fabs(value.loss + value.penalty) < INFINITY:
        value.loss = INFINITY
        value.penalty = 0
    return value


cdef inline double dual_at(Box box, const double* W, Py_ssize_t stride, Entries T,
                           double* scratch) noexcept nogil:
    """Evaluate the dual at W, clipped to its box and put on the bounds that T's signs call for.

    That placing makes the gap quadratic in the error.
    """
    cdef Py_ssize_t e, i, j, p = box.p
    cdef const double* s
    cdef const double* limit
    for i in range(p):
        s = box.S + i * p
        limit = box.L + i * box.row_step
        scratch[i * p + i] = s[i]
        for j in range(i + 1, p):
            scratch[i * p + j] = min(max(W[i * stride + j], s[j] - limit[j]), s[j] + limit[j])
    for e in range(T.count):
        i = T.rows[e]
        j = T.columns[e]
        limit = box.L + i * box.row_step
        scratch[i * p + j] = box.S[i * p + j] + (limit[j] if T.values[e] > 0 else -limit[j])
    return factor(scratch, p) + p
