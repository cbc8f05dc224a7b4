from gmstats.support.arrays import Array

TILE_NODES: int

def evaluate(
    starts: Array, ones: Array, counts: Array, coef: Array, softplus: Array, expected: Array
) -> None: ...
def fit_intercepts(
    starts: Array, ones: Array, counts: Array, totals: Array, coef: Array, softplus: Array
) -> None: ...
