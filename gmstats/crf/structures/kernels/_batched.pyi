from gmstats.support.arrays import Array

def infer(
    scores: Array,
    transitions: Array,
    starts: Array,
    weights: Array,
    log_z: Array,
    longest_first: Array,
) -> tuple[Array, Array]: ...
