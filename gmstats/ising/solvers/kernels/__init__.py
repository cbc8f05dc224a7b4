"""The compiled loops of the Ising solvers."""

from gmstats.support.simd.dispatch import use_vector_kernels

use_vector_kernels(__path__)
