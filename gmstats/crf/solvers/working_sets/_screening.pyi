from gmstats.support.arrays import Array

def screen(
    theta: Array, gradient: Array, ridge: Array, lasso: Array, scale: Array, nearly: float
) -> tuple[float, float, Array, Array]: ...
