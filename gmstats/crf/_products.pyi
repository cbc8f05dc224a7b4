from gmstats.core.arrays import Array

def multiply(
    starts: Array, columns: Array, values: Array | None, weights: Array, out: Array, adds: bool
) -> None: ...
