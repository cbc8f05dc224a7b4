"""The compiled loops of the mixed solver."""

from gmstats.support.simd.dispatch import use_vector_kernels

use_vector_kernels(__path__)
