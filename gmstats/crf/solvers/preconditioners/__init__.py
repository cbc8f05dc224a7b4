"""Cheap stand-ins for the inverse Hessian, made from the residuals of the last evaluation.

`schedule` chooses among the `kinds`, and says when to choose again. A preconditioner changes how
many iterations a fit takes, and never its optimum or its certificate. So the constants here are
rules of thumb. benchmarks/against_crfs.py is their judge, and docs/crf-solvers.md shows what the
main ones save.
"""
