from typing import Any

from gmstats.support.arrays import Array

class Tagger:
    def __init__(
        self, rows: dict[str, int], states: Array, transitions: Array, labels: list[Any]
    ) -> None: ...
    def scores(self, items: tuple[object, ...]) -> Array: ...
    def tag(self, items: tuple[object, ...]) -> list[Any]: ...
