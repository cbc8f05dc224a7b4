from gmstats.support.arrays import Array

def gram(
    starts: Array,
    columns: Array,
    values: Array,
    states: Array,
    width: int,
    pairs: Array,
    pair_values: Array,
    shares: Array,
    places: Array,
    size: int,
) -> Array: ...
