# The storage of a supernodal factor, and the dense products on it.
#
# A supernode is a run of `width` columns with the same rows. Its panel holds them by rows: first
# the square block on the diagonal, and then the rows below. With the Cholesky factor's panel equal
# to [C; B], what is stored is [inverse(C); B @ inverse(C)], so that every later step is a product.

from libc.string cimport memset

from gmstats.support._lapack cimport dgemm

ctypedef long long Index

cdef enum:
    SMALL_PRODUCT = 400  # multiplications; below this, a call of BLAS costs more than plain loops


cdef struct Pattern:
    const Index* column_starts
    const Index* row_starts
    const Index* rows
    const Index* value_starts
    const Index* supernode_of


cdef struct Panel:
    Index first  # its first column
    Index width
    Index n_below
    const Index* below  # the rows under the diagonal block
    Index top  # where the diagonal block starts among the values
    Index bottom  # where the rows below it start


cdef inline Pattern pattern_of(structure) except *:
    """Point into a Structure, which must outlive the result."""
    cdef const Index[::1] column_starts = structure.column_starts
    cdef const Index[::1] row_starts = structure.row_starts
    cdef const Index[::1] rows = structure.rows
    cdef const Index[::1] value_starts = structure.value_starts
    cdef const Index[::1] supernode_of = structure.supernode_of
    return Pattern(&column_starts[0], &row_starts[0], &rows[0], &value_starts[0], &supernode_of[0])


cdef inline Panel panel_of(const Pattern* pattern, Index s) noexcept nogil:
    cdef Panel panel
    panel.first = pattern.column_starts[s]
    panel.width = pattern.column_starts[s + 1] - panel.first
    panel.n_below = pattern.row_starts[s + 1] - pattern.row_starts[s] - panel.width
    panel.below = pattern.rows + pattern.row_starts[s] + panel.width
    panel.top = pattern.value_starts[s]
    panel.bottom = panel.top + panel.width * panel.width
    return panel


cdef inline void clear(double* values, Index n) noexcept nogil:
    memset(values, 0, n * sizeof(double))


cdef inline void add_ab(double alpha, const double* A, const double* B, double* C,
                        int m, int n, int k) noexcept nogil:
    """C += alpha * A @ B, where C is m by n, and all are stored by rows."""
    cdef Index i, j, t
    cdef double a, one = 1
    if <Index>m * n * k > SMALL_PRODUCT:
        dgemm("N", "N", &n, &m, &k, &alpha, <double*>B, &n, <double*>A, &k, &one, C, &n)
        return
    for i in range(m):
        for t in range(k):
            a = alpha * A[i * k + t]
            for j in range(n):
                C[i * n + j] += a * B[t * n + j]


cdef inline void add_atb(double alpha, const double* A, const double* B, double* C,
                         int m, int n, int k) noexcept nogil:
    """C += alpha * A.T @ B"""
    cdef Index i, j, t
    cdef double a, one = 1
    if <Index>m * n * k > SMALL_PRODUCT:
        dgemm("N", "T", &n, &m, &k, &alpha, <double*>B, &n, <double*>A, &m, &one, C, &n)
        return
    for t in range(k):
        for i in range(m):
            a = alpha * A[t * m + i]
            for j in range(n):
                C[i * n + j] += a * B[t * n + j]


cdef inline void set_abt(const double* A, const double* B, double* C,
                         int m, int n, int k) noexcept nogil:
    """C = A @ B.T"""
    cdef Index i, j, t
    cdef double total, one = 1, zero = 0
    if <Index>m * n * k > SMALL_PRODUCT:
        dgemm("T", "N", &n, &m, &k, &one, <double*>B, &k, <double*>A, &k, &zero, C, &n)
        return
    for i in range(m):
        for j in range(n):
            total = 0
            for t in range(k):
                total += A[i * k + t] * B[j * k + t]
            C[i * n + j] = total
