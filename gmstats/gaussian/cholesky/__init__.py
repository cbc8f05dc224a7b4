"""The sparse Cholesky factorisation of a precision matrix, and entries of its inverse."""
