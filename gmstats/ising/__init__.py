"""Sparse binary networks."""
