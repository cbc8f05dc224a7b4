"""Reads a frame's columns through pandas' public calls, without a Series for each number."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from gmstats.formula.matrices import COMPOUND_TYPES
from gmstats.formula.parsing import Columns, columns_of
from gmstats.inputs.frames import absent_column
from gmstats.inputs.numeric import is_plain_number
from gmstats.support.arrays import Array

# What pandas infers of a column of objects, as NumPy's letter for that kind of number.
_INFERRED_KINDS = {
    "boolean": "b",
    "integer": "i",
    "floating": "f",
    "mixed-integer-float": "f",
    "decimal": "f",
    "empty": "f",
}
_LONG = 2.0**53  # From here on, floats cannot tell neighbouring integers apart.
_MOST_BLANKED = 8  # Blanking a column also visits every other, so it pays only for a few.


def positions(frame: pd.DataFrame, names: list[str], known: Columns | None) -> Array:
    places = known or columns_of(frame)
    try:
        return np.fromiter(map(places.__getitem__, names), np.intp, len(names))
    except KeyError as error:
        raise absent_column(error.args[0], frame) from None


def number_kind(column: pd.Series) -> str | None:
    """Return "b", "i" or "f" for booleans, integers or other numbers, however they are stored."""
    if column.dtype == object:
        return _INFERRED_KINDS.get(pd.api.types.infer_dtype(column, skipna=True))
    return {"b": "b", "i": "i", "u": "i", "f": "f"}.get(column.dtype.kind)


def plain_kinds(frame: pd.DataFrame) -> Array:
    """Return "b", "i" or "f" for each column of NumPy numbers, and "" for any other."""
    kinds = []
    lengths = []
    for _, run in groupby(frame.dtypes.tolist(), id):  # Comparing categoricals is slow.
        alike = list(run)
        dtype = alike[0]
        kinds.append(dtype.kind.replace("u", "i") if is_plain_number(dtype) else "")
        lengths.append(len(alike))
    return np.repeat(np.array(kinds, "U1"), lengths)


def plain_numbers(frame: pd.DataFrame, wanted: Array, is_plain: Array) -> Array:
    """Return the wanted columns of NumPy numbers as floats, in a copy that is stored by column.

    read_csv stores each column apart, and pandas is then slow to select most of them. It is
    quicker to blank the few columns that are not numbers in a new view, and convert it whole.
    """
    others = np.flatnonzero(~is_plain)
    if len(others) > _MOST_BLANKED or len(wanted) < 0.9 * frame.shape[1]:
        return np.array(frame.take(wanted, axis=1).to_numpy(float), order="F")
    with _without_garbage_collection():
        whole = _blanked(frame, others).to_numpy(float, copy=True)
    return np.asfortranarray(whole[:, as_slice(wanted)])


def _blanked(frame: pd.DataFrame, positions: Array) -> pd.DataFrame:
    if len(positions):
        frame = frame.iloc[0 : len(frame)]  # This is quicker than copy(deep=False).
    for position in positions.tolist():
        frame.isetitem(position, np.zeros(len(frame)))
    return frame


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """A view has several objects for each column, which Python would search again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def long_columns(reach: Array, kinds: Array) -> list[int]:
    """Return the columns of integers that floats do not hold exactly, given their largest sizes."""
    return [k for k in np.flatnonzero(reach >= _LONG).tolist() if kinds[k] == "i"]


def compound_cells(column: pd.Series) -> list[Any] | None:
    """Return the cells if the first that is not missing is a dict, a list, a set or an array."""
    if column.dtype != object:
        return None
    cells = column.to_numpy()
    first = next((cell for cell in cells if not pd.api.types.is_scalar(cell) or pd.notna(cell)), 0)
    return cells.tolist() if isinstance(first, COMPOUND_TYPES) else None


def as_slice(places: Array) -> Array | slice:
    """Consecutive positions become a slice, which takes no copy."""
    if len(places) and (places[1:] - places[:-1] == 1).all():
        return slice(places[0], places[-1] + 1)
    return places
