"""Intake for Gaussian networks from rows of data."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from gmstats.formula import parsing
from gmstats.formula.design import required_columns
from gmstats.formula.table import Table
from gmstats.gaussian.levels import Levels, level_notes
from gmstats.gaussian.options import CORRELATIONS, MISSING_RULES, Ordinal, Source
from gmstats.inputs import frames, headers, misreads, sentinels
from gmstats.inputs.labels import positions_of
from gmstats.inputs.numeric import ordered_levels, read_numbers
from gmstats.inputs.rows import Rows, choose_rows, read_weights, require_two_rows
from gmstats.inputs.totals import total_row_note
from gmstats.resampling.imputation import Imputation, check_gaps, imputation_settings
from gmstats.support import arguments, limits
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, quote

_MOST_LEVELS_BY_DEFAULT = 10  # a whole-number column with more is taken for a measurement
_MOST_LEVELS = 100  # a pair's table has the square of this many cells
_BYTES_PER_PAIR = 64  # the eight square arrays that pairwise estimates and their repair hold


class Covariates(NamedTuple):
    """What `adjust=` asked for, with one row of `table` for each row of the sample."""

    formula: str
    terms: parsing.Terms
    table: Table

    def take(self, rows: Array) -> Self:
        return self._replace(table=self.table.take(rows))


@dataclass(frozen=True)
class Sample:
    """The usable rows, and how to turn any selection of them into a matrix."""

    values: Array  # each column is contiguous
    rows: Rows
    names: pd.Index
    levels: Levels
    correlation: str
    is_ordinal: Array
    is_pairwise: bool
    standardize: bool
    covariates: Covariates | None
    is_resample: bool = False
    imputation: Imputation | None = None

    def take(self, counts: Array) -> Self:
        """Return the sample with this many copies of each row."""
        kept = np.flatnonzero(counts)
        frames.require_network_shape(len(kept), len(self.names))
        return replace(
            self,
            values=_take_rows(self.values, kept),
            rows=Rows(self.rows.positions[kept], counts[kept], self.rows.n_given),
            covariates=self.covariates and self.covariates.take(kept),
            is_resample=True,
        )

    def settings(self) -> dict[str, object]:
        """Return the options that shape the matrix, by the names that users give them."""
        return {
            "standardize": self.standardize,
            "correlation": self.correlation,
            "ordinal": set(self.names[self.is_ordinal]),
            "adjust": self.covariates and self.covariates.formula,
            "missing": "pairwise" if self.is_pairwise else "drop",
            **imputation_settings(self.imputation),
            "the order of levels": dict(self.levels),
        }


def _take_rows(values: Array, kept: Array) -> Array:
    """Return values[kept], with each column contiguous."""
    return values.T.take(kept, axis=1).T


def read_sample(source: Source) -> Sample:
    """Check the data and the arguments that go with them, and keep the rows that can be used."""
    correlation = arguments.option("correlation", source.correlation, CORRELATIONS)
    missing = arguments.option("missing", source.missing, MISSING_RULES)
    imputation = Imputation.read(missing, source.n_imputations, source.seed)
    frame, counts = read_weights(source.weights, frames.as_frame(source.data), source.data)
    covariates = None
    if source.adjust is not None:
        frame, covariates = _split_covariates(frame, source.adjust)
    names = frame.columns
    frames.require_network_shape(*frame.shape)
    limits.require_at_most(len(names), limits.GAUSSIAN_VARIABLES, "variables", "Drop some.")
    if correlation not in ("pearson", "nonparanormal"):
        require_whole_matrix(len(names), f"correlation={correlation!r}")
    if imputation is not None:
        require_whole_matrix(len(names), "missing='impute'")

    levels = ordered_levels(frame)
    values = read_numbers(frame, levels)
    if covariates is None:
        rows = choose_rows(np.isnan(values), names, counts, missing)
    else:
        rows = _choose_adjusted_rows(np.isnan(values), names, covariates.table, counts, missing)
        covariates = covariates.take(rows.positions)
    require_two_rows(len(rows.positions), rows.notes)
    total_note = total_row_note(values, rows.positions)
    if len(rows.positions) < len(values):
        values = _take_rows(values, rows.positions)

    notes = (
        *rows.notes,
        *misreads.row_number_note(values, names, rows.positions),
        *headers.header_note(frame),
        *misreads.matrix_note(values),
        *missing_code_notes(values, names, levels, covariates and covariates.table),
        *sentinels.date_note(values, names),
        *total_note,
        *level_notes(levels, correlation),
        *(check_gaps(np.isnan(values), names) if imputation else ()),
    )
    return Sample(
        values=values,
        rows=replace(rows, notes=notes, index=frame.index),
        names=names,
        levels=levels,
        correlation=correlation,
        is_ordinal=_find_ordinal(source.ordinal, correlation, frame, values),
        is_pairwise=missing == "pairwise",
        standardize=arguments.flag("standardize", source.standardize),
        covariates=covariates,
        imputation=imputation,
    )


def _split_covariates(frame: pd.DataFrame, formula: str) -> tuple[pd.DataFrame, Covariates]:
    """Return the columns that are nodes, and those that the formula reads."""
    parsing.check_size(formula, "adjust")
    columns = parsing.columns_of(frame)
    terms = parsing.parse(formula.strip().removeprefix("~"), columns)
    terms = terms._replace(has_intercept=False)
    table = Table.read(frame, required_columns(terms, columns), columns)
    nodes = frame.drop(columns=frame.columns[[columns[name] for name in table.names]])
    return nodes, Covariates(formula, terms, table)


def require_whole_matrix(p: int, cause: str) -> None:
    """Refuse an estimate that needs square matrices, if they are too large."""
    remedy = "Pearson and nonparanormal correlations of complete rows need no such matrix."
    limits.require_at_most(p, limits.DENSE_VARIABLES, f"variables for {cause}", remedy)
    what = f"The {p:,} x {p:,} matrices for {cause}"
    limits.require_memory(_BYTES_PER_PAIR * float(p) ** 2, what, remedy)


def _choose_adjusted_rows(
    is_missing: Array, names: pd.Index, covariates: Table, counts: Array | None, missing: str
) -> Rows:
    """Choose the rows. Even where a node may be missing, a row needs all its covariates."""
    lacks_covariate = covariates.is_missing()
    if missing not in ("drop", "raise"):
        is_empty = is_missing.all(axis=1, keepdims=True)
        is_missing = is_missing & is_empty
        lacks_covariate = lacks_covariate | is_empty
        missing = "drop"
    all_names = pd.Index([*names, *covariates.names])
    return choose_rows(np.hstack([is_missing, lacks_covariate]), all_names, counts, missing)


def missing_code_notes(
    values: Array, names: pd.Index, levels: Levels, covariates: Table | None
) -> tuple[str, ...]:
    """Warn of codes for missing cells among the numeric nodes and covariates."""
    if levels:
        is_number = ~names.isin(list(levels))
        values = values[:, is_number]
        names = names[is_number]
    notes = sentinels.missing_code_note(values, names) if len(names) else ()
    if covariates is not None and covariates.position:
        numbers = covariates.numbers_at(np.array(list(covariates.position.values())))
        notes += sentinels.missing_code_note(numbers, list(covariates.position))
    return notes


def _find_ordinal(ordinal: Ordinal, correlation: str, frame: pd.DataFrame, values: Array) -> Array:
    """Mark the columns that polychoric correlations treat as cut from a latent normal."""
    is_ordinal = np.zeros(frame.shape[1], bool)
    if correlation != "polychoric":
        if ordinal is not None:
            raise InputError("ordinal= applies only to correlation='polychoric'.")
        return is_ordinal
    n_levels = (np.diff(np.sort(values, axis=0), axis=0) > 0).sum(axis=0) + 1
    if ordinal is None:
        is_whole = ~(values % 1 > 0).any(axis=0)
        is_ordinal = is_whole & (n_levels <= _MOST_LEVELS_BY_DEFAULT)
        is_ordinal |= [bool(getattr(dtype, "ordered", False)) for dtype in frame.dtypes]
    else:
        names: Any = ordinal if pd.api.types.is_list_like(ordinal) else [ordinal]
        is_ordinal[positions_of(names, frame.columns, "column in ordinal:")] = True
    for j in np.flatnonzero(is_ordinal & (n_levels > _MOST_LEVELS)):
        raise InputError(
            f"Column {quote(frame.columns[j])} has {n_levels[j]:,} levels, past the limit of "
            f"{_MOST_LEVELS} for an ordinal item. Leave it out of ordinal=, or group its values."
        )
    return is_ordinal
