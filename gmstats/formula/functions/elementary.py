"""R's small functions that learn nothing, where NumPy's would differ or be missing."""

from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from gmstats.formula.reading import number_kind
from gmstats.support import limits
from gmstats.support.arrays import Array

_LONGEST_SEQUENCE = 1_000_000  # A loaded formula must not be able to exhaust the memory.
_ROUNDING = 1e-10  # of a step, so that seq(0, 0.3, 0.1) reaches its end


def identity(values: Any) -> Any:
    return values


def combine(*values: Any) -> list[Any]:
    """R's c() joins values and vectors into one vector."""
    return [entry for value in values for entry in (value if np.ndim(value) else [value])]


def seq(first: float, to: float, by: float | None = None, length_out: int | None = None) -> Array:
    if length_out is None:
        step = (1 if to >= first else -1) if by is None else by
        n_values = int((to - first) / step + _ROUNDING) + 1
    else:
        step = (to - first) / max(length_out - 1, 1)
        n_values = length_out
    limits.require_at_most(n_values, _LONGEST_SEQUENCE, "values in seq()", "Ask for fewer.")
    values = first + step * np.arange(n_values)
    return np.clip(values, min(first, to), max(first, to))


def log(x: Any, base: Any = None) -> Any:
    """NumPy's log would write its result into a second argument."""
    values = np.log(np.multiply(x, 1.0))
    return values if base is None else values / np.log(np.multiply(base, 1.0))


def pmax(*values: Any) -> Any:
    return reduce(np.maximum, values)


def pmin(*values: Any) -> Any:
    return reduce(np.minimum, values)


def as_numeric(x: Any) -> pd.Series:
    column = pd.Series(x)
    if number_kind(column) is None:
        raise ValueError("as.numeric() takes booleans or numbers. Code a factor in the frame.")
    return column.astype(float)
