"""The solvers of the pseudo-likelihood, the nodewise regressions and the exact likelihood.

All build on `regressions`, each node's logistic regression on the others. Coefficients, gradients
and penalties are matrices with one row a node, one column a predictor, and the intercept last.
"""
