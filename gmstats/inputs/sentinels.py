"""Warnings about numbers that are not measurements: codes for missing cells, and dates."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from gmstats.inputs.numeric import Ranges
from gmstats.support.arrays import Array
from gmstats.support.errors import listing, quote

_FEWEST_ROWS = 20  # with fewer, any value can sit apart by chance
_MOST_CODES = 4  # at one end of a column: refused, does not know, not asked, and so on
_MOST_NAMED = 3
# A gap is wide beside the spread of the last few values before it, and beside their whole range.
_TAIL = 10
_GAP_IN_TAILS = 2
_GAP_IN_RANGES = 0.2
_LONE_GAP_IN_RANGES = 5  # for a code that occurs only once
# A code of one digit is also an ordinary count, so it needs more evidence: values that stop
# abruptly, a rating scale, or so many copies so far out that a falling tail would not give them.
_ABRUPT_END = 15  # observations at the last value
_LONGEST_SCALE = 7
_FEWEST_AT_A_LEVEL = 5
_LONG_ODDS = 1000


def _usual_codes() -> Array:
    """Return what survey programs and instruments write for a missing cell."""
    repeated = [int(digit * length) for digit, length in product("56789", range(2, 11))]
    nearly_nines = [10**length - k for length, k in product(range(2, 11), range(2, 6))]
    fractions = [float(f"{'9' * a}.{'9' * b}") for a, b in product(range(1, 7), range(1, 5))]
    positive = [7, 8, 9, *repeated, *nearly_nines, *fractions, 2**15 - 1, 2**16 - 1, 2**31 - 1]
    only_negative = [*range(1, 7), 100, 200, 1000, 10_000, 999.25, 2**15, 2**31]
    return np.unique([*positive, *(-code for code in positive + only_negative)])


_CODES = _usual_codes()


def is_usual_code(values: Any) -> Array:
    """Tell which values are usual codes, also when they were stored in single precision."""
    values = np.asarray(values, float)
    slack = np.where(values == np.rint(values), 0, 1e-7 * np.abs(values))
    nearest = _CODES[np.minimum(np.searchsorted(_CODES, values - slack), len(_CODES) - 1)]
    return np.abs(nearest - values) <= slack


def missing_code_note(
    values: Array, names: Sequence[Any], ranges: Ranges | None = None
) -> tuple[str, ...]:
    """Warn of columns in which a usual code for a missing cell sits apart from the other values."""
    if len(values) < _FEWEST_ROWS:
        return ()
    found: dict[int, list[float]] = {}
    lowest, highest = ranges[:2] if ranges else (np.fmin.reduce(values), np.fmax.reduce(values))
    is_lopsided = lowest != -highest  # a scale of -3 to 3 may skip zero
    for sign, is_suspect in zip((-1, 1), is_usual_code([lowest, highest]) & is_lopsided):
        for j in np.flatnonzero(is_suspect).tolist():
            if len(found) > _MOST_NAMED:
                break
            if codes := _codes_at_end(values[:, j], sign):
                found[j] = found.get(j, []) + codes
    if not found:
        return ()
    places = [
        f"{quote(names[j])} holds {' and '.join(f'{code:.10g}' for code in found[j])}"
        for j in sorted(found)[:_MOST_NAMED]
    ]
    others = ", and there are more" if len(found) > _MOST_NAMED else ""
    return (
        f"Column {'; '.join(places)}, apart from all the other values{others}. That looks like a "
        "code for a missing cell, but is being used as a number. If it is one, replace it with "
        "NaN, or read the file with na_values=.",
    )


def _codes_at_end(column: Array, sign: int) -> list[float]:
    """Return the codes at the high (sign 1) or low (sign -1) end that a gap parts from the rest."""
    levels, counts = np.unique(sign * column[~np.isnan(column)], return_counts=True)
    for n_codes in range(1, min(_MOST_CODES, len(levels) - 2) + 1):
        codes = sign * levels[-n_codes:]
        if not is_usual_code(codes[0]):
            break
        if _sit_apart(levels, counts, n_codes, sign):
            return [float(f"{code:.7g}") if code % 1 else code for code in np.sort(codes).tolist()]
    return []


def _sit_apart(levels: Array, counts: Array, n_codes: int, sign: int) -> bool:
    """Tell whether the last few of these rising levels lie beyond the tail of the others."""
    rest = levels[:-n_codes]
    rest_counts = counts[:-n_codes]
    if rest_counts.sum() < _TAIL:
        return False
    code = sign * levels[-n_codes]
    gap = levels[-n_codes] - rest[-1]
    n_copies = counts[-n_codes:].max()
    ends_abruptly = rest_counts[-1] >= _ABRUPT_END
    if n_copies == 1:
        is_far_out = abs(code) > 9 and gap > _LONE_GAP_IN_RANGES * np.ptp(rest)
        return bool(is_far_out and (code < 0 or ends_abruptly))

    tail_start = rest[::-1][np.searchsorted(np.cumsum(rest_counts[::-1]), _TAIL)]
    tail = max(rest[-1] - tail_start, rest[-1] - rest[-2])
    is_wide = gap >= max(_GAP_IN_TAILS * tail, _GAP_IN_RANGES * np.ptp(rest))
    # Along a falling tail, a copy would land on each whole number of the gap at least as often.
    is_unlikely = n_copies * np.log(max(gap, 1)) >= np.log(_LONG_ODDS)
    lowest = (sign * rest).min()
    is_scale = lowest in (0, 1) and (np.diff(rest) == 1).all()
    if code < 0 <= lowest:  # the only negative values of an amount or a rating
        is_rating = is_scale and len(rest) <= _LONGEST_SCALE
        return bool(gap >= 2 and (ends_abruptly or is_rating or is_unlikely))
    if abs(code) > 9:
        return bool(is_wide)
    if code < 0:
        return bool(is_wide and is_unlikely)
    is_filled = rest_counts.min() >= _FEWEST_AT_A_LEVEL
    return bool(is_scale and gap >= 2 and (ends_abruptly or (is_unlikely and is_filled)))


def date_note(values: Array, names: Sequence[Any]) -> tuple[str, ...]:
    """Warn of columns whose numbers all read as dates, in the form yyyymmdd or yyyymm."""
    if len(values) < _FEWEST_ROWS:
        return ()
    suspects = []
    for per_month in (100, 1):
        years = values[0] / (100 * per_month)
        for j in np.flatnonzero((years >= 1800) & (years < 2200) & (values[0] % 1 == 0)):
            if _are_dates(values[:, j], per_month):
                suspects.append(names[int(j)])
    if not suspects:
        return ()
    return (
        f"Column {listing(suspects)} looks like a date written as a number, and is being used as a "
        "variable. Drop it, or make it the index.",
    )


def _are_dates(column: Array, per_month: int) -> bool:
    stamps = np.unique(column[~np.isnan(column)])
    year_and_month, day = np.divmod(stamps, per_month)
    year, month = np.divmod(year_and_month, 100)
    is_date = (stamps % 1 == 0) & (year >= 1800) & (year < 2200) & (month >= 1) & (month <= 12)
    if per_month > 1:
        is_date &= (day >= 1) & (day <= 31)
    return len(stamps) > 2 and bool(is_date.all())
