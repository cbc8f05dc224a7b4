"""Exact inference on graphs of discrete variables."""

from gmstats.core.dispatch import use_vector_kernels

use_vector_kernels(__path__)
