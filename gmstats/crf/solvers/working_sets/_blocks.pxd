# Products of a block of rows with a few vectors. A block holds one column after another, each in a
# few registers, so that it is read straight through. Its width is a whole number of registers.

from gmstats.support.simd._lanes cimport LANES, lanes, load, load_once, store, totals

cdef extern from * nogil:
    """
    #define BLOCK_REGISTERS 4
    #define HEIGHT (BLOCK_REGISTERS * LANES)
    """
    enum: BLOCK_REGISTERS  # that hold a column
    enum: HEIGHT  # of a block, in rows

cdef enum:
    AT_ONCE = 3  # vectors, which is all that AVX2 has registers for; each has its variable below


cdef inline void copy_column(const double* source, Py_ssize_t stride, Py_ssize_t height,
                             double* target) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(HEIGHT):
        target[i] = source[i * stride] if i < height else 0


cdef inline void multiply_few(const double* block, Py_ssize_t width, const double* weights,
                              double* out, Py_ssize_t n_vectors) noexcept nogil:
    """Callers pass a constant number of vectors, so that the compiler makes a loop for each."""
    cdef Py_ssize_t j, r
    cdef const double* a = weights
    cdef const double* b = a + width if n_vectors > 1 else a
    cdef const double* c = b + width if n_vectors > 2 else a
    cdef lanes x
    cdef lanes first[BLOCK_REGISTERS]
    cdef lanes second[BLOCK_REGISTERS]
    cdef lanes third[BLOCK_REGISTERS]
    for r in range(BLOCK_REGISTERS):  # GCC would keep sums that began at zero in memory.
        x = load(block + r * LANES)
        first[r], second[r], third[r] = x * a[0], x * b[0], x * c[0]
    for j in range(1, width):
        for r in range(BLOCK_REGISTERS):
            x = load_once(block + j * HEIGHT + r * LANES)
            first[r] += x * a[j]
            second[r] += x * b[j]
            third[r] += x * c[j]
    for r in range(BLOCK_REGISTERS):
        store(out + r * LANES, first[r])
        if n_vectors > 1:
            store(out + HEIGHT + r * LANES, second[r])
        if n_vectors > 2:
            store(out + 2 * HEIGHT + r * LANES, third[r])


cdef inline void collect_few(const double* block, Py_ssize_t width, const double* terms,
                             double* out, Py_ssize_t n_vectors) noexcept nogil:
    cdef Py_ssize_t i, j, k, r
    cdef lanes x, a, b, c
    cdef lanes first[BLOCK_REGISTERS]
    cdef lanes second[BLOCK_REGISTERS]
    cdef lanes third[BLOCK_REGISTERS]
    cdef lanes sums[AT_ONCE][LANES]
    for r in range(BLOCK_REGISTERS):
        first[r] = load(terms + r * LANES)
        second[r] = load(terms + HEIGHT + r * LANES) if n_vectors > 1 else first[r]
        third[r] = load(terms + 2 * HEIGHT + r * LANES) if n_vectors > 2 else first[r]
    for j from 0 <= j < width by LANES:
        for i in range(LANES):
            x = load_once(block + (j + i) * HEIGHT)
            a, b, c = x * first[0], x * second[0], x * third[0]
            for r in range(1, BLOCK_REGISTERS):
                x = load_once(block + (j + i) * HEIGHT + r * LANES)
                a += x * first[r]
                b += x * second[r]
                c += x * third[r]
            sums[0][i] = a
            if n_vectors > 1:
                sums[1][i] = b
            if n_vectors > 2:
                sums[2][i] = c
        for k in range(n_vectors):
            store(out + k * width + j, load(out + k * width + j) + totals(sums[k]))


cdef inline void multiply(const double* block, Py_ssize_t width, const double* weights, double* out,
                          Py_ssize_t n_vectors) noexcept nogil:
    """out = block @ weights, for one vector after another"""
    cdef Py_ssize_t k
    for k from 0 <= k < n_vectors by AT_ONCE:
        if k + 1 == n_vectors:
            multiply_few(block, width, weights + k * width, out + k * HEIGHT, 1)
        elif k + 2 == n_vectors:
            multiply_few(block, width, weights + k * width, out + k * HEIGHT, 2)
        else:
            multiply_few(block, width, weights + k * width, out + k * HEIGHT, 3)


cdef inline void collect(const double* block, Py_ssize_t width, const double* terms, double* out,
                         Py_ssize_t n_vectors) noexcept nogil:
    """out += block.T @ terms"""
    cdef Py_ssize_t k
    for k from 0 <= k < n_vectors by AT_ONCE:
        if k + 1 == n_vectors:
            collect_few(block, width, terms + k * HEIGHT, out + k * width, 1)
        elif k + 2 == n_vectors:
            collect_few(block, width, terms + k * HEIGHT, out + k * width, 2)
        else:
            collect_few(block, width, terms + k * HEIGHT, out + k * width, 3)
