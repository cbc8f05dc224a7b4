from gmstats.support.arrays import Array

def sweep(
    starts: Array, neighbours: Array, couplings: Array, noise: Array, fields: Array, states: Array
) -> None: ...
