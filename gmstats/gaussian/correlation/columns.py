"""The columns of a sample that vary, centred, on their way to the model's scale."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from gmstats.gaussian.correlation import _centring
from gmstats.gaussian.intake import Sample
from gmstats.inputs.headers import SHIFTED
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, listing

_SMALLEST_RANGE = 1e-100  # so that the inverse of a variance stays in range


@dataclass
class Columns:
    """All but `lowest` cover only the columns that vary. `values` is always centred."""

    values: Array  # NaN where missing
    counts: Array
    positions: Array  # among all the sample's columns
    names: pd.Index
    mean: Array
    spread: Array  # the standard deviation of `values`
    lowest: Array
    is_known: Array | None  # None if no cell is missing

    @classmethod
    def of(cls, sample: Sample) -> Self:
        counts = sample.rows.counts
        centred, lowest, highest, mean, spread = _centring.centre(sample.values.T, counts)
        positions = _varying(lowest, highest, sample.names)
        names = sample.names
        if len(positions) < len(centred):
            centred = centred[positions]
            names = names[positions]
        is_known = ~np.isnan(centred.T) if sample.is_pairwise else None
        return cls(
            values=centred.T,
            counts=counts,
            positions=positions,
            names=names,
            mean=mean[positions],
            spread=spread[positions],
            lowest=lowest,
            is_known=None if is_known is None or is_known.all() else is_known,
        )

    def measure_spread(self) -> Array:
        squares = np.square(self.values)
        if self.is_known is None:
            return np.sqrt(self.counts @ squares / self.counts.sum())
        return np.sqrt(self.counts @ np.nan_to_num(squares) / (self.counts @ self.is_known))


def _varying(lowest: Array, highest: Array, names: pd.Index) -> Array:
    """Return the positions of the columns that vary, and refuse those that cannot be used."""
    is_empty = lowest > highest
    if is_empty.any():
        remedy = f"{SHIFTED} Otherwise drop it." if is_empty[-1] else "Drop it."
        raise InputError(f"Column {listing(names[is_empty])} has no values. {remedy}")
    is_tiny = (lowest < highest) & (highest - lowest < _SMALLEST_RANGE)
    if is_tiny.any():
        raise InputError(
            f"Column {listing(names[is_tiny])} varies by under 1e-100. Change its units."
        )
    return np.flatnonzero(lowest < highest)
