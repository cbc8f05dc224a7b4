"""Sorts the rows of a frame into units, and leaves out the units that are incomplete."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from gmstats.crf.intake.cases import Cases
from gmstats.crf.intake.columns import Columns, column, joint_codes
from gmstats.formula import parsing
from gmstats.formula.table import Factor, Table
from gmstats.inputs.numeric import factorize, meaning
from gmstats.inputs.rows import Rows, dropped_note, population_note, require_weights
from gmstats.inputs.totals import total_row_note
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, listing, plural, quote

Missing: TypeAlias = Literal["drop", "raise"]


class _Gaps(NamedTuple):
    """The missing cells that cost a unit."""

    is_missing: Array  # rows by columns
    names: list[str]

    def with_columns(self, is_missing: Array, names: list[str]) -> "_Gaps":
        return _Gaps(np.column_stack([self.is_missing, is_missing]), [*self.names, *names])


def _sort_keys(values: pd.Series) -> Array:
    """Rank an `order` column, with -1 where it is missing. Numbers held as text sort as numbers."""
    if values.dtype.kind in "iufmM":
        return pd.factorize(values, sort=True)[0]
    factor = Factor.read(values)
    senses = [] if factor.is_categorical else [meaning(value) for value in factor.values]
    if senses and all(isinstance(sense, float) for sense in senses):
        return pd.factorize(np.array([*senses, np.nan])[factor.codes], sort=True)[0]
    return factor.levels()[1]


def _unit_codes(frame: pd.DataFrame, columns: Columns) -> Array:
    if not columns.unit:
        return np.arange(len(frame))
    return joint_codes([column(frame, name) for name in columns.unit])


def _require_units(frame: pd.DataFrame, columns: Columns, has_no_unit: Array) -> None:
    if not has_no_unit.any():
        return
    row = int(np.argmax(has_no_unit))
    name = next(name for name in columns.unit if pd.isna(column(frame, name).iloc[row]))
    raise InputError(
        f"Column {quote(name)} is missing in row {row}, so that row belongs to no "
        f"{columns.unit_name}. Fill it in, or drop the row."
    )


def _unit_counts(
    weights: Array | None, unit: Array, frame: pd.DataFrame, columns: Columns
) -> Array:
    counts = np.ones(unit.max(initial=-1) + 1)
    if weights is None:
        return counts
    members = np.flatnonzero(unit >= 0)
    require_weights(weights, members)
    counts[unit[members]] = weights[members]
    if (varying := members[counts[unit[members]] != weights[members]]).size:
        raise InputError(
            f"weights must be constant within a {columns.unit_name}, but vary in "
            f"{columns.unit_key(frame, varying[0])}."
        )
    return counts


def _dropped_note(
    gaps: _Gaps, is_empty: Array, n_units: int, n_kept: int, missing: Missing, columns: Columns
) -> str:
    """`gaps` holds the incomplete rows, and `is_empty` marks those with no label or predictor."""
    n_gaps = gaps.is_missing.sum(axis=0)
    hint = ""
    if columns.unit and is_empty.any():
        hint = (
            f" There is neither a label nor a predictor in {plural(is_empty.sum(), 'row')}. If "
            "such blank rows are only separators or padding, drop them first."
        )
    if columns.unit and not n_kept and missing == "drop":
        worst = [gaps.names[j] for j in np.argsort(-n_gaps, kind="stable") if n_gaps[j]]
        raise InputError(
            f"No complete {columns.unit_name} is left: a missing cell drops its whole "
            f"{columns.unit_name}, and each has one, in {listing(worst, 3)}."
            + (hint or " Fill those cells, or leave those columns out.")
        )
    return dropped_note(n_gaps, gaps.names, n_units, n_kept, missing, columns.unit_name) + hint


def _spaces_notes(frame: pd.DataFrame, columns: Columns) -> list[str]:
    notes = []
    for name in columns.unit:
        keys = column(frame, name)
        if keys.dtype.kind != "O":
            continue
        values = factorize(keys)[1]
        if values.inferred_type == "string" and values.str.strip().has_duplicates:
            notes.append(
                f"Some values of {quote(name)} differ only by outer spaces, and are treated as "
                f"different {columns.unit_name}s. If they are not, tidy them with .str.strip()."
            )
    return notes


def arrange(
    frame: pd.DataFrame,
    columns: Columns,
    labels: Array,
    weights: Array | None = None,
    missing: Missing | None = None,
    known: parsing.Columns | None = None,
) -> Cases:
    """Return the complete units. `missing` is the rule for labelled data, and None otherwise."""
    table = Table.read(frame, columns.predictors, known)
    gaps = _Gaps(*table.gaps())
    unit = _unit_codes(frame, columns)
    is_empty = np.zeros(len(frame), bool)
    if len(gaps.names) == len(columns.predictors):
        is_empty = np.asarray(gaps.is_missing.all(axis=1) & (labels < 0).all(axis=1))
    keys = np.zeros(len(frame), np.intp)
    if columns.order is not None:
        keys = _sort_keys(column(frame, columns.order))
        gaps = gaps.with_columns(keys < 0, [columns.order])
    if missing is not None:
        is_blank = is_empty.copy()  # a blank line of the file goes unremarked
        if is_blank.any():
            is_blank[is_empty] = frame.iloc[is_empty].isna().to_numpy().all(axis=1)
        _require_units(frame, columns, (unit < 0) & ~is_blank)
        unit = np.where(is_blank, -1, unit)
        if columns.kind in ("rows", "choices"):
            gaps = gaps.with_columns(labels < 0, columns.responses)

    counts = _unit_counts(weights, unit, frame, columns)
    members = np.flatnonzero(unit >= 0)
    sizes = np.bincount(unit[members], minlength=len(counts))
    is_used = (sizes > 0) & (counts > 0)
    has_gap = np.asarray(gaps.is_missing.any(axis=1))
    incomplete = members[has_gap[members] & is_used[unit[members]]]
    is_kept = is_used & (np.bincount(unit[incomplete], minlength=len(counts)) == 0)
    members = members[is_kept[unit[members]]]
    if columns.kind == "choices":  # the kernels take sets of one size together
        members = members[np.lexsort((unit[members], sizes[unit[members]]))]
    elif columns.kind == "chains":
        members = members[np.lexsort((keys[members], unit[members]))]
    is_first = np.ones(len(members), bool)
    is_first[1:] = unit[members[1:]] != unit[members[:-1]]
    firsts = members[is_first]

    notes = []
    if missing is not None:
        if len(incomplete):
            costly = gaps._replace(is_missing=gaps.is_missing[incomplete])
            n_units = int(is_used.sum())
            notes.append(
                _dropped_note(costly, is_empty[incomplete], n_units, len(firsts), missing, columns)
            )
        notes += _spaces_notes(frame, columns)
        notes += total_row_note(table.numbers, members)
        notes += population_note(counts[is_kept], columns.unit_name)
    if columns.order is not None and (~is_first[1:] & (np.diff(keys[members]) == 0)).any():
        notes.append(
            f"Column {quote(columns.order)} has ties within a sequence; those rows keep the order "
            "of the frame."
        )
    return Cases(
        table=table.take(members),
        labels=labels[members],
        starts=np.append(np.flatnonzero(is_first), len(members)),
        positions=members,
        rows=Rows(firsts, counts[unit[firsts]], len(frame), tuple(notes), frame.index),
        shares=np.ones(len(firsts)),
    )
