"""The compiled loops of the Gaussian solvers."""

from gmstats.support.simd.dispatch import use_vector_kernels

use_vector_kernels(__path__)
