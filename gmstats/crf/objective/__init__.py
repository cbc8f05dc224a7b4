"""The penalised negative log-likelihood and its gradient."""

from gmstats.support.simd.dispatch import use_vector_kernels

use_vector_kernels(__path__)
