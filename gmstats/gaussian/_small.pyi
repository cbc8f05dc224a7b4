from gmstats.core.arrays import Array

def follow(
    S: Array,
    weights: Array,
    lambdas: Array,
    tau: float,
    tol: float,
    step_tol: float,
    max_sweeps: int,
) -> tuple[tuple[Array, Array, Array], Array, Array]: ...
