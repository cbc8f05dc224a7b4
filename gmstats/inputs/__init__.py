"""From the caller's tables to checked arrays, with warnings about tables that were misread."""

from gmstats.support.simd.dispatch import use_vector_kernels

use_vector_kernels(__path__)
