from gmstats.support.arrays import Array

def gram(
    starts: Array,
    columns: Array,
    values: Array,
    states: Array,
    width: int,
    pairs: Array,
    pair_values: Array,
    weights: Array,
    place: Array,
    size: int,
) -> Array: ...
