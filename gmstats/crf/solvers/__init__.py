"""The solvers that minimise a conditional random field's objective. Start at `minimise`.

A smooth objective goes to `lbfgs`, and a lasso to `working_sets`. One with bounds or constraints
goes to `projected`, and so does any under `solver="bound"`, with `bound_metric` as its metric.
`convex_sets` wraps that solver for `project=`, and `paper` holds the published algorithm.
"""

from gmstats.support.simd.dispatch import use_vector_kernels

use_vector_kernels(__path__)
