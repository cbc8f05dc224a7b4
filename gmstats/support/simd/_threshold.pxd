cdef inline double soft_threshold(double x, double limit) noexcept nogil:
    """x moved towards 0 by limit: x less its clipped self, which needs no branch."""
    cdef double clipped = x if x < limit else limit
    return x - (clipped if clipped > -limit else -limit)
