from gmstats.support.arrays import Array

def search(
    starts: Array,
    neighbours: Array,
    lengths: Array,
    groups: Array,
    sources: Array,
    n_reached: Array,
    total_distances: Array,
    counts_paths: bool,
) -> Array: ...
