"""Intake of binary columns."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from gmstats.inputs.numeric import (
    AFFIRMATIVE,
    distinct,
    has_decimal_comma,
    is_plain_number,
    meaning,
    require_finite,
)
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, listing, quote

# The user's values for 0 and for 1. A constant column may leave one unknown (None).
Levels: TypeAlias = tuple[Any, Any]
MISSING = -1
_LARGEST_EXACT = 2**53  # every float from here on is a whole number
_FEW_LEVELS = 4  # two answers and a code or two for a missing one

_OPPOSITE = AFFIRMATIVE | {no: yes for yes, no in reversed(AFFIRMATIVE.items())}


def read_binary(frame: pd.DataFrame) -> tuple[Array, list[Levels]]:
    """Return a matrix of 0, 1 and MISSING, and each column's levels."""
    dtypes = set(frame.dtypes.tolist())
    # In one matrix with numbers, booleans would lose their type.
    mixes_booleans = len({dtype.kind == "b" for dtype in dtypes}) > 1
    if all(map(is_plain_number, dtypes)) and not mixes_booleans:
        return _read_numbers(frame)
    codes = np.empty(frame.shape, np.int8, order="F")
    levels = []
    for j, (_, column) in enumerate(frame.items()):
        codes[:, j], pair = read_column(column)
        levels.append(pair)
    return codes, levels


def _read_numbers(frame: pd.DataFrame) -> tuple[Array, list[Levels]]:
    """Read all the columns of two finite values at once, and only the others one by one."""
    values = frame.to_numpy()
    low = np.fmin.reduce(values)
    high = np.fmax.reduce(values)
    is_high = values == high
    is_explained = is_high | (values == low)
    codes = is_high.view(np.int8)
    if values.dtype.kind == "f":
        is_missing = np.isnan(values)
        is_explained |= is_missing
        codes[is_missing] = MISSING
    levels = [(tidy_level(zero), tidy_level(one)) for zero, one in zip(low.tolist(), high.tolist())]
    is_plain = is_explained.all(axis=0) & (low < high) & np.isfinite(low) & np.isfinite(high)
    for j in np.flatnonzero(~is_plain):
        codes[:, j], levels[j] = read_column(frame.iloc[:, j])
    return codes, levels


def tidy_level(value: Any) -> Any:
    """Return a cell as a level is written: "a " as "a", and 1.0 as 1."""
    if isinstance(value, float) and value.is_integer() and abs(value) < _LARGEST_EXACT:
        return int(value)
    return value.strip() if isinstance(value, str) else value


def _is_blank(sense: float | str) -> bool:
    return isinstance(sense, float) and math.isnan(sense)


def read_column(column: pd.Series) -> tuple[Array, Levels]:
    """Return one column as 0, 1 and MISSING, and its levels. Cells are matched by meaning."""
    positions, values = distinct(column)
    senses = [meaning(value) for value in values]
    if np.inf in senses or -np.inf in senses:
        numbers = [[sense if isinstance(sense, float) else 0] for sense in senses]
        require_finite(np.array(numbers), [column.name])
    frequencies = np.bincount(positions + 1, minlength=len(values) + 1)[1:]
    spellings: dict[Any, Any] = {}  # the commonest way in which each meaning is written
    for k in sorted(range(len(values)), key=lambda k: (-frequencies[k], str(values[k]))):
        if not _is_blank(senses[k]):
            spellings.setdefault(senses[k], tidy_level(values[k]))
    if len(spellings) > 2:
        raise _not_binary(column.name, list(spellings.values()))
    categories = list(getattr(column.dtype, "categories", []))
    if len(spellings) == 1 and len(categories) == 2:
        spellings = {meaning(level): tidy_level(level) for level in categories} | spellings
    zero, one = _order_levels(list(spellings.values()), [meaning(level) for level in categories])
    sense_of_one = None if one is None else meaning(one)
    codes = [MISSING if _is_blank(sense) else int(sense == sense_of_one) for sense in senses]
    return np.array([*codes, MISSING], np.int8)[positions], (zero, one)


def _order_levels(values: list[Any], categories: list[Any]) -> Levels:
    """Take as 1 the affirmative, or else the later category, or else the larger value."""
    if len(values) < 2:
        return _complete_constant(values[0]) if values else (0, 1)

    def rank(value: Any) -> tuple[int, int, bool, Any]:
        sense = meaning(value)
        assent = 0
        if isinstance(value, bool) or str(value).casefold() in _OPPOSITE:
            assent = 1 if sense else -1
        category = categories.index(sense) if sense in categories else 0
        return assent, category, isinstance(sense, str), sense

    zero, one = sorted(values, key=rank)
    return zero, one


def _complete_constant(value: Any) -> Levels:
    """Return the levels of a column that has one value, with the other if it is evident."""
    sense = meaning(value)
    other: Any = None
    if isinstance(value, bool):
        other = not value
    elif isinstance(value, str):
        other = _OPPOSITE.get(value.casefold())
    elif sense in (0, 1):
        other = 1 - value
    return (other, value) if isinstance(sense, str) or sense > 0 else (value, other)


def _not_binary(name: Any, values: list[Any]) -> InputError:
    if name == "Unnamed: 0":
        remedy = "It looks like a row number: read the file with index_col=0."
    elif any(map(has_decimal_comma, values)):
        remedy = "If these are decimal commas, read the file with decimal=','."
    elif len(values) <= _FEW_LEVELS:
        remedy = "If one means missing (as 9, -99 or '?' often do), replace it with NaN."
        remedy += " If all are real answers, use fit_mixed."
    else:
        remedy = "Drop or dichotomise it, or use fit_mixed, which takes numbers and categories."
    return InputError(
        f"Column {quote(name)} must be binary, but has {len(values):,} levels: "
        f"{listing(values)}. {remedy}"
    )


def recode(frame: pd.DataFrame, levels: Sequence[Levels]) -> Array:
    """Return new data as 0, 1 and MISSING, by the levels of a model."""
    codes = np.empty(frame.shape, np.int8, order="F")
    for j, ((name, column), pair) in enumerate(zip(frame.items(), levels)):
        cells, values = distinct(column)
        lookup = [code_of(value, pair, name) for value in values]
        codes[:, j] = np.array([*lookup, MISSING], np.int8)[cells]
    return codes


def code_of(value: Any, levels: Levels, name: Any) -> int:
    """Return the code of one value, or refuse it if it is neither level."""
    sense = meaning(value)
    if _is_blank(sense):
        return MISSING
    for code, level in enumerate(levels):
        if level is not None and meaning(level) == sense:
            return code
    if None in levels:
        return levels.index(None)
    raise InputError(
        f"Column {quote(name)} holds {quote(value)}, but the model's levels are {listing(levels)}."
    )


def read_sparse(matrix: Any) -> tuple[sparse.csr_array, sparse.csr_array, list[Levels]] | None:
    """Return the ones, missing cells and levels of a 0/1 matrix, or None for any other coding."""
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    is_missing = np.isnan(matrix.data)
    if not (is_missing | (matrix.data == 1)).all():
        return None

    def cells(mask: Array) -> sparse.csr_array:
        parts = (mask.astype(np.int8), matrix.indices, matrix.indptr)
        chosen = sparse.csr_array(parts, shape=matrix.shape, copy=True)
        chosen.eliminate_zeros()
        return chosen

    pair = (False, True) if matrix.dtype == bool else (0, 1)
    return cells(~is_missing), cells(is_missing), [pair] * matrix.shape[1]
