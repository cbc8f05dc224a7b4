"""Intake of tables that hold both numbers and categories.

Such a table becomes a matrix of floats: a number, the code of a level from 0, or NaN.
"""

from collections.abc import Hashable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from gmstats.inputs import binary
from gmstats.inputs.numeric import distinct, meaning, read_numbers, text_note, without_stray_marks
from gmstats.support import limits
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, listing, plural, quote

Levels: TypeAlias = tuple[Any, ...] | None  # the caller's values; None for a continuous variable

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")
_TIMES = ("date", "datetime", "datetime64", "time", "timedelta", "timedelta64", "period")
_FEWEST_IN_IDENTIFIER = 6  # in a handful of rows, any category may seem never to repeat
_MOST_NUMBERS_AS_TEXT = 10  # text with more numbers than a rating scale is a misread measurement
# By the usual rule for tables, a count below 5 supports no estimate. In a small sample every
# level has so few, so a rare level must also be a small share.
_RARE_COUNT = 5
_RARE_SHARE = 0.05


def holds_numbers(column: pd.Series) -> bool:
    """Tell whether a column's type makes it continuous. Dates and times are refused."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    if column.dtype.kind in "iuf":
        return True
    kind = pd.api.types.infer_dtype(column.dropna().to_numpy(object))
    if kind in _TIMES:
        raise InputError(
            f"Column {quote(column.name)} holds dates or times. Drop it, turn it into a number "
            "(such as days since the first), or name it in categorical=."
        )
    return kind in _NUMBERS


def _tidy(value: Any) -> Any:
    """Return the level that a cell stands for, or None if it is blank."""
    level = binary.tidy_level(value)
    return None if isinstance(level, str) and not level else level


def is_blank(column: pd.Series) -> Array:
    """Mark the missing cells of a categorical column."""
    codes, values = distinct(column)
    return np.array([*(_tidy(value) is None for value in values), True])[codes]


def read_levels(column: pd.Series) -> tuple[Any, ...]:
    """Return the levels that occur: in a categorical's order, or else sorted.

    Of two levels, the second is the one that an Ising fit codes as 1.
    """
    _, values = distinct(column)
    levels = list({_tidy(value) for value in values} - {None})
    declared = getattr(column.dtype, "categories", [])
    ranks = {_tidy(level): rank for rank, level in enumerate(declared)}
    try:
        levels.sort(key=lambda level: (ranks.get(level, 0), isinstance(level, str), level))
    except TypeError:
        levels.sort(key=str)
    if len(levels) == 2 and meaning(levels[0]) != meaning(levels[1]):
        _, (_, one) = binary.read_column(column)
        levels.sort(key=lambda level: meaning(level) == meaning(one))
    return tuple(levels)


def check_levels(
    name: Hashable, levels: tuple[Any, ...], n_cells: int, *, is_declared: bool
) -> tuple[str, ...]:
    """Refuse a column that is no category, and warn of levels that seem to be misread.

    A column that the caller declared categorical is held only to the limit on levels.
    """
    notes = []
    if not is_declared and (misread := text_note(name, pd.Index(levels, dtype=object))):
        if len(levels) > _MOST_NUMBERS_AS_TEXT:
            raise InputError(f"{misread} If it is a category, name it in categorical=.")
        notes.append(f"{misread} As it is, it is read as {len(levels)} categories.")
    is_too_many = len(levels) > limits.LEVELS
    seldom_repeats = len(levels) >= _FEWEST_IN_IDENTIFIER and 2 * len(levels) > n_cells
    if seldom_repeats and (is_too_many or not is_declared):
        raise InputError(
            f"Column {quote(name)} looks like an identifier: it has {len(levels):,} distinct "
            f"values in {plural(n_cells, 'row')} ({listing(levels, 3)}). Drop it, or make it the "
            "index."
        )
    if is_too_many:
        raise InputError(
            f"Column {quote(name)} has {len(levels):,} levels, past the limit of {limits.LEVELS}. "
            "Merge the rare ones, or drop the column if it is an identifier."
        )
    spellings: dict[Any, list[Any]] = {}
    for level in levels:
        spellings.setdefault(without_stray_marks(level), []).append(level)
    if alike := [group for group in spellings.values() if len(group) > 1]:
        notes.append(
            f"Column {quote(name)} has levels that differ only in case, spacing or a last full "
            f"stop, and are kept apart: {listing(alike[0])}. If they are one level, give them "
            "one spelling."
        )
    return tuple(notes)


def rare_levels_note(
    cells: Array, counts: Array, names: pd.Index, levels: Sequence[Levels]
) -> tuple[str, ...]:
    """Warn of levels that too few rows have for their interactions to be estimated."""
    rare = []
    for j, of_variable in enumerate(levels):
        if of_variable is None:
            continue
        is_known = ~np.isnan(cells[:, j])
        codes = cells[is_known, j].astype(int)
        # A row of small weight is still a row.
        sizes = np.bincount(codes, np.maximum(counts[is_known], 1))
        for code in np.flatnonzero(sizes < min(_RARE_COUNT, _RARE_SHARE * sizes.sum())):
            rare.append(level_name(names[j], of_variable[code]))
    if not rare:
        return ()
    return (
        f"Fewer than {_RARE_COUNT} rows have {listing(rare)}. Such a rare level is kept, but its "
        "interactions rest on those few rows, and a fold may lack it. Consider merging it with "
        "another.",
    )


def level_name(variable: Hashable, level: Any) -> str:
    """Return how messages name a level."""
    return f"{variable}={level}"


def code_of(value: Any, levels: tuple[Any, ...]) -> float | None:
    """Return the code of a value: NaN if it is blank, and None if it is no level.

    Failing an exact match, a value may be another way to write one level, as "YES" is of "yes".
    """
    value = _tidy(value)
    if value is None:
        return np.nan
    if value in levels:
        return levels.index(value)
    alike = [code for code, level in enumerate(levels) if meaning(level) == meaning(value)]
    return alike[0] if len(alike) == 1 else None


def read_cells(frame: pd.DataFrame, levels: Sequence[Levels]) -> tuple[Array, tuple[str, ...]]:
    """Return a table's cells by these levels, and a note on those that are none of them."""
    is_continuous = np.array([of_variable is None for of_variable in levels])
    cells = np.empty(frame.shape, order="F")
    cells[:, is_continuous] = read_numbers(frame.iloc[:, is_continuous])
    unseen = []
    for j, of_variable in enumerate(levels):
        if of_variable is None:
            continue
        positions, values = distinct(frame.iloc[:, j])
        codes = [code_of(value, of_variable) for value in values]
        unknown = [value for value, code in zip(values, codes) if code is None]
        unseen += [level_name(frame.columns[j], value) for value in unknown]
        cells[:, j] = np.array([*codes, None], float)[positions]
    if not unseen:
        return cells, ()
    return cells, (f"The model never saw {listing(unseen)}, so those cells count as missing.",)
