from gmstats.support.arrays import Array

class Hessians:
    def __init__(self, working: Array, is_symmetric: bool) -> None: ...
    def fill(
        self, starts: Array, ones: Array, weights: Array, coef: Array, first: int, scale: float
    ) -> None: ...
    def convert(self, values: Array, sign: float, is_gradient: bool) -> None: ...
    def product(self, direction: Array) -> Array: ...
    def descend(
        self,
        x: Array,
        gradient: Array,
        penalty: Array,
        tolerance: float,
        vectors: Array,
        signs: Array,
    ) -> None: ...
