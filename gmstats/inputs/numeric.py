"""Intake of numeric columns."""

import re
import unicodedata
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from gmstats.inputs import _columns, _text
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, listing, quote

AFFIRMATIVE = {"y": "n", "yes": "no", "true": "false", "t": "f", "yea": "nay", "aye": "nay"}
STRAY_MARKS = ".,;: "  # not signs such as + or $, which tell grades and tags apart
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_COMMA = re.compile(rf"[-+]?[\d. ]*,\d+([eE][-+]?\d+)?|{_THOUSANDS.pattern}")
_SYMBOLS = re.compile(r"[$¢£¥€₹₩₽%()\s\N{MINUS SIGN}]")  # of a spreadsheet's number formats
_VALUES_SEEN = 50  # of a text column, to tell whether it is meant as numbers
_NEARLY_ALL = 0.9
_LARGEST_EXACT = 2**53  # past this, floats skip whole numbers
LARGEST = 1e100  # squares and their inverses must stay in range


class Ranges(NamedTuple):
    """What one pass tells of each column. One with no number has an empty range."""

    lowest: Array
    highest: Array
    has_gap: Array

    @classmethod
    def of(cls, values: Array) -> Self:
        return cls(*_columns.ranges(np.ascontiguousarray(values.T, float)))

    @property
    def reach(self) -> Array:
        """The largest absolute values."""
        return np.maximum(self.highest, -self.lowest)


def is_plain_number(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def meaning(value: Any) -> float | str:
    """Return what a cell stands for: a number (NaN if blank, 1 for yes, 0 for no), else text."""
    if isinstance(value, str | bytes):
        text = (value if isinstance(value, str) else value.decode(errors="replace")).strip()
        text = text.casefold()
        if text in AFFIRMATIVE or text in AFFIRMATIVE.values():
            return float(text in AFFIRMATIVE)
        try:
            return (float(text) if "_" not in text else text) if text else np.nan
        except ValueError:
            return text
    if isinstance(value, int | np.integer) and _LARGEST_EXACT < abs(int(value)) <= LARGEST:
        return int(value)  # as floats, long identifiers would merge
    try:
        return str(value) if isinstance(value, complex | np.complexfloating) else float(value)
    except (TypeError, ValueError, OverflowError):
        return str(value)


def tidy_text(value: Any) -> Any:
    """Return text without regard to case, spaces or Unicode form, and anything else as it is."""
    if not isinstance(value, str):
        return value
    return " ".join(unicodedata.normalize("NFKC", value).casefold().split())


def without_stray_marks(value: Any) -> Any:
    """Return `tidy_text` without a full stop or like mark at its end, unless it is only that."""
    tidy = tidy_text(value)
    return (tidy.rstrip(STRAY_MARKS) or tidy) if isinstance(tidy, str) else tidy


def factorize(column: pd.Series) -> tuple[Array, pd.Index]:
    """Return the code of each cell (-1 if missing) and the values that the codes stand for."""
    if pd.api.types.is_object_dtype(column) or getattr(column.dtype, "storage", "") == "python":
        cells = np.asarray(column.array)
        codes, firsts = _text.number(cells.tolist())
        if len(firsts) and pd.isna(cells[codes < 0]).all():
            return codes, pd.Index(column.array[firsts], dtype=column.dtype, copy=False)
    try:
        return pd.factorize(column)
    except TypeError:
        raise InputError(
            f"Column {quote(column.name)} holds lists or other compound values. "
            "Give each cell a single value."
        ) from None


def distinct(column: pd.Series) -> tuple[Array, list[Any]]:
    codes, values = factorize(column)
    return codes, values.tolist()


def text_as_numbers(column: pd.Series) -> Array:
    """Return a column of any type as floats, or refuse it and say why it is not numeric."""
    codes, values = distinct(column)
    meanings = [meaning(value) for value in values]
    words = [value for value, sense in zip(values, meanings) if isinstance(sense, str)]
    if not words and any(sense not in (0, 1) and sense == sense for sense in meanings):
        # A "no" among measurements is a stray word, not a zero.
        words = [value for value in values if isinstance(value, str) and _is_yes_or_no(value)]
    if words:
        raise _not_numeric(column.name, words, len(values))
    return np.array([*meanings, np.nan])[codes]


def _is_yes_or_no(text: str) -> bool:
    return text.strip().casefold() in {*AFFIRMATIVE, *AFFIRMATIVE.values()}


def has_decimal_comma(value: Any) -> bool:
    return isinstance(value, str) and _COMMA.fullmatch(value.strip()) is not None


def _comma_remedy(words: list[str]) -> tuple[str, str]:
    if all(_THOUSANDS.fullmatch(word.strip()) for word in words):
        return (
            "commas",
            "thousands=',' if those group digits, or decimal=',' if they are decimal commas",
        )
    return "decimal commas", "decimal=','"


def text_note(name: Hashable, values: pd.Index) -> str | None:
    """Warn if the distinct values of a text column seem to be meant as numbers."""
    sample = values[:: len(values) // _VALUES_SEEN + 1]
    if len(values) < 3 or not isinstance(sample[0], str):
        return None

    def is_number(value: Any) -> bool:
        sense = meaning(value)
        return isinstance(sense, float) and sense == sense and not _is_yes_or_no(str(value))

    bare = [_SYMBOLS.sub("", value) if isinstance(value, str) else value for value in sample]
    is_numeric = [is_number(value) or has_decimal_comma(value) for value in bare]
    if sum(is_numeric) < min(_NEARLY_ALL * len(sample), len(sample) - 1):
        return None
    commas = [value for value in sample if has_decimal_comma(value)]
    words = [value for value in values if not is_number(value)]
    cause = f" because of {listing(words, 2)}" if words else ""
    remedy = "use pandas.to_numeric"
    if commas:
        remedy = f"read the file with {_comma_remedy(commas)[1]}"
    elif sum(is_numeric) > sum(map(is_number, sample)):
        remedy = f"save it without number formats, or replace its symbols and {remedy}"
    return (
        f"Column {quote(name)} is nearly all numbers, but is text{cause}. If it is a measurement, "
        f"{remedy}."
    )


def _not_numeric(name: Hashable, words: list[Any], n_values: int) -> InputError:
    start = f"Column {quote(name)}"
    if commas := [word for word in words if has_decimal_comma(word)]:
        kind, remedy = _comma_remedy(commas)
        return InputError(
            f"{start} holds {listing(commas, 2)}, which look like numbers with {kind}. "
            f"Read the file with {remedy}."
        )
    if len(words) < n_values:
        return InputError(
            f"{start} holds {listing(words, 2)} among its numbers. If that means missing, read the "
            "file with na_values=; otherwise correct the cell."
        )
    return InputError(
        f"{start} is not numeric: it holds {listing(words, 2)}. Drop it, code it as numbers "
        "(ordinal items may be ordered categoricals), or use fit_mixed, which takes categories."
    )


def ordered_levels(frame: pd.DataFrame) -> dict[Hashable, tuple[Any, ...]]:
    """Return the levels of the ordered categoricals that do not already read as rising numbers."""
    found = {}
    for name, dtype in zip(frame.columns.tolist(), frame.dtypes.tolist()):
        if not isinstance(dtype, np.dtype) and getattr(dtype, "ordered", False):
            senses: list[Any] = [meaning(level) for level in dtype.categories]
            if any(isinstance(sense, str) for sense in senses) or senses != sorted(senses):
                found[name] = tuple(dtype.categories.tolist())
    return found


def _level_numbers(column: pd.Series, levels: Sequence[Any]) -> Array:
    rank = {meaning(level): float(k) for k, level in enumerate(levels)}
    codes, values = distinct(column)
    if unseen := [value for value in values if meaning(value) not in rank]:
        raise InputError(
            f"Column {quote(column.name)} holds {listing(unseen, 2)}, but its levels are "
            f"{listing(levels, 10)}."
        )
    return np.array([*(rank[meaning(value)] for value in values), np.nan])[codes]


def read_numbers(
    frame: pd.DataFrame, levels: Mapping[Hashable, Sequence[Any]] | None = None
) -> Array:
    """Return a fresh column-major matrix, NaN where missing. `levels` are scored 0, 1, 2, ..."""
    levels = levels or {}
    dtypes = frame.dtypes.tolist()
    if not levels and all(map(is_plain_number, set(dtypes))):
        values = np.array(frame.to_numpy(float), order="F")
    else:
        values = np.empty(frame.shape, order="F")
        for j, (name, column) in enumerate(frame.items()):
            if name in levels:
                values[:, j] = _level_numbers(column, levels[name])
            elif dtypes[j].kind in "biuf":
                values[:, j] = column.to_numpy(float, na_value=np.nan)
            else:
                values[:, j] = text_as_numbers(column)
    require_finite(values, frame.columns)
    return values


def require_finite(values: Array, names: Any) -> None:
    """Refuse infinite and absurdly large cells; NaN passes."""
    high = np.fmax.reduce(values, axis=None, initial=0)
    if max(high, -np.fmin.reduce(values, axis=None, initial=0)) > LARGEST:
        row, column = np.argwhere(np.abs(values) > LARGEST)[0]
        kind = "an infinite value" if np.isinf(values[row, column]) else "too large a value"
        raise InputError(
            f"Column {quote(names[column])} holds {kind} ({values[row, column]:g} in row {row}). "
            "Replace it, or mark it as missing."
        )


def read_vector(values: Any, argument: str, names: pd.Index, *, infinite: bool = False) -> Array:
    """Return one number for each name, aligned by label where there are labels."""
    if isinstance(values, Mapping | pd.Series):
        by_name = dict(values)
        if all(name in by_name for name in names):
            values = [by_name[name] for name in names]
        elif isinstance(names, pd.RangeIndex) or list(by_name) == list(range(len(names))):
            values = list(by_name.values())
        else:
            absent = [name for name in names if name not in by_name]
            raise InputError(f"{argument} has no value for {listing(absent)}.")
    try:
        vector = np.array(values, dtype=float)
    except (TypeError, ValueError):
        vector = np.array([])
    if (
        vector.shape != (len(names),)
        or (np.isnan(vector) if infinite else ~np.isfinite(vector)).any()
    ):
        raise InputError(f"{argument} must be {len(names)} finite numbers, not {quote(values)}.")
    return vector
