from gmstats.support.arrays import Array

def regress(
    S: Array,
    node: int,
    slopes: Array,
    penalty: float,
    tolerance: float,
    least_variance: float,
    max_rounds: int,
) -> tuple[float, float]: ...
