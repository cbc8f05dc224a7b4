from gmstats.support.arrays import Array

RUN_LENGTH: int

def add_ridge(gradient: Array, theta: Array, ridge: Array, scale: Array) -> tuple[float, float]: ...
def remember(
    history: Array,
    slot: int,
    step: Array,
    old: Array,
    new: Array,
    inverse: Array,
    head_at: Array,
    head: Array,
    dots: Array,
    first: int,
    last: int,
) -> None: ...
def mixture(sy: Array, zy: Array, dots: Array, slots: list[int]) -> tuple[Array, float]: ...
def combine(
    history: Array,
    mix: Array,
    scale: float,
    gradient: Array,
    inverse: Array,
    head_at: Array,
    head: Array,
    theta: Array,
    direction: Array,
    trial: Array,
    first: int,
    last: int,
) -> float: ...
