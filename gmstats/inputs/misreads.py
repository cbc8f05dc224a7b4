"""Warnings about tables that can be fitted, but were probably not read as meant."""

from typing import Any

import numpy as np

from gmstats.support.arrays import Array
from gmstats.support.errors import listing

_FEWEST_ROWS = 5  # fewer may count upward by chance


def row_number_note(values: Array, names: Any, positions: Array) -> tuple[str, ...]:
    """Warn of columns that only count the rows; `values` holds the rows at `positions`."""
    suspects = ["Unnamed: 0"] if "Unnamed: 0" in names else []
    if len(values) >= _FEWEST_ROWS:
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
    """Warn if the data look like a correlation matrix."""
    if values.shape[0] != values.shape[1] or not (values.diagonal() > 0).all():
        return ()
    if not np.allclose(values[0], values[:, 0]) or not np.allclose(values, values.T):
        return ()
    return (
        "The data are square and symmetric, like a correlation matrix, but are being read as rows "
        "of observations. To fit a matrix, pass it as cov=, with n=.",
    )
