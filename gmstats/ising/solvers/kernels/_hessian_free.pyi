from gmstats.support.arrays import Array

ROWS_IN_A_RUN: int

def zeros(height: int, length: int) -> Array: ...
def weighted_sums(X: Array, variances: Array, sides: Array) -> Array: ...
def descend(
    X: Array,
    variances: Array,
    sides: Array,
    node_starts: Array,
    means: Array,
    curvature: Array,
    damping: Array,
    start: Array,
    gradient: Array,
    penalty: Array,
    tol: float,
) -> Array: ...
