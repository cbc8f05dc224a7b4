cdef inline double clipped(double x, double limit) noexcept nogil:
    """Return x moved into the interval from -limit to limit, without a branch."""
    cdef double lowered = x if x < limit else limit
    return lowered if lowered > -limit else -limit


cdef inline double soft_threshold(double x, double limit) noexcept nogil:
    """Return x moved towards 0 by limit."""
    return x - clipped(x, limit)
