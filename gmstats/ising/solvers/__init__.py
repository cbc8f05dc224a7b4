"""The solvers of the pseudo-likelihood, the nodewise regressions and the exact likelihood."""
