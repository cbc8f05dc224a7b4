"""Intake for conditional random fields: the rows of a frame, checked and arranged in units."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gmstats.formula.table import Factor, Table
from gmstats.inputs import frames
from gmstats.inputs.numeric import factorize, meaning, tidy_text
from gmstats.support.arrays import Array, offsets
from gmstats.support.errors import InputError, listing, quote


class Columns(NamedTuple):
    """The part that each column of the frame plays. Names are as text."""

    kind: str  # "rows", "choices", "chains" or "graphs"
    responses: list[str]
    predictors: list[str]
    unit: str | None = None  # the sequence or the choice set
    order: str | None = None

    @property
    def unit_name(self) -> str:
        return {"chains": "sequence", "choices": "choice set"}.get(self.kind, "row")


def column(frame: pd.DataFrame, name: str) -> pd.Series:
    if name in frame.columns:
        return frame[name]
    for label in frame.columns:
        if str(label) == name:
            return frame[label]
    raise frames.absent_column(name, frame)


@dataclass(frozen=True)
class Cases:
    """Complete units, each a run of rows in order."""

    table: Table
    labels: Array  # one column a response; -1 where unknown
    starts: Array
    positions: Array  # of each row in the caller's frame
    rows: frames.Rows  # of each unit
    shares: Array  # of a whole unit: below 1 for a stretch cut from a sequence

    def take(self, counts: Array) -> "Cases":
        kept, lengths = np.flatnonzero(counts), np.diff(self.starts)
        members = np.flatnonzero(np.repeat(counts > 0, lengths))
        return Cases(
            self.table.take(members),
            self.labels[members],
            offsets(lengths[kept]),
            self.positions[members],
            frames.Rows(self.rows.positions[kept], counts[kept], self.rows.n_given),
            self.shares[kept],
        )

    def cut(self, n_stretches: int) -> "Cases":
        """Each sequence as this many contiguous stretches, or as many as it has rows."""
        lengths = np.diff(self.starts)
        cuts = self.starts[:-1, None] + lengths[:, None] * np.arange(n_stretches) // n_stretches
        starts = np.append(np.unique(cuts), self.starts[-1])
        owner = np.searchsorted(self.starts, starts[:-1], side="right") - 1
        rows = frames.Rows(self.positions[starts[:-1]], self.rows.counts[owner], self.rows.n_given)
        return replace(self, starts=starts, rows=rows, shares=np.diff(starts) / lengths[owner])


def _sort_keys(values: pd.Series) -> Array:
    """Ranks of an `order` column; -1 where missing. Numbers held as text sort as numbers."""
    if values.dtype.kind in "iufmM":
        return pd.factorize(values, sort=True)[0]
    factor = Factor.read(values)
    senses = [] if factor.is_categorical else [meaning(value) for value in factor.values]
    if senses and all(isinstance(sense, float) for sense in senses):
        return pd.factorize(np.array([*senses, np.nan])[factor.codes], sort=True)[0]
    return factor.levels()[1]


def arrange(
    frame: pd.DataFrame,
    columns: Columns,
    labels: Array,
    weights: Array | None = None,
    missing: str | None = None,
) -> Cases:
    """Sort the rows into units and leave out the incomplete ones.

    `missing` is the rule for training data; None, for prediction, accepts anything.
    """
    table, n_rows = Table.read(frame, columns.predictors), len(frame)
    is_missing, names = table.is_missing(), table.names
    keys = np.zeros(n_rows, np.intp)
    if columns.order is not None:
        keys = _sort_keys(column(frame, columns.order))
        is_missing, names = np.column_stack([is_missing, keys < 0]), [*names, columns.order]
    is_blank: Any = is_missing.all(axis=1) & (labels < 0).all(axis=1)
    if missing is not None and is_blank.any():
        is_blank[is_blank] = frame.iloc[is_blank].isna().to_numpy().all(axis=1)
    if missing is not None and columns.kind in ("rows", "choices"):
        is_missing, names = np.column_stack([is_missing, labels < 0]), [*names, *columns.responses]
    if columns.unit is None:
        unit, ids = np.arange(n_rows), pd.RangeIndex(n_rows)
        if missing is not None:
            unit[is_blank] = -1
    else:
        unit, ids = factorize(column(frame, columns.unit))
        if missing is not None and ((unit < 0) & ~is_blank).any():
            row = np.argmax((unit < 0) & ~is_blank)
            raise InputError(
                f"Column {quote(columns.unit)} is missing in row {row}, so that row belongs to no "
                f"{columns.unit_name}. Fill it in, or drop the row."
            )
    members = np.flatnonzero(unit >= 0)
    sizes = np.bincount(unit[members], minlength=len(ids))
    counts = _unit_weights(weights, unit[members], members, ids, columns)
    is_real = (sizes > 0) & (counts > 0)
    has_gap: Any = is_missing.any(axis=1)
    gappy = members[has_gap[members] & is_real[unit[members]]]
    is_kept = is_real & (np.bincount(unit[gappy], minlength=len(ids)) == 0)
    notes = []
    if missing is not None and len(gappy):
        gaps, sizes_seen = is_missing[gappy].sum(axis=0), (is_real.sum(), is_kept.sum())
        notes.append(frames.dropped_note(gaps, names, *sizes_seen, missing, columns.unit_name))
    if missing is not None and ids.inferred_type == "string" and ids.str.strip().has_duplicates:
        notes.append(
            f"Some values of {quote(columns.unit)} differ only by outer spaces, and are treated as "
            f"different {columns.unit_name}s. If they are not, tidy them with .str.strip()."
        )
    members = members[is_kept[unit[members]]]
    if columns.unit is not None:
        by_size = sizes[unit[members]] * (columns.kind == "choices")
        members = members[np.lexsort((keys[members], unit[members], by_size))]
    is_first = np.diff(unit[members], prepend=-1) != 0
    if columns.order is not None and (~is_first & (np.diff(keys[members], prepend=-1) == 0)).any():
        notes.append(
            f"Column {quote(columns.order)} has ties within a sequence; those rows keep the order "
            "of the frame."
        )
    firsts = members[is_first]
    rows = frames.Rows(firsts, counts[unit[firsts]], n_rows, tuple(notes), frame.index)
    starts = np.append(np.flatnonzero(is_first), len(members))
    return Cases(table.take(members), labels[members], starts, members, rows, np.ones(len(firsts)))


def _unit_weights(
    weights: Array | None, unit: Array, members: Array, ids: Any, columns: Columns
) -> Array:
    counts = np.ones(len(ids))
    if weights is None:
        return counts
    frames.require_weights(weights, members)
    own = weights[members]
    counts[unit] = own
    if (counts[unit] != own).any():
        where = ids[unit[np.argmax(counts[unit] != own)]]
        raise InputError(
            f"weights must be constant within a {columns.unit_name}, but vary in {quote(where)}."
        )
    return counts


def similar_labels_note(name: Hashable, levels: pd.Index) -> list[str]:
    spellings: dict[Any, list[str]] = {}
    for level in levels:
        spellings.setdefault(tidy_text(level), []).append(level)
    if "" in spellings:
        return [
            f"The blank text {listing(spellings[''])} is being used as a label of {quote(name)}. "
            "If it means missing, read the file with skipinitialspace=True."
        ]
    return [
        f"The labels {listing(alike)} of {quote(name)} differ only by case or spaces (or in "
        "Unicode form), and are treated as different. If they are not, tidy them with "
        ".str.strip().str.lower()."
        for alike in spellings.values()
        if len(alike) > 1
    ][:1]


def require_one_choice(cases: Cases, frame: pd.DataFrame, columns: Columns) -> None:
    assert columns.unit is not None
    n_chosen = np.add.reduceat(cases.labels[:, 0], cases.starts[:-1])
    if (wrong := np.flatnonzero(n_chosen != 1)).size:
        name = column(frame, columns.unit).iloc[cases.rows.positions[wrong[0]]]
        others = f" (as do {len(wrong) - 1:,} more)" if len(wrong) > 1 else ""
        raise InputError(
            f"Each choice set needs exactly one chosen row, but {quote(name)} has "
            f"{n_chosen[wrong[0]]}{others}. Check {quote(columns.responses[0])}, or drop that set."
        )
