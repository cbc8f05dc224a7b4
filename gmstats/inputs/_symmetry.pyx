"""Makes a matrix symmetric in one pass, a tile at a time so that its columns stay in the cache."""

from gmstats.support.simd._lanes cimport (
    LANES, above, if_above, lanes, load_first, lowest_bit, splat, store_first, vabs, vmax, vmin,
)
from gmstats.support.simd._portable cimport prefetch

cdef enum:
    TILE = 32  # a whole number of registers


def average(double[:, ::1] values, double relative, const double[::1] slack, bint must_be_finite):
    """Replace mirrored entries by their mean, or stop and return a pair (i, j) that is at fault.

    That one has a NaN or a forbidden infinity, or differs by `relative` times the smaller, plus
    slack[i] * slack[j], or more. It is left as it was.
    """
    cdef Py_ssize_t i, j, top, left, height, width, p = values.shape[0]
    cdef double mirror[TILE][TILE]
    cdef lanes upper, lower, gap, allowed, mean, zero = splat(0), below_zero = splat(-1)
    cdef unsigned are_equal, are_faulty  # a bit for each lane
    for top in range(0, p, TILE):
        height = min(<Py_ssize_t>TILE, p - top)
        for left in range(top, p, TILE):
            width = min(<Py_ssize_t>TILE, p - left)
            for j in range(width):
                for i in range(height):
                    mirror[i][j] = values[left + j, top + i]
            for i in range(height):
                for j from 0 <= j < width by LANES:
                    upper = load_first(&values[top + i, left + j], width - j)
                    lower = load_first(&mirror[i][j], width - j)
                    # The next tile is scattered over many rows, so nothing else would fetch it.
                    prefetch(&values[top + i, min(left + TILE + j, p - 1)])
                    prefetch(&values[min(left + TILE + i, p - 1), min(top + j, p - 1)])
                    gap = vabs(upper - lower)  # NaN for equal infinities
                    allowed = relative * vmin(vabs(upper), vabs(lower))
                    allowed += slack[top + i] * load_first(&slack[left + j], width - j)
                    are_equal = ~above(gap, zero) & (
                        above(gap, below_zero) if must_be_finite
                        else above(vabs(upper) + vabs(lower), below_zero))
                    are_faulty = ~(are_equal | above(allowed, gap)) & ((1 << LANES) - 1)
                    if are_faulty:
                        return top + i, left + j + lowest_bit(are_faulty)
                    mean = 0.5 * vmax(upper, lower) + 0.5 * vmin(upper, lower)
                    mean = if_above(gap, zero, mean, upper)
                    store_first(&values[top + i, left + j], mean, width - j)
                    store_first(&mirror[i][j], mean, width - j)
            for j in range(width if left > top else 0):
                for i in range(height):
                    values[left + j, top + i] = mirror[i][j]
    return None
