"""Warnings about tables that can be fitted, but were probably not read as meant."""

from typing import Any

import numpy as np
import pandas as pd

from gmstats.support.arrays import Array
from gmstats.support.errors import listing

_COLUMNS_SEEN, _ROWS_SEEN = 20, 1000


def row_number_note(values: Array, names: Any, positions: Array) -> tuple[str, ...]:
    """A warning about columns that only count the rows; `values` holds the rows at `positions`."""
    suspects = ["Unnamed: 0"] * ("Unnamed: 0" in names)
    if len(values) >= 5:
        span = values[-1] - values[0]
        is_near = (span >= len(values) - 1) & (span <= positions[-1] - positions[0])
        for j in np.flatnonzero(is_near & (values[0] >= 0) & (values[0] <= positions[0] + 1)):
            steps = np.diff(values[:, j])
            if ((steps >= 1) & (steps <= np.diff(positions))).all() and names[j] not in suspects:
                suspects.append(names[j])
    if not suspects:
        return ()
    return (
        f"Column {listing(suspects)} looks like a row number, and is being used as a variable. "
        "Drop it, or read the file with index_col=0.",
    )


def matrix_note(values: Array) -> tuple[str, ...]:
    if values.shape[0] != values.shape[1] or not (values.diagonal() > 0).all():
        return ()
    if not np.allclose(values[0], values[:, 0]) or not np.allclose(values, values.T):
        return ()
    return (
        "The data are square and symmetric, like a correlation matrix, but are being read as rows "
        "of observations. To fit a matrix, pass it as cov=, with n=.",
    )


def header_note(frame: pd.DataFrame) -> tuple[str, ...]:
    """A warning if each name could be a cell of its column."""
    names = np.asarray(frame.columns[:_COLUMNS_SEEN], object).tolist()
    if len(names) < 3 or not all(isinstance(name, str) for name in names):
        return ()
    for name in names:
        stem = name.rpartition(".")[0]  # read_csv renames a second "y" to "y.1"
        spellings = [name, stem] if stem in names else [name]
        if not any(_could_be_in(frame[name], text) for text in spellings):
            return ()
    numbers = pd.to_numeric(pd.Series(names), errors="coerce")
    if numbers.is_monotonic_increasing or numbers.is_monotonic_decreasing:  # wavelengths, say
        return ()
    if all(map(str.isdigit, names)):  # the numbers of items
        return ()
    return (
        f"The column names ({listing(names, 3)}) look like a row of the data. If the file has no "
        "header, read it with header=None.",
    )


def _could_be_in(column: pd.Series, text: str) -> bool:
    if column.dtype.kind not in "iuf":
        return bool((column.iloc[:_ROWS_SEEN].astype(str) == text).any())
    try:
        value = float(text)
    except ValueError:
        return False
    cells = column.to_numpy(float, na_value=np.nan)
    low, high = np.fmin.reduce(cells), np.fmax.reduce(cells)
    return bool(abs(value - (low + high) / 2) <= high - low)
