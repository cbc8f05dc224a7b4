from gmstats.support.arrays import Array

def covariances(
    gram: Array,
    slot_starts: Array,
    slot_columns: Array,
    coef: Array,
    first_feature: int,
    out: Array,
) -> None: ...
def descend(
    gram: Array,
    slot_starts: Array,
    slot_columns: Array,
    block_starts: Array,
    features: Array,
    slots: Array,
    gradient: Array,
    curvatures: Array,
    downdates: Array,
    diagonal: Array,
    penalty: Array,
    target: Array,
    step: Array,
    projections: Array,
) -> float: ...
