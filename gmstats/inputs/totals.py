"""Recognises the row of totals that a spreadsheet leaves under a table."""

import numpy as np

from gmstats.support.arrays import Array

_FEWEST_ROWS = 10  # with fewer, a row can equal the others' sum by chance
_COLUMNS_SEEN = 20  # A glance keeps the check free on wide tables.
_ROUNDING = 1e-3  # Totals are often saved as they were shown.
_LEAST_EXCESS = 2  # times the column's next largest value, so that a rare 1 is not a total


def total_row_note(values: Array, used: Array) -> tuple[str, ...]:
    """Warn if the last of the `used` rows is the sum of those above, in at least half the columns.

    `values` has all the rows, since a spreadsheet also sums those that a fit drops for their gaps.
    """
    values = values[: used.max(initial=-1) + 1]
    if len(values) < _FEWEST_ROWS or not values.shape[1]:
        return ()
    last = values[-1, :_COLUMNS_SEEN]
    others = values[:-1, :_COLUMNS_SEEN]
    if not _could_be_totals(last, others[:_FEWEST_ROWS]).any():  # This spares a pass over the rows.
        return ()
    is_sum = np.abs(np.nansum(others, axis=0) - last) < _ROUNDING * np.abs(last)
    if 2 * np.count_nonzero(is_sum & _could_be_totals(last, others)) < len(last):
        return ()
    return (
        "The last row is the sum of all the others, so it looks like a row of totals. It is being "
        "used as an observation, and can dominate the fit. Drop it, as by data.iloc[:-1].",
    )


def _could_be_totals(last: Array, others: Array) -> Array:
    return np.abs(last) > _LEAST_EXCESS * np.fmax.reduce(np.abs(others), initial=0)
