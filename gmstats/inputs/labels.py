"""Matches what the caller names, or labels, to the columns and rows of a table."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from gmstats.support.arrays import Array
from gmstats.support.errors import unknown, warn


def positions_of(names: Iterable[Any], known: pd.Index, what: str = "column") -> Array:
    """Return the position of each name, or refuse the first that is not known."""
    names = list(names)
    for name in names:
        if not isinstance(name, Hashable) or name not in known:
            raise unknown(what, name, known)
    return np.array([known.get_loc(name) for name in names], dtype=np.intp)


def is_reordered(values: Any, index: pd.Index) -> bool:
    """Tell whether this is a Series with a label for each of these rows, but in other positions."""
    if not isinstance(values, pd.Series) or values.index.equals(index):
        return False
    return bool(values.index.is_unique and index.is_unique and index.isin(values.index).all())


def warn_of_other_labels(values: Any, index: pd.Index, argument: str) -> None:
    """Warn if a Series that is about to be read by position has labels that say otherwise."""
    if not isinstance(values, pd.Series) or len(values) != len(index):
        return
    if not (values.index.equals(index) or values.index.equals(pd.RangeIndex(len(index)))):
        warn(
            f"The index of {argument}= does not match the data's row for row, so it goes by "
            "position. If that is meant, pass it with .to_numpy()."
        )
