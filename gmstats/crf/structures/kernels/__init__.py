"""The compiled loops of inference in each structure."""

from gmstats.support.simd.dispatch import use_vector_kernels

use_vector_kernels(__path__)
