from collections.abc import Callable

from gmstats.support.arrays import Array

class DenseRows:
    def __init__(
        self, design: Array, offsets: Array | None, labels: Array, counts: Array, n_labels: int
    ) -> None: ...
    def track(self, positions: Array) -> None: ...
    def residuals(self) -> Array: ...

class Descent:
    positions: Array
    loss: float
    is_stuck: bool
    def __init__(self, capacity: int) -> None: ...
    def track(self, positions: Array) -> None: ...
    def forget(self) -> None: ...
    @property
    def weights(self) -> Array: ...
    def start(
        self, theta: Array, loss: float, gradient: Array, ridge: Array, lasso: Array, scale: Array
    ) -> None: ...
    def advance(
        self,
        function: DenseRows | Callable[[Array], tuple[float, Array]],
        precondition: Callable[[Array], None] | None,
        tol: float,
        max_steps: int,
        rounding: float,
    ) -> list[float]: ...
