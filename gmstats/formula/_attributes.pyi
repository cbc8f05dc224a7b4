from collections.abc import Iterable

from gmstats.support.arrays import Array

def read(items: Iterable[object], vocabulary: dict[str, int]) -> tuple[Array, Array, Array]: ...
