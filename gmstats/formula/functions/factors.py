"""The functions that make factors: C, factor, relevel and cut."""

from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from gmstats.formula.functions import scaling
from gmstats.formula.functions.call import Call, is_sorted, takes_call
from gmstats.formula.functions.contrasts import Contrast, Treatment
from gmstats.formula.functions.summaries import Quantiles, one_column
from gmstats.formula.table import Factor, as_levels, level_places
from gmstats.support import arguments
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, listing, quote, unknown

CONTRAST = "gmstats contrast"  # the key in Series.attrs under which a factor carries one
_MARGIN = 0.001  # of the range, by which R's cut widens the outer intervals
_MOST_DIGITS = 17  # enough to tell any two floats apart


def as_column(codes: Array, levels: Any, contrast: str | None = None) -> pd.Series:
    typed = pd.Index(list(levels), tupleize_cols=False)
    column = pd.Series(pd.Categorical.from_codes(codes, typed, validate=False))
    if contrast is not None:
        column.attrs[CONTRAST] = contrast
    return column


def _place_of(level: Any, levels: list[Any]) -> int | None:
    """R's levels are text, so "2" finds the level 2, and "TRUE" finds True."""
    place = level_places(as_levels(levels)).get(level)
    if place is None and isinstance(level, str):
        text = {"TRUE": "True", "FALSE": "False"}.get(level, level)
        others = (k for k, other in enumerate(levels) if not isinstance(other, str))
        return next((k for k in others if str(levels[k]) == text), None)
    return place


def _coded(values: Any, levels: Any, function: str) -> tuple[list[Any], Array]:
    """Return the levels, which are those that occur unless they are given, and each row's."""
    found, codes = Factor.read(pd.Series(values)).levels()
    if levels is None:
        return found.tolist(), codes
    given = list(levels)
    if len(set(given)) < len(given):
        raise InputError(f"{function}() was given a level twice, in {listing(given)}.")
    places = Factor(np.arange(len(found)), found, True).places_in(as_levels(given))
    if (places < 0).any():
        texts = Factor(np.arange(len(found)), found.map(str), True).places_in(as_levels(given))
        for place, level in zip(texts[places < 0], found[places < 0]):
            if place < 0:
                raise InputError(f"{function}() was given levels without {quote(level)}.")
            given[place] = level
        places = np.where(places < 0, texts, places)
    return given, np.append(places, -1)[codes]


def _with_first(levels: list[Any], codes: Array, first: int | None) -> pd.Series:
    if not first:
        return as_column(codes, levels)
    order = [first, *range(first), *range(first + 1, len(levels))]
    return as_column(np.append(np.argsort(order), -1)[codes], [levels[k] for k in order])


def _reference_place(call: Call, reference: Any, levels: list[Any]) -> int | None:
    """A fold or new rows may lack the reference, but the training data may not."""
    place = _place_of(reference, levels)
    if place is None and call.setting.sees_every_level:
        raise unknown("reference level", reference, levels)
    return place


@takes_call()
def categorical(
    call: Call, x: Any, contrasts: Any = None, *, levels: Any = None, base: Any = None
) -> pd.Series:
    """C(x) treats x as a factor, with these contrasts. R's `base` is read as relevel's `ref`."""
    order, codes = _coded(x, levels, "C")
    if base is not None and contrasts not in (None, Treatment):
        raise InputError("In C(), base= goes only with treatment contrasts that name no level.")
    base = getattr(contrasts, "position", base)
    if base is not None:
        return relevel(call, as_column(codes, order), base)
    if contrasts is sum or contrasts is scaling.poly:  # R's short names
        contrasts = Contrast(contrasts.__name__)
    if isinstance(contrasts, Contrast):
        return as_column(codes, order, contrasts.kind)
    if contrasts is None or contrasts is Treatment:
        return as_column(codes, order)
    if not isinstance(contrasts, Treatment):
        raise InputError("The contrasts of C() are Treatment(reference), Sum, Helmert and Poly.")
    if contrasts.reference is None:
        return as_column(codes, order)
    return _with_first(order, codes, _reference_place(call, contrasts.reference, order))


@takes_call(levels=lambda value: isinstance(value, list))
def factor(
    call: Call, x: Any, levels: Any = None, labels: Any = None, ordered: bool = False
) -> pd.Series:
    """As in R, an ordered factor has polynomial contrasts."""
    if labels is not None and levels is None:
        if call.setting.is_refit and len(set(x)) != len(labels):
            raise ValueError("Part of the data lacks a level. Give factor() its levels too.")
        levels = call.keep("levels", lambda: _coded(x, None, "factor")[0])
    order, codes = _coded(x, levels, "factor")
    if labels is not None:
        order, codes = _relabelled(labels, len(order), codes)
    return as_column(codes, order, "poly" if ordered else None)


@takes_call(levels=lambda value: isinstance(value, list))
def ordered(call: Call, x: Any, levels: Any = None, labels: Any = None) -> pd.Series:
    return factor(call, x, levels, labels, ordered=True)


def _relabelled(labels: Any, n_levels: int, codes: Array) -> tuple[list[Any], Array]:
    """Levels that are given the same label merge."""
    if isinstance(labels, str) or len(labels) != n_levels:
        raise ValueError(f"It needs a label for each of its {n_levels} levels.")
    places, distinct = pd.factorize(as_levels(list(labels)))
    return distinct.tolist(), np.append(places, -1)[codes]


@takes_call()
def relevel(call: Call, x: Any, ref: Any) -> pd.Series:
    """As in R, text names the reference level, and a whole number is its position from 1."""
    levels, codes = _coded(x, None, "relevel")
    if not isinstance(ref, Integral) or isinstance(ref, bool):
        return _with_first(levels, codes, _reference_place(call, ref, levels))
    first = int(ref) - 1
    if not 0 <= first < len(levels):
        if call.setting.sees_every_level:
            raise InputError(
                f"The reference {ref} is a position, but there are {len(levels)} levels. Name a "
                f"level as text, as in '{levels[-1]}'."
            )
        return as_column(codes, levels)
    if _place_of(ref, levels) not in (None, first):
        call.note(
            f"As in R, the number {ref} is read as a position, so the reference is "
            f"{quote(levels[first])}. For the level {ref} write '{ref}'."
        )
    return _with_first(levels, codes, first)


@takes_call(breaks=is_sorted)
def cut(
    call: Call,
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
    ordered_result: bool = False,
) -> pd.Series:
    """Group numbers into intervals, as R does.

    Where the breaks come from the training data, new values beyond them join the outer intervals.
    """
    values = one_column(x)
    ends = np.array(call.keep("breaks", lambda: _breaks(values, breaks)), float)
    n_intervals = len(ends) - 1
    codes = np.searchsorted(ends, values, side="left" if right else "right") - 1
    is_learned = np.ndim(breaks) == 0 or isinstance(breaks, Quantiles)
    is_inside = (codes >= 0) & (codes < n_intervals)
    if include_lowest:
        is_inside |= values == ends[0 if right else -1]
    if not is_inside.all() and (call.setting.sees_every_level or not is_learned):
        raise ValueError(
            f"The value {values[~is_inside][0]:g} lies in no interval. Widen the breaks (Inf is "
            "allowed), or pass include.lowest=TRUE to close the outermost end."
        )
    codes = np.where(np.isnan(values), -1, np.clip(codes, 0, n_intervals - 1))
    if labels is False:
        return pd.Series(np.where(codes < 0, np.nan, codes + 1))
    if labels is None:
        labels = _interval_names(ends, right, include_lowest, dig_lab)
    names, codes = _relabelled(labels, n_intervals, codes)
    return as_column(codes, names, "poly" if ordered_result else None)


def _breaks(values: Array, breaks: Any) -> list[float]:
    if np.ndim(breaks):
        ends = np.sort(np.asarray(breaks, float))
    else:
        n_intervals = arguments.whole("The number of intervals of cut", breaks, low=2, high=10**6)
        ends = np.linspace(values.min(), values.max(), n_intervals + 1)
        ends[[0, -1]] += np.array([-_MARGIN, _MARGIN]) * np.ptp(values)
    if len(ends) < 2 or not (ends[1:] > ends[:-1]).all():
        raise ValueError(f"Its breaks must be distinct, but are {listing(ends)}.")
    return ends.tolist()


def _interval_names(ends: Array, right: bool, include_lowest: bool, n_digits: int) -> list[str]:
    """The names have as many digits as tell the ends apart."""
    for digits in range(min(n_digits, _MOST_DIGITS), _MOST_DIGITS + 1):
        texts = [f"{end + 0.0:.{digits}g}".replace("inf", "Inf") for end in ends]
        if len(set(texts)) == len(texts):
            break
    opening, closing = "(]" if right else "[)"
    names = [f"{opening}{low},{high}{closing}" for low, high in pairwise(texts)]
    if include_lowest:
        outermost = 0 if right else -1
        names[outermost] = f"[{names[outermost][1:-1]}]"
    return names
