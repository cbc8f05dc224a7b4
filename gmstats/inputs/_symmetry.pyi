from gmstats.support.arrays import Array

def average(
    values: Array, relative: float, slack: Array, must_be_finite: bool
) -> tuple[int, int] | None: ...
