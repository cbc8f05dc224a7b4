"""The form that every preconditioner takes, which the kernels of L-BFGS can apply."""

from dataclasses import dataclass

from gmstats.optimize.conjugate_gradients import LinearMap
from gmstats.support.arrays import Array


@dataclass(frozen=True)
class Preconditioner:
    """An inverse that is diagonal, except among a few weights, which are its head."""

    inverse: Array  # the diagonal
    head_at: Array  # the positions of the head, rising
    solve_head: LinearMap

    def head(self, gradient: Array) -> Array:
        """Return the head of the preconditioned gradient."""
        return self.solve_head(gradient[self.head_at])

    def __call__(self, gradient: Array) -> Array:
        result = self.inverse * gradient
        result[self.head_at] = self.head(gradient)
        return result
