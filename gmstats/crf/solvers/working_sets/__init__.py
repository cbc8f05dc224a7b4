"""The solver of lasso fits, and of small ones, whose steps run in a kernel. Start at `solver`."""

from gmstats.support.simd.dispatch import use_vector_kernels

use_vector_kernels(__path__)
