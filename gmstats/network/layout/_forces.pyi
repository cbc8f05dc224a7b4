from gmstats.support.arrays import Array

def relax(
    places: Array, sources: Array, targets: Array, pulls: Array, slack: float, steps: Array
) -> None: ...
