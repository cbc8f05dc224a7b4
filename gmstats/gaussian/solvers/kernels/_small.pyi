from gmstats.support.arrays import Array

LARGEST: int

def follow(
    S: Array,
    weights: Array,
    lambdas: Array,
    tau: float,
    tol: float,
    step_tol: float,
    max_sweeps: int,
) -> tuple[Array, Array, Array, Array, Array]: ...
