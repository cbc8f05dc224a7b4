from gmstats.gaussian.cholesky.structure import Structure
from gmstats.support.arrays import Array

def forward(structure: Structure, factor: Array, X: Array) -> None: ...
def backward(structure: Structure, factor: Array, X: Array) -> None: ...

class InverseColumns:
    def __init__(
        self,
        structure: Structure,
        factor: Array,
        *,
        n_columns: int,
        negligible_target: float,
        negligible_separator: float,
    ) -> None: ...
    def compute(self, first: int, last: int) -> tuple[Array, Array, Array]: ...
    def slots(self, rows: Array) -> Array: ...
