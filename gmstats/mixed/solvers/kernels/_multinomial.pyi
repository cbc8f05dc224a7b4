from gmstats.support.arrays import Array

ROWS_IN_A_RUN: int

def evaluate(
    features: Array,
    shares: Array,
    feature_starts: Array,
    scores: Array,
    score_starts: Array,
    slot_starts: Array,
    slot_columns: Array,
    coef: Array,
    first_node: int,
    last_node: int,
    log_sums: Array,
    expected: Array,
    variances: Array,
    moments: Array,
) -> None: ...
