"""Which rows a fit uses, and how many times each counts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gmstats.inputs.containers import as_pandas
from gmstats.inputs.headers import SHIFTED
from gmstats.inputs.labels import is_reordered, positions_of, warn_of_other_labels
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, listing, plural, quote

_LARGEST_COUNT = 1e15  # whole numbers are exact as floats up to about here
_ROUNDING = 1e-4  # a count this near to a whole number was meant as one
# Weights that were scaled to the sample have a mean near 1, and inverse probabilities of
# treatment near 2. Past this mean, fractional weights stand for a population.
_POPULATION_MEAN = 3


@dataclass(frozen=True)
class Rows:
    """The rows that a fit uses: where they stand in the caller's table, and their frequencies."""

    positions: Array
    counts: Array
    n_given: int
    notes: tuple[str, ...] = ()
    index: pd.Index | None = None  # of the caller's table


def read_weights(weights: Any, frame: pd.DataFrame, data: Any) -> tuple[pd.DataFrame, Array | None]:
    """Return the frame of `data` without the weights' column, and the counts, NaN where missing."""
    if weights is None:
        return frame, None
    weights = as_pandas(weights)
    if np.ndim(weights) == 0:
        name = weights
        positions_of([name], frame.columns, "weights column")
        weights = frame[name]
        frame = frame.drop(columns=[name])
    elif isinstance(data, pd.DataFrame):  # other tables have no labels to go by
        if is_reordered(weights, frame.index):
            weights = weights.reindex(frame.index)
        warn_of_other_labels(weights, frame.index, "weights")
    return frame, weight_values(weights, len(frame))


def weight_values(weights: Any, n_rows: int) -> Array:
    """Return the weights as checked counts, by position."""
    try:
        numbers = pd.to_numeric(pd.Series(as_pandas(weights)))
        counts = numbers.to_numpy(float, na_value=np.nan, copy=True)
    except (TypeError, ValueError) as error:
        raise InputError(f"weights must be one number for each row: {error}.") from None
    if len(counts) != n_rows:
        raise InputError(f"There are {len(counts):,} weights for {plural(n_rows, 'row')}.")
    bad = counts[(counts < 0) | (counts > _LARGEST_COUNT)]
    if len(bad):
        raise InputError(f"weights are frequencies, from 0 to 1e15, but include {listing(bad, 2)}.")
    return counts


def require_weights(counts: Array, rows: Array) -> None:
    """Refuse a missing weight in any of these rows."""
    if (absent := rows[np.isnan(counts[rows])]).size:
        raise InputError(
            f"The weight of row {absent[0]} is missing. Give it a number, or 0 to omit it."
        )


def population_note(counts: Array, noun: str = "row") -> tuple[str, ...]:
    """Warn if the counts of the usable units look like a survey's expansion weights."""
    total = counts.sum()
    if total <= _POPULATION_MEAN * len(counts):
        return ()
    if (np.abs(counts - np.rint(counts)) <= _ROUNDING).all():
        return ()
    return (
        f"The weights are not whole numbers, and sum to {total:,.0f} over "
        f"{plural(len(counts), noun)}. They are taken as frequencies, so standard errors, criteria "
        "and resamples will assume that many observations. If they are survey weights, divide "
        "them by their mean.",
    )


def dropped_note(
    gaps: Array,
    names: Any,
    n_units: int,
    n_kept: int,
    missing: str,
    noun: str = "row",
    *,
    can_impute: bool = False,
) -> str:
    """Say what missing cells cost, from each column's count of them; raise if that is too much."""
    worst = np.argsort(-gaps, kind="stable")[:3]
    culprits = ", ".join(f"{quote(names[j])} ({gaps[j]:,})" for j in worst if gaps[j])
    if missing == "raise":
        options = "'drop' or 'impute'" if can_impute else "'drop'"
        raise InputError(
            f"Cells are missing in {plural(n_units - n_kept, noun)}, most in {culprits}. "
            f"Fill them, or pass missing={options}."
        )
    if not n_kept:
        has_one_empty_column = gaps.max() >= n_units > np.median(gaps)
        hint = f" {SHIFTED}" if has_one_empty_column else ""
        remedy = "fill the cells"
        if can_impute:
            remedy = "pass missing='impute' (fit_glasso also takes missing='pairwise')"
        raise InputError(
            f"No complete {noun} is left; most cells are missing in {culprits}. Leave those "
            f"columns out or {remedy}.{hint}"
        )
    remedy = " A fit with missing='impute' keeps them." if can_impute else ""
    return (
        f"Dropped {n_units - n_kept:,} of {plural(n_units, noun)} for missing cells, "
        f"most in {culprits}.{remedy}"
    )


def choose_rows(is_missing: Any, names: pd.Index, weights: Array | None, missing: str) -> Rows:
    """Apply the rule for missing cells to a dense or sparse mask. Empty rows go unremarked."""
    n_rows, n_columns = is_missing.shape
    n_gaps = np.zeros(n_rows, int)
    if is_missing.size and is_missing.max():  # which is far quicker than the count
        n_gaps = np.asarray(is_missing.sum(axis=1)).ravel()
    counts = np.ones(n_rows) if weights is None else weights
    is_used = (n_gaps < n_columns) & (counts != 0)
    require_weights(counts, np.flatnonzero(is_used))
    incomplete = np.flatnonzero(is_used & (n_gaps > 0))
    notes: tuple[str, ...] = ()
    if len(incomplete) and missing not in ("pairwise", "impute"):
        gaps = np.asarray(is_missing[incomplete].sum(axis=0)).ravel()
        n_units = is_used.sum()
        notes = (
            dropped_note(gaps, names, n_units, n_units - len(incomplete), missing, can_impute=True),
        )
        is_used[incomplete] = False
    positions = np.flatnonzero(is_used)
    notes += population_note(counts[positions])
    return Rows(positions, counts[positions], n_rows, notes)


def require_two_rows(n_rows: int, notes: tuple[str, ...] = ()) -> None:
    """Refuse too few rows. The notes say where the other rows went."""
    if n_rows < 2:
        problem = f"A fit needs at least two rows; the data have {plural(n_rows, 'usable row')}."
        raise InputError(" ".join([problem, *notes]))
