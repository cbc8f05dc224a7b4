from gmstats.support.arrays import Array

LARGEST: int
MOST_SWEEPS: int

def solve_path(
    S: Array,
    penalty_weights: Array,
    lambdas: Array,
    *,
    tau: float,
    tol: float,
    step_tol: float,
    max_sweeps: int,
) -> dict[str, Array]: ...
