"""Exact inference on graphs of discrete variables."""

from gmstats.support.simd.dispatch import use_vector_kernels

use_vector_kernels(__path__)
