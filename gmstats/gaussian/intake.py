"""Intake for Gaussian networks: rows of data, or a matrix."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gmstats.formula import parsing
from gmstats.formula.design import required_columns
from gmstats.formula.table import Table
from gmstats.gaussian.covariance import Whole
from gmstats.gaussian.metadata import CORRELATIONS, GaussianMetadata
from gmstats.inputs import frames, misreads
from gmstats.inputs.numeric import ordered_levels, read_numbers
from gmstats.inputs.penalty import read_symmetric
from gmstats.support import arguments, limits
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, listing, quote

_MOST_LEVELS_BY_DEFAULT, _MOST_LEVELS = 10, 100


@dataclass(frozen=True)
class Sample:
    """The usable rows, and how to turn any selection of them into a matrix."""

    values: Array  # each column is contiguous
    rows: frames.Rows
    names: pd.Index
    levels: Mapping[Hashable, tuple[Any, ...]]
    correlation: str
    is_ordinal: Array
    is_pairwise: bool
    standardize: bool
    adjust: tuple[str, parsing.Terms, Table] | None

    def take(self, counts: Array) -> "Sample":
        kept = np.flatnonzero(counts)
        frames.require_network_shape(len(kept), len(self.names))
        rows = frames.Rows(self.rows.positions[kept], counts[kept], self.rows.n_given)
        adjust = self.adjust and (*self.adjust[:2], self.adjust[2].take(kept))
        return replace(self, values=_rows(self.values, kept), rows=rows, adjust=adjust)


def _rows(values: Array, kept: Array) -> Array:
    return values.T.take(kept, axis=1).T


def read_sample(
    data: Any,
    standardize: Any,
    correlation: Any,
    ordinal: Any,
    adjust: Any,
    weights: Any,
    missing: Any,
) -> Sample:
    correlation = arguments.option("correlation", correlation, CORRELATIONS)
    missing = arguments.option("missing", missing, ["drop", "raise", "pairwise"])
    frame, counts = frames.read_weights(weights, frames.as_frame(data), data)
    covariates = None
    if adjust is not None:
        parsing.check_size(adjust, "adjust")
        columns = parsing.columns_of(frame)
        terms = parsing.parse(adjust.strip().removeprefix("~"), columns)
        terms = terms._replace(has_intercept=False)
        covariates = Table.read(frame, required_columns(terms, columns))
        frame = frame.drop(columns=frame.columns[[columns[name] for name in covariates.names]])
    names = frame.columns
    frames.require_network_shape(*frame.shape)
    limits.require_at_most(len(names), limits.GAUSSIAN_VARIABLES, "variables", "Drop some.")
    if correlation not in ("pearson", "nonparanormal"):
        require_whole_matrix(len(names), f"correlation={correlation!r}")
    levels = ordered_levels(frame)
    values = read_numbers(frame, levels)
    is_missing = np.isnan(values)
    if covariates is None:
        rows = frames.choose_rows(is_missing, names, counts, missing)
    else:
        rows = _choose_adjusted_rows(is_missing, names, covariates, counts, missing)
    frames.require_two_rows(len(rows.positions), rows.notes)
    if len(rows.positions) < len(values):
        values = _rows(values, rows.positions)
    notes = [*rows.notes, *misreads.row_number_note(values, names, rows.positions)]
    notes += [*misreads.header_note(frame), *misreads.matrix_note(values)]
    if levels and correlation == "pearson":
        notes.append(
            f"The ordered levels of {listing(levels)} are scored 0, 1, 2, ... "
            "For ordinal items consider correlation='polychoric'."
        )
    return Sample(
        values,
        replace(rows, notes=tuple(notes), index=frame.index),
        names,
        levels,
        correlation,
        _find_ordinal(ordinal, correlation, frame, values),
        missing == "pairwise",
        arguments.flag("standardize", standardize),
        None if covariates is None else (adjust, terms, covariates.take(rows.positions)),
    )


def require_whole_matrix(p: int, cause: str) -> None:
    remedy = "Pearson and nonparanormal correlations of complete rows need no such matrix."
    limits.require_at_most(p, limits.DENSE_VARIABLES, f"variables for {cause}", remedy)
    limits.require_memory(64.0 * p * p, f"The {p:,} x {p:,} matrices for {cause}", remedy)


def _choose_adjusted_rows(
    is_missing: Array, names: pd.Index, covariates: Table, counts: Array | None, missing: str
) -> frames.Rows:
    """Even under "pairwise", a row needs all its covariates."""
    gaps, all_names = covariates.is_missing(), pd.Index([*names, *covariates.names])
    if missing == "pairwise":
        is_empty = is_missing.all(axis=1, keepdims=True)
        is_missing, gaps, missing = is_missing & is_empty, gaps | is_empty, "drop"
    return frames.choose_rows(np.hstack([is_missing, gaps]), all_names, counts, missing)


def _find_ordinal(ordinal: Any, correlation: str, frame: pd.DataFrame, values: Array) -> Array:
    is_ordinal = np.zeros(frame.shape[1], bool)
    if correlation != "polychoric":
        if ordinal is not None:
            raise InputError("ordinal= applies only to correlation='polychoric'.")
        return is_ordinal
    n_levels = (np.diff(np.sort(values, axis=0), axis=0) > 0).sum(axis=0) + 1
    if ordinal is None:
        is_ordinal = ~(values % 1 > 0).any(axis=0) & (n_levels <= _MOST_LEVELS_BY_DEFAULT)
        is_ordinal |= [bool(getattr(dtype, "ordered", False)) for dtype in frame.dtypes]
    else:
        names = ordinal if pd.api.types.is_list_like(ordinal) else [ordinal]
        is_ordinal[frames.positions_of(names, frame.columns, "column in ordinal:")] = True
    for j in np.flatnonzero(is_ordinal & (n_levels > _MOST_LEVELS)):
        raise InputError(
            f"Column {quote(frame.columns[j])} has {n_levels[j]:,} levels, past the limit of "
            f"{_MOST_LEVELS} for an ordinal item. Leave it out of ordinal=, or group its values."
        )
    return is_ordinal


def read_matrix(cov: Any, standardize: bool) -> GaussianMetadata:
    matrix, names = read_symmetric(cov, "cov")
    frames.require_network_shape(2, len(names))
    variances = matrix.diagonal()
    if not ((variances > 1e-200) & (variances < 1e200)).all():
        j = np.argmin(variances) if variances.min() <= 1e-200 else np.argmax(variances)
        raise InputError(
            f"The diagonal of cov must be positive, but is {variances[j]:g} for {quote(names[j])}. "
            "Drop a variable that does not vary."
        )
    scale = np.sqrt(variances) if standardize else np.ones(len(names))
    if (scale != 1).any():
        for first in range(0, len(matrix), 32):  # a few rows at a time need no second matrix
            matrix[first : first + 32] /= np.outer(scale[first : first + 32], scale)
        np.fill_diagonal(matrix, 1)
    p = len(names)
    return GaussianMetadata(names, np.zeros(p), scale, np.arange(p), input=Whole(matrix))
