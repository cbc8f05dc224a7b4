from gmstats.support.arrays import Array

def redraw(
    starts: Array,
    term_starts: Array,
    terms: Array,
    slopes: Array,
    intercepts: Array,
    deviations: Array,
    rows: Array,
    variables: Array,
    noise: Array,
    limit: float,
    cells: Array,
) -> None: ...
