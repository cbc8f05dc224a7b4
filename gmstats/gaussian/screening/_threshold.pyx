"""The pairs whose covariance is large, from products in single precision that are never stored."""

from libc.math cimport fabs, fabsf

from gmstats.support._lapack cimport sgemm

import numpy as np

cdef double SINGLE_ROUNDING = 2.0 ** -24
cdef double SMALLEST_NORM = 1e-30  # as a share of the largest, so that single precision holds it


cdef inline double dot(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t k
    cdef double even = 0, odd = 0  # two sums do not wait for each other
    for k in range(n // 2):
        even += x[2 * k] * y[2 * k]
        odd += x[2 * k + 1] * y[2 * k + 1]
    return even + odd + (x[n - 1] * y[n - 1] if n % 2 else 0)


def dots(const double[:, ::1] root, const long long[::1] rows, const long long[::1] columns):
    """Return the entries of root @ root.T at these pairs."""
    cdef Py_ssize_t e
    cdef double[::1] found = np.empty(rows.shape[0])
    with nogil:
        for e in range(rows.shape[0]):
            found[e] = dot(&root[rows[e], 0], &root[columns[e], 0], root.shape[1])
    return found.base


cdef inline void to_unit_rows(const double[:, ::1] root, const double[::1] norms, Py_ssize_t first,
                              Py_ssize_t last, float* out) noexcept nogil:
    cdef Py_ssize_t i, k, n = root.shape[1]
    cdef const double* row
    cdef double factor
    for i in range(first, last):
        row = &root[i, 0]
        factor = 1 / norms[i]
        for k in range(n):
            out[(i - first) * n + k] = <float>(factor * row[k])


cdef class Band:
    """A band of the rows of root @ root.T, whose tiles are searched from the left."""

    cdef const double[:, ::1] root
    cdef const double[::1] norms
    cdef Py_ssize_t first, last
    cdef double largest_norm
    cdef float[:, ::1] band, strip, tile
    cdef float[::1] band_norms
    cdef long long[:, ::1] ends
    cdef double[::1] sizes

    def __init__(self, const double[:, ::1] root, const double[::1] norms, Py_ssize_t first,
                 Py_ssize_t last, Py_ssize_t tile_width):
        """`norms` are the lengths of the rows of the root."""
        self.root = root
        self.norms = norms
        self.first = first
        self.last = last
        self.band = np.empty((last - first, root.shape[1]), np.float32)
        self.strip = np.empty((tile_width, root.shape[1]), np.float32)
        self.tile = np.empty((tile_width, last - first), np.float32)
        self.ends = np.empty((2, tile_width * (last - first)), np.int64)
        self.sizes = np.empty(tile_width * (last - first))
        in_band = np.asarray(norms[first:last])
        self.largest_norm = in_band.max()
        self.band_norms = np.maximum(in_band / self.largest_norm, SMALLEST_NORM).astype(np.float32)
        to_unit_rows(root, norms, first, last, &self.band[0, 0])

    def search(self, Py_ssize_t start, double floor):
        """Find the entries above `floor` in size, in the tile whose first column is `start`.

        Returns their columns, their rows and their sizes, for entries below the diagonal. A sum of
        n products of unit rows is off by at most n + 2 roundings, in any order. Each entry within
        that of the floor, or above it, is formed again in double precision.
        """
        cdef int height = self.last - self.first, n = self.root.shape[1]
        cdef int width = min(self.tile.shape[0], self.last - start)
        cdef float one = 1, zero = 0
        # The spare roundings cover those of the comparison itself.
        cdef float threshold, error = min(1.0, 1.1 * (n + 8) * SINGLE_ROUNDING)
        cdef const float* norms = &self.band_norms[0]
        cdef const float* products
        cdef Py_ssize_t i, j, n_found = 0
        cdef int is_any
        cdef double size
        with nogil:
            to_unit_rows(self.root, self.norms, start, start + width, &self.strip[0, 0])
            # tile = strip @ band.T
            sgemm("T", "N", &height, &width, &n, &one, &self.band[0, 0], &n, &self.strip[0, 0], &n,
                  &zero, &self.tile[0, 0], &height)
            for j in range(start, start + width):
                products = &self.tile[j - start, 0]
                threshold = min(floor / self.norms[j] / self.largest_norm, 2.0)
                is_any = 0
                for i in range(height):  # without a branch, this loop takes vector instructions
                    is_any |= (fabsf(products[i]) + error) * norms[i] >= threshold
                if not is_any:
                    continue
                for i in range(max(0, j + 1 - self.first), height):
                    if (fabsf(products[i]) + error) * norms[i] >= threshold:
                        size = fabs(dot(&self.root[self.first + i, 0], &self.root[j, 0], n))
                        self.ends[0, n_found] = j
                        self.ends[1, n_found] = self.first + i
                        self.sizes[n_found] = size
                        n_found += size > floor
        columns, rows = self.ends.base[:, :n_found].copy()
        return columns, rows, self.sizes.base[:n_found].copy()
