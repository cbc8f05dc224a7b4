"""The sparse Cholesky factorisation of a precision matrix, and entries of its inverse."""

from gmstats.support.simd.dispatch import use_vector_kernels

use_vector_kernels(__path__)
