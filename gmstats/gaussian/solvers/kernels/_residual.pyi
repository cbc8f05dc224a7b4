from gmstats.support.arrays import Array

def trace_of_square(
    S: Array, L: Array, W: Array, starts: Array, columns: Array, values: Array
) -> float: ...
