"""A weighted sum of large matrices, formed where it is wanted in one pass over memory."""

from typing import NamedTuple

import numpy as np

from gmstats.support.arrays import Array

_ENTRIES_IN_A_BAND = 50_000  # The partial sums of this many stay in the cache.


class Blend(NamedTuple):
    """The matrix start + weights[0] * terms[0] + weights[1] * terms[1] + ..."""

    start: Array
    weights: list[float]
    terms: list[Array]

    def write_to(self, out: Array) -> Array:
        for rows in _bands(out):
            total = self.start[rows]
            for weight, term in zip(self.weights, self.terms):
                total = np.add(total, float(weight) * term[rows], out=out[rows])
        return out

    def toarray(self) -> Array:
        return self.write_to(np.empty(self.start.shape, self.start.dtype))


def slope_between(high: Array, low: Array, step: float, dtype: np.dtype) -> Array:
    """Return (high - low) / step."""
    slope = np.empty(high.shape, dtype)
    for rows in _bands(slope):
        band = np.subtract(high[rows], low[rows], out=slope[rows], dtype=dtype)
        band *= float(1 / step)
    return slope


def _bands(matrix: Array) -> list[slice]:
    height = 1 + _ENTRIES_IN_A_BAND // len(matrix)
    return [slice(first, first + height) for first in range(0, len(matrix), height)]
