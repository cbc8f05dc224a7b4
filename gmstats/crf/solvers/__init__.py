"""The solvers that minimise a conditional random field's objective."""

from gmstats.support.simd.dispatch import use_vector_kernels

use_vector_kernels(__path__)
