"""Sparse Gaussian networks."""
