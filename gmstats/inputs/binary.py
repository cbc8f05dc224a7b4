"""Intake of binary columns."""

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

# The user's own values for 0 and for 1. A constant column may leave one unknown (None).
Levels: TypeAlias = tuple[Any, Any]
MISSING = -1

_OPPOSITE = AFFIRMATIVE | {no: yes for yes, no in reversed(AFFIRMATIVE.items())}


def read_binary(frame: pd.DataFrame) -> tuple[Array, list[Levels]]:
    """A matrix of 0, 1 and MISSING, and each column's levels."""
    dtypes = set(frame.dtypes.tolist())
    if all(map(is_plain_number, dtypes)) and len({dtype.kind == "b" for dtype in dtypes}) == 1:
        return _read_matrix(frame.to_numpy(), frame)
    codes = np.empty(frame.shape, np.int8, order="F")
    levels = []
    for j, (_, column) in enumerate(frame.items()):
        codes[:, j], pair = read_column(column)
        levels.append(pair)
    return codes, levels


def _read_matrix(values: Array, frame: pd.DataFrame) -> tuple[Array, list[Levels]]:
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    is_high = values == high
    is_known = is_high | (values == low)
    is_missing = np.isnan(values) if values.dtype.kind == "f" else None
    is_odd = ~(is_known if is_missing is None else is_known | is_missing).all(axis=0)
    codes = is_high.view(np.int8)
    if is_missing is not None:
        codes -= is_missing
    levels = [(_tidy(zero), _tidy(one)) for zero, one in zip(low.tolist(), high.tolist())]
    for j in np.flatnonzero(is_odd | ~(low < high) | np.isinf(low) | np.isinf(high)):
        codes[:, j], levels[j] = read_column(frame.iloc[:, j])
    return codes, levels


def _tidy(value: Any) -> Any:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return value.strip() if isinstance(value, str) else value


def read_column(column: pd.Series) -> tuple[Array, Levels]:
    codes, values = distinct(column)
    senses = [meaning(value) for value in values]
    frequency = np.bincount(codes + 1, minlength=len(values) + 1)[1:]
    spelling: dict[Any, Any] = {}  # the commonest way in which each meaning is written
    for k in sorted(range(len(values)), key=lambda k: (-frequency[k], str(values[k]))):
        if senses[k] == senses[k]:
            spelling.setdefault(senses[k], _tidy(values[k]))
    if np.inf in spelling or -np.inf in spelling:
        require_finite(
            np.array([[s if isinstance(s, float) else 0] for s in senses]), [column.name]
        )
    if len(spelling) > 2:
        raise _not_binary(column.name, list(spelling.values()))
    categories = list(getattr(column.dtype, "categories", []))
    if len(spelling) == 1 and len(categories) == 2:
        spelling = {meaning(level): _tidy(level) for level in categories} | spelling
    levels = _order_levels(list(spelling.values()), [meaning(level) for level in categories])
    one = None if levels[1] is None else meaning(levels[1])
    lookup = [int(sense == one) if sense == sense else MISSING for sense in senses]
    return np.array([*lookup, MISSING], np.int8)[codes], levels


def _order_levels(values: list[Any], categories: list[Any]) -> Levels:
    """The affirmative, else the later category, else the larger value, is 1."""
    if len(values) < 2:
        return _complete_constant(values[0]) if values else (0, 1)

    def rank(value: Any) -> tuple[int, int, bool, Any]:
        sense = meaning(value)
        is_word = isinstance(value, bool) or str(value).casefold() in _OPPOSITE
        category = categories.index(sense) if sense in categories else 0
        return (1 if sense else -1) if is_word else 0, category, isinstance(sense, str), sense

    zero, one = sorted(values, key=rank)
    return zero, one


def _complete_constant(value: Any) -> Levels:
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
    elif len(values) <= 4:
        remedy = "If one means missing (as 9, -99 or '?' often do), replace it with NaN."
        remedy += " If all are real, use fit_mixed."
    else:
        remedy = "Drop or dichotomise it, or use fit_mixed, which takes numbers and categories."
    return InputError(
        f"Column {quote(name)} must be binary, but has {len(values):,} levels: "
        f"{listing(values)}. {remedy}"
    )


def recode(frame: pd.DataFrame, levels: Sequence[Levels]) -> Array:
    """New data as 0, 1 and MISSING, by the levels of a model."""
    codes = np.empty(frame.shape, np.int8, order="F")
    for j, ((name, column), pair) in enumerate(zip(frame.items(), levels)):
        cells, values = distinct(column)
        lookup = [code_of(value, pair, name) for value in values]
        codes[:, j] = np.array([*lookup, MISSING], np.int8)[cells]
    return codes


def code_of(value: Any, levels: Levels, name: Any) -> int:
    sense = meaning(value)
    if sense != sense:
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
    """The ones, the missing cells and the levels of a 0/1 matrix; None for any other coding."""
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
