"""Intake for Ising networks: the usable rows, as a sparse matrix of ones."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from gmstats.inputs import binary, frames
from gmstats.inputs.headers import header_note
from gmstats.inputs.negations import coding_notes
from gmstats.inputs.numeric import meaning
from gmstats.inputs.rows import Rows, choose_rows, read_weights, require_two_rows, weight_values
from gmstats.network.problem import pooled_rows
from gmstats.resampling.imputation import Imputation, check_gaps
from gmstats.support import arguments, limits
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, quote

_BYTES_FOR_A_PAIR = 150.0  # a fit holds up to about 19 p x p arrays of doubles


@dataclass(frozen=True)
class Sample:
    """The usable rows, as the user coded them."""

    ones: sparse.csr_array
    rows: Rows
    names: pd.Index
    levels: list[binary.Levels]
    gaps: sparse.csr_array | None = None  # the missing cells, if these are to be imputed
    imputation: Imputation | None = None

    @classmethod
    def read(cls, data: Any, weights: Any, missing: str, imputation: Imputation | None) -> Self:
        """Check the caller's table, and apply the rule for missing cells."""
        missing = arguments.option("missing", missing, ["drop", "raise", "impute"])
        sample = cls._read_sparse(data, weights, missing) or cls._read_frame(data, weights, missing)
        require_two_rows(len(sample.rows.positions), sample.rows.notes)
        notes = sample.rows.notes + coding_notes(sample.names, sample.levels)
        if sample.gaps is not None:
            notes += check_gaps(sample.codes() < 0, sample.names)
        return replace(sample, rows=replace(sample.rows, notes=notes), imputation=imputation)

    @classmethod
    def _read_sparse(cls, data: Any, weights: Any, missing: str) -> Self | None:
        """Read a sparse 0/1 matrix without a dense copy. Return None for any other table."""
        if not sparse.issparse(data) or data.ndim != 2:
            return None
        if weights is not None and np.ndim(weights) != 1:
            return None
        found = binary.read_sparse(data)
        if found is None:
            return None
        ones, is_missing, levels = found
        n_rows, n_columns = data.shape
        _require_shape(n_rows, n_columns)
        names = pd.RangeIndex(n_columns)
        counts = None if weights is None else weight_values(weights, n_rows)
        rows = choose_rows(is_missing, names, counts, missing)
        gaps = is_missing[rows.positions] if missing == "impute" else None
        return cls(ones[rows.positions], rows, names, levels, gaps)

    @classmethod
    def _read_frame(cls, data: Any, weights: Any, missing: str) -> Self:
        frame, counts = read_weights(weights, frames.as_frame(data), data)
        _require_shape(n_rows=len(frame), n_columns=frame.shape[1])
        codes, levels = binary.read_binary(frame)
        rows = choose_rows(codes < 0, frame.columns, counts, missing)
        rows = replace(rows, notes=rows.notes + header_note(frame), index=frame.index)
        if len(rows.positions) < len(codes):
            codes = codes[rows.positions]
        gaps = compress(codes < 0) if missing == "impute" else None
        return cls(compress(codes > 0), rows, frame.columns, levels, gaps)

    def take(self, counts: Array) -> Self:
        """Return the sample with these counts in place of its present ones."""
        kept = np.flatnonzero(counts)
        rows = Rows(self.rows.positions[kept], counts[kept], self.rows.n_given)
        gaps = None if self.gaps is None else self.gaps[kept]
        return replace(self, ones=self.ones[kept], rows=rows, gaps=gaps)

    def completed(self, cells: Array, counts: Array) -> Self:
        """Return the sample of these complete rows of 0 and 1, in place of its present ones."""
        rows = Rows(np.arange(len(cells)), counts, len(cells), self.rows.notes)
        return replace(self, ones=compress(cells > 0), rows=rows, gaps=None)

    def count_ones(self) -> Array:
        """Return the number of rows in which each variable is 1."""
        return np.bincount(self.ones.indices, minlength=len(self.names))

    def pooled(self, other: Self, columns: Array) -> Self:
        """Return these rows followed by the other's, whose `columns` are these variables."""
        first = self.codes()
        second = other.codes()[:, columns]
        levels = []
        for j, name in enumerate(self.names):
            first_seen = _seen_levels(first[:, j], self.levels[j])
            second_seen = _seen_levels(second[:, j], other.levels[columns[j]])
            common = _common_levels(name, first_seen, second_seen)
            first[:, j] = _recoded(first[:, j], first_seen, common, name)
            second[:, j] = _recoded(second[:, j], second_seen, common, name)
            levels.append(common)
        codes = np.vstack([first, second])
        rows = pooled_rows(self.rows, other.rows)
        gaps = None if self.gaps is None else compress(codes < 0)
        return replace(self, ones=compress(codes > 0), rows=rows, levels=levels, gaps=gaps)

    def codes(self) -> Array:
        """Return the rows as a dense matrix of 0, 1 and, for a missing cell, -1."""
        codes = self.ones if self.gaps is None else self.ones - self.gaps
        return codes.toarray().astype(np.int8)


def _require_shape(n_rows: int, n_columns: int) -> None:
    frames.require_network_shape(n_rows, n_columns)
    remedy = "Keep the variables that matter most."
    limits.require_at_most(n_columns, limits.DENSE_VARIABLES, "binary variables", remedy)
    size = _BYTES_FOR_A_PAIR * n_columns**2
    limits.require_memory(size, f"A fit of {n_columns:,} variables", remedy)


def compress(marks: Array) -> sparse.csr_array:
    """Return a boolean matrix as sparse rows. SciPy's conversion first lists both coordinates."""
    is_by_column = marks.flags.f_contiguous
    lines = marks.T if is_by_column else marks
    n_lines, length = lines.shape
    indices = np.flatnonzero(lines)
    starts = np.searchsorted(indices, np.arange(n_lines + 1) * length)
    indices -= np.repeat(np.arange(n_lines) * length, np.diff(starts))
    compressed = sparse.csc_array if is_by_column else sparse.csr_array
    return compressed((np.ones(len(indices), np.int8), indices, starts), marks.shape).tocsr()


def _seen_levels(codes: Array, levels: binary.Levels) -> dict[int, Any]:
    return {code: level for code, level in enumerate(levels) if (codes == code).any()}


def _common_levels(name: Any, first: dict[int, Any], second: dict[int, Any]) -> binary.Levels:
    """Return one coding for two groups. A group in which the column is constant has no say."""
    by_meaning = {meaning(level): level for level in [*first.values(), *second.values()]}
    varying = [seen for seen in (first, second) if len(seen) == 2]
    meanings_of_one = {meaning(seen[1]) for seen in varying}
    if len(by_meaning) > 2 or len(meanings_of_one) > 1:
        raise InputError(
            f"The two groups code {quote(name)} differently: {_describe(first)} against "
            f"{_describe(second)}. Give it the same levels in both."
        )
    if varying:
        return varying[0][0], varying[0][1]
    _, levels = binary.read_column(pd.Series(list(by_meaning.values()), dtype=object, name=name))
    return levels


def _describe(seen: dict[int, Any]) -> str:
    return " and ".join(f"{quote(level)} as {code}" for code, level in seen.items())


def _recoded(codes: Array, seen: dict[int, Any], levels: binary.Levels, name: Any) -> Array:
    recoded = codes.copy()
    for code, level in seen.items():
        recoded[codes == code] = binary.code_of(level, levels, name)
    return recoded
