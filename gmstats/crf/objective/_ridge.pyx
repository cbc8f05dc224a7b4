"""The ridge penalty and the certificate of a smooth objective, in one pass over the weights."""

from gmstats.support.simd._lanes cimport (
    LANES, lanes, largest, load_first, splat, store_first, total, vabs, vmax,
)


def add_ridge(double[::1] gradient, const double[::1] theta, const double[::1] ridge,
              const double[::1] scale):
    """Set gradient += ridge * theta. Return ridge @ theta**2 / 2 and max(|gradient| * scale)."""
    cdef Py_ssize_t i, n = theta.shape[0]
    cdef lanes weight, slope, penalty = splat(0), violation = splat(0)
    with nogil:
        for i from 0 <= i < n by LANES:
            weight = load_first(&theta[i], n - i)
            slope = weight * load_first(&ridge[i], n - i)
            penalty += slope * weight
            slope += load_first(&gradient[i], n - i)
            store_first(&gradient[i], slope, n - i)
            violation = vmax(violation, vabs(slope) * load_first(&scale[i], n - i))
    return total(penalty) / 2, largest(violation)
