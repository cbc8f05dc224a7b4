"""The permutation test of whether two groups have the same network."""
