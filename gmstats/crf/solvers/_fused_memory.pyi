from gmstats.support.arrays import Array

RUN_LENGTH: int

def remember(
    secants: Array,
    slot: int,
    step: Array,
    old: Array,
    new: Array,
    inverse: Array,
    head_at: Array,
    head: Array,
    products: Array,
    first: int,
    last: int,
) -> None: ...
def mixture(
    sy: Array, zy: Array, sg: Array, zg: Array, slots: list[int]
) -> tuple[Array, float]: ...
def combine(
    secants: Array,
    mix: Array,
    scale: float,
    gradient: Array,
    inverse: Array,
    head_at: Array,
    head: Array,
    theta: Array,
    direction: Array,
    end: Array,
    first: int,
    last: int,
) -> float: ...
