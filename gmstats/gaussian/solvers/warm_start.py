"""A component's last few solutions on a path, and the guess that they give at the next lambda."""

from typing import NamedTuple, Self

import numpy as np

from gmstats.gaussian.precision import Precision
from gmstats.support.arrays import Array

_SHORT_STEP = 0.05  # as a share of lambda; those of a default grid are shorter
_SHARE_OF_BEND = 0.5  # A whole parabola would magnify the errors of the last three solutions.
_ENTRIES_IN_A_BAND = 50_000  # The partial sums of this many stay in the cache.


class Knot(NamedTuple):
    """A point that W passes through."""

    lambda_: float
    W: Array


class Blend(NamedTuple):
    """A weighted sum of matrices, which is formed where it is wanted in one pass over memory."""

    weights: list[float]
    matrices: list[Array]

    def within(self, places: slice) -> Self:
        return self._replace(matrices=[matrix[places, places] for matrix in self.matrices])

    def write_to(self, out: Array) -> Array:
        height = 1 + _ENTRIES_IN_A_BAND // len(out)
        for first in range(0, len(out), height):
            rows = slice(first, first + height)
            band = np.multiply(self.matrices[0][rows], self.weights[0], out=out[rows])
            for weight, matrix in zip(self.weights[1:], self.matrices[1:]):
                band += weight * matrix[rows]
        return out

    def toarray(self) -> Array:
        return self.write_to(np.empty(self.matrices[0].shape, self.matrices[0].dtype))


class WarmStart(NamedTuple):
    """A component's solution at a nearby lambda."""

    T: Precision
    knots: tuple[Knot, ...] = ()  # Only a dense solver leaves them: two or three, the latest first.
    too_dense_at: int = 0  # the size of the component when the sparse solver last gave it up

    def extrapolated(self, lambda_: float) -> Blend:
        """Carry W on along the line through two knots. A third bends it."""
        lambdas = [knot.lambda_ for knot in self.knots]
        step = lambda_ - lambdas[0]
        ahead = float(step / (lambdas[0] - lambdas[1]))
        weights = [1 + ahead, -ahead]
        if len(lambdas) > 2:
            bend = _SHARE_OF_BEND * ahead
            unbend = float(_SHARE_OF_BEND * step / (lambdas[1] - lambdas[2]))
            weights = [weights[0] + bend, weights[1] - bend - unbend, unbend]
        return Blend(weights, [knot.W for knot in self.knots])


def next_knots(latest: Knot, last: WarmStart | None, S: Array, may_bend: bool) -> tuple[Knot, ...]:
    """Return the knots for the next lambda. Without an earlier solution, W is S at lambda 0."""
    if last is None or not last.knots:
        return latest, Knot(0.0, S)
    knots = latest, *last.knots[:2]
    steps = np.diff([knot.lambda_ for knot in knots])
    are_short = all(0 < step <= _SHORT_STEP * knot.lambda_ for step, knot in zip(steps, knots))
    return knots if may_bend and are_short else knots[:2]
