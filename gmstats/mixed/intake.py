"""Intake for mixed networks: the usable rows, as numbers and codes of levels."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from gmstats.inputs import categorical, frames, misreads, sentinels
from gmstats.inputs.categorical import Levels
from gmstats.inputs.headers import header_note
from gmstats.inputs.labels import positions_of
from gmstats.inputs.negations import coding_notes
from gmstats.inputs.numeric import read_numbers
from gmstats.inputs.rows import Rows, choose_rows, read_weights, require_two_rows
from gmstats.inputs.totals import total_row_note
from gmstats.mixed.metadata import mean_and_scale
from gmstats.network.problem import pooled_rows
from gmstats.resampling.imputation import Imputation, check_gaps
from gmstats.support import limits
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, listing, quote


@dataclass(frozen=True)
class Sample:
    """The usable rows. They have missing cells only if these are to be imputed."""

    cells: Array  # a number, the code of a level, or NaN
    rows: Rows
    names: pd.Index
    levels: list[Levels]
    imputation: Imputation | None = None

    @classmethod
    def read(
        cls, data: Any, declared: Any, weights: Any, missing: str, imputation: Imputation | None
    ) -> Self:
        """Check the caller's table, and decide how each column is read."""
        frame, counts = read_weights(weights, frames.as_frame(data), data)
        names = frame.columns
        frames.require_network_shape(n_rows=len(frame), n_columns=len(names))
        _require_few_terms(len(names))
        is_declared = _read_declared(declared, names)
        columns = [column for _, column in frame.items()]
        is_number = ~is_declared
        for j in np.flatnonzero(is_number).tolist():
            is_number[j] = categorical.holds_numbers(columns[j])

        is_missing = np.empty(frame.shape, bool)
        numbers = read_numbers(frame.iloc[:, is_number])
        is_missing[:, is_number] = np.isnan(numbers)
        for j in np.flatnonzero(~is_number).tolist():
            is_missing[:, j] = categorical.is_blank(columns[j])
        rows = choose_rows(is_missing, names, counts, missing)
        require_two_rows(len(rows.positions), rows.notes)
        is_missing = is_missing[rows.positions]
        notes = rows.notes + header_note(frame) + check_gaps(is_missing, names)
        notes += total_row_note(numbers, rows.positions)

        used = frame.iloc[rows.positions]
        levels: list[Levels] = []
        for j, (name, column) in enumerate(used.items()):
            if is_number[j] and column.nunique() != 2:
                levels.append(None)
                continue
            found = categorical.read_levels(column)
            is_meant = is_declared[j] or isinstance(column.dtype, pd.CategoricalDtype)
            n_cells = int(np.maximum(rows.counts[~is_missing[:, j]], 1).sum())
            notes += categorical.check_levels(name, found, n_cells, is_declared=is_meant)
            levels.append(found)
        _require_few_terms(sum(len(found) if found else 1 for found in levels))
        cells, _ = categorical.read_cells(used, levels)
        notes += _misread_notes(cells, rows, names, levels)
        return cls(cells, replace(rows, notes=notes, index=frame.index), names, levels, imputation)

    @property
    def is_number(self) -> Array:
        return np.array([levels is None for levels in self.levels])

    def take(self, counts: Array) -> Self:
        """Return the sample with these counts in place of its present ones."""
        kept = np.flatnonzero(counts)
        rows = Rows(self.rows.positions[kept], counts[kept], self.rows.n_given)
        return replace(self, cells=self.cells[kept], rows=rows)

    def pooled(self, other: Self, columns: Array) -> Self:
        """Return these rows followed by the other's, whose `columns` are these variables.

        Each group's numbers are standardised apart, since a fit ignores their means and scales.
        """
        first = self._standardised()
        second = other._standardised()[:, columns]
        levels = list(self.levels)
        for j, (here, there) in enumerate(zip(self.levels, (other.levels[k] for k in columns))):
            if here is None or there is None:
                continue
            levels[j] = common = _common_levels(self.names[j], here, there)
            for cells, seen in [(first, here), (second, there)]:
                codes = np.array([*(categorical.code_of(level, common) for level in seen), np.nan])
                cells[:, j] = codes[np.nan_to_num(cells[:, j], nan=-1).astype(int)]
        rows = pooled_rows(self.rows, other.rows)
        return replace(self, cells=np.vstack([first, second]), rows=rows, levels=levels)

    def _standardised(self) -> Array:
        cells = self.cells.copy()
        for j in np.flatnonzero(self.is_number):
            is_known = ~np.isnan(cells[:, j])
            mean, scale = mean_and_scale(cells[is_known, j], self.rows.counts[is_known])
            cells[:, j] = (cells[:, j] - mean) / (scale or 1.0)
        return cells


def _read_declared(declared: Any, names: pd.Index) -> Array:
    is_declared = np.zeros(len(names), bool)
    if declared is not None:
        is_one_name = isinstance(declared, Hashable) and declared in names
        is_list = pd.api.types.is_list_like(declared) and not is_one_name
        named = declared if is_list else [declared]
        is_declared[positions_of(named, names, "column in categorical:")] = True
    return is_declared


def _require_few_terms(n_terms: int) -> None:
    what = "levels and continuous variables in all"
    remedy = "Merge levels, or keep the variables that matter most."
    limits.require_at_most(n_terms, limits.MIXED_COLUMNS, what, remedy)


def _misread_notes(
    cells: Array, rows: Rows, names: pd.Index, levels: list[Levels]
) -> tuple[str, ...]:
    is_number = np.array([found is None for found in levels])
    numbers = cells[:, is_number]
    pairs = {name: found for name, found in zip(names, levels) if found and len(found) == 2}
    return (
        *misreads.row_number_note(numbers, names[is_number], rows.positions),
        *sentinels.missing_code_note(numbers, names[is_number]),
        *sentinels.date_note(numbers, names[is_number]),
        *coding_notes(list(pairs), list(pairs.values())),
        *categorical.rare_levels_note(cells, rows.counts, names, levels),
    )


def _common_levels(name: Any, first: tuple[Any, ...], second: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return the levels of either group, unless the signs of their edges would not compare."""
    if len(second) > len(first):
        first, second = second, first
    codes = [categorical.code_of(level, first) for level in second]
    common = first + tuple(level for level, code in zip(second, codes) if code is None)
    if len(second) == 2 and (len(common) > 2 or codes != [0, 1]):
        raise InputError(
            f"The two groups code {quote(name)} differently: {listing(first)} against "
            f"{listing(second)}. Signs depend on that, so give it the same levels in both."
        )
    return common
