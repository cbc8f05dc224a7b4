from gmstats.gaussian.precision import Precision
from gmstats.support.arrays import Array

class Descent:
    change: float
    has_failed: bool
    n_sweeps: int
    def __init__(
        self,
        S: Array,
        L: Array,
        W: Array,
        T: Precision,
        *,
        change: float,
        is_single: bool,
        is_careful: bool,
    ) -> None: ...
    def advance(self, target: float, max_sweeps: int) -> bool: ...
    def probe(self, columns: Array) -> int: ...
    def covariance(self) -> Array: ...
    def precision(self) -> tuple[Array, Array, Array, Array]: ...
