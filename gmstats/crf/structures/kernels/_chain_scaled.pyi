from gmstats.support.arrays import Array

def infer(
    scores: Array, transitions: Array, starts: Array, counts: Array, log_z: Array, sequences: Array
) -> tuple[Array, Array]: ...
