# Vector primitives. A kernel that cimports from here is compiled once for each instruction set.
# Cython takes `lanes` for a double, so arithmetic reads as usual; the C compiler sees a register.
# Loops read `for i from 0 <= i < n by LANES`, because without the GIL range needs a literal step.

cdef extern from "lanes.h" nogil:
    ctypedef double lanes
    enum: LANES
    lanes splat "lanes_splat"(double x)
    lanes load "lanes_load"(const double* p)
    lanes load_once "lanes_load_once"(const double* p)
    void store "lanes_store"(double* p, lanes v)
    lanes load_first "lanes_load_first"(const double* p, Py_ssize_t n)
    void store_first "lanes_store_first"(double* p, lanes v, Py_ssize_t n)
    lanes load_single "lanes_load_single"(const float* p)
    void store_single "lanes_store_single"(float* p, lanes v)
    lanes if_above "lanes_if_above"(lanes a, lanes b, lanes yes, lanes no)
    unsigned above "lanes_above"(lanes a, lanes b)
    lanes reciprocal "lanes_reciprocal"(lanes v)  # Cython would cast the 1 of 1 / v
    lanes vabs "lanes_abs"(lanes v)
    lanes vmax "lanes_max"(lanes a, lanes b)
    lanes vmin "lanes_min"(lanes a, lanes b)
    lanes vexp "lanes_exp"(lanes x)
    lanes vlog "lanes_log"(lanes x)
    double total "lanes_total"(lanes v)
    lanes totals "lanes_totals"(const lanes* v)  # of LANES registers, one in each lane
    double largest "lanes_largest"(lanes v)
    int lowest_bit(unsigned long long bits)

    ctypedef float singles  # a whole register of floats
    enum: SINGLES
    singles NO_SINGLES "((singles){0})"
    double singles_total(singles v)


ctypedef fused real:
    float
    double


cdef inline lanes read(const real* p) noexcept nogil:
    if real is float:
        return load_single(p)
    else:
        return load(p)


cdef inline Py_ssize_t padded(Py_ssize_t n) noexcept nogil:
    """Return n, rounded up to whole registers."""
    return (n + LANES - 1) // LANES * LANES


cdef enum:
    ALIGNMENT = 8  # the spare doubles that `aligned` needs


cdef inline double* aligned(double* p) noexcept nogil:
    """Return the start of the next cache line."""
    return <double*>((<size_t>p + 63) & ~(<size_t>63))


cdef inline double dot(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    cdef lanes products = splat(0)
    cdef Py_ssize_t i = 0
    while i + LANES <= n:
        products += load(x + i) * load(y + i)
        i += LANES
    if i < n:
        products += load_first(x + i, n - i) * load_first(y + i, n - i)
    return total(products)


cdef inline void axpy(double a, const double* x, double* y, Py_ssize_t n) noexcept nogil:
    """y += a * x"""
    cdef Py_ssize_t i = 0
    while i + LANES <= n:
        store(y + i, load(y + i) + a * load(x + i))
        i += LANES
    if i < n:
        store_first(y + i, load_first(y + i, n - i) + a * load_first(x + i, n - i), n - i)


cdef inline void exponentiate(double* x, Py_ssize_t n) noexcept nogil:
    """x = exp(x), for x <= 709"""
    cdef Py_ssize_t i
    for i from 0 <= i < n by LANES:
        store_first(x + i, vexp(load_first(x + i, n - i)), n - i)
