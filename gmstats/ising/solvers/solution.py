"""What any of the methods finds at one lambda."""

from dataclasses import dataclass

from gmstats.support.arrays import Array


@dataclass(frozen=True)
class Solution:
    """One lambda's result, in the coding of `Patterns`: one row a node, the intercept last."""

    coef: Array
    loss: float = 0.0
    objective: float = 0.0
    optimality: float = 0.0
    n_iter: int = 0
    regressions: Array | None = None  # of the nodewise methods, before they are made symmetric
    node_lambdas: Array | None = None

    @property
    def optimised(self) -> Array:
        """The coefficients that the solver itself found."""
        return self.coef if self.regressions is None else self.regressions
