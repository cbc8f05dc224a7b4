from gmstats.junction._plan import Plan
from gmstats.support.arrays import Array

def workspace(plan: Plan) -> Array: ...
def infer(
    plan: Plan,
    unary: Array,
    pairs: Array,
    counts: Array,
    log_z: Array,
    pair_sums: Array,
    work: Array,
) -> None: ...
def best(
    plan: Plan, unary: Array, pairs: Array, scores: Array, chosen: Array, work: Array
) -> None: ...
def prepare_draws(plan: Plan, unary: Array, pairs: Array, work: Array) -> None: ...
def draw(plan: Plan, uniform: Array, chosen: Array, work: Array) -> None: ...
def record_bound(
    plan: Plan, unary: Array, pairs: Array, shares: Array, curvatures: Array, work: Array
) -> None: ...
def bound_product(
    plan: Plan,
    unary: Array,
    pairs: Array,
    counts: Array,
    shares: Array,
    curvatures: Array,
    pair_sums: Array,
    work: Array,
) -> None: ...
