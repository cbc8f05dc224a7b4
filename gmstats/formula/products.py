"""Multiplies variables into columns: numbers make a dense block, and factors a sparse one."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import lru_cache, reduce
from itertools import accumulate
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from gmstats.formula.parsing import Term
from gmstats.formula.table import Table
from gmstats.inputs import _columns
from gmstats.inputs.numeric import require_finite
from gmstats.support import limits
from gmstats.support.arrays import Array, offsets

if TYPE_CHECKING:
    from gmstats.formula.design import Design

# A factor's codes (a vector, -1 for an unseen level), or a numeric variable's columns.
Encoded: TypeAlias = "Array | sparse.csr_array"


class Features(NamedTuple):
    """A design matrix in two blocks, and the position of their columns in the whole."""

    dense: Array
    dense_at: Array
    sparse: sparse.csr_array
    sparse_at: Array
    offset: Array | None = None  # the sum of the formula's offset() terms
    notes: tuple[str, ...] = ()  # about new rows

    def toarray(self) -> Array:
        whole = np.empty((len(self.dense), len(self.dense_at) + len(self.sparse_at)))
        whole[:, self.dense_at] = self.dense
        whole[:, self.sparse_at] = self.sparse.toarray()
        return whole


class _Entries(NamedTuple):
    """A sparse block with equally many entries in every row. An unseen level is a stored zero."""

    columns: Array
    values: Array
    width: int


def assemble(
    design: Design,
    table: Table,
    plain: Array,
    compound_terms: Mapping[int, Term],
    encoded: Mapping[str, Encoded],
) -> Features:
    """`plain` holds each term's position in the table's numbers, or -1 for a compound term."""
    n_rows = len(table)
    starts = design.term_starts
    n_intercepts = 1 if design.terms.has_intercept else 0
    dense = [np.ones((n_rows, n_intercepts)), table.numbers_at(plain[plain >= 0])]
    dense_at = [np.arange(n_intercepts), starts[:-1][plain >= 0]]
    scattered = []
    sparse_at = [np.arange(0)]
    for k, term in compound_terms.items():
        block = _multiply(design, term, encoded, n_rows, int(starts[k + 1] - starts[k]))
        if isinstance(block, np.ndarray):
            dense.append(block)
            dense_at.append(np.arange(starts[k], starts[k + 1]))
        else:
            scattered.append(block)
            sparse_at.append(np.arange(starts[k], starts[k + 1]))
    offset = None
    if design.terms.offsets:
        offset = np.sum([encoded[name][:, 0] for name in design.terms.offsets], axis=0)
    return Features(
        dense=_by_rows(dense),
        dense_at=np.concatenate(dense_at),
        sparse=_side_by_side(scattered, n_rows),
        sparse_at=np.concatenate(sparse_at),
        offset=offset,
    )


def cell_numbers(design: Design, factors: list[str], encoded: Mapping[str, Encoded]) -> Array:
    """Return each row's combination of levels as a mixed-radix number; -1 if one is unseen."""
    codes = tuple(encoded[name] for name in factors)
    numbers = np.ravel_multi_index(codes, design.sizes(factors), mode="clip")
    return np.where(np.min(codes, axis=0) >= 0, numbers, -1)


def places_among(seen: Array, cells: Array) -> Array:
    """Return the position of each cell among the sorted ones that were seen, or -1."""
    places = np.minimum(np.searchsorted(seen, cells), len(seen) - 1)
    return np.where(seen[places] == cells, places, -1)


def _multiply(
    design: Design, term: Term, encoded: Mapping[str, Encoded], n_rows: int, width: int
) -> Array | _Entries | sparse.csr_array:
    indicators = design.indicators_of(term)
    numeric = [_numbers(design, name, encoded) for name in term if name not in indicators]
    cells: Array | None
    if len(indicators) > 1:
        cells = places_among(design.seen_cells(term), cell_numbers(design, indicators, encoded))
    else:
        cells = encoded[indicators[0]] if indicators else None
    if cells is not None and not numeric:
        return _in_cells(cells, np.ones((n_rows, 1)), width)
    if not design.attributes.keys().isdisjoint(term):
        if cells is not None:
            indicator = _in_cells(cells, np.ones((n_rows, 1)), len(design.seen_cells(term)))
            numeric.insert(0, _side_by_side([indicator], n_rows))
        limits.require_at_most(width, limits.WEIGHTS, "columns in a term", "Simplify it.")
        return reduce(_sparse_products, map(sparse.csr_array, numeric))
    size = 16.0 * n_rows * math.prod(numbers.shape[1] for numbers in numeric)
    limits.require_memory(size, f"The term {':'.join(term)}", "Simplify it.")
    numbers = reduce(_dense_products, numeric)
    if len(numeric) > 1:
        require_finite(numbers, [":".join(term)] * numbers.shape[1])
    return numbers if cells is None else _in_cells(cells, numbers, width)


def _numbers(design: Design, name: str, encoded: Mapping[str, Encoded]) -> Encoded:
    if name not in design.contrasts:
        return encoded[name]
    codes = encoded[name]
    coding = design.codings[name].values
    limits.require_memory(16.0 * len(codes) * len(coding), f"The term {name}", "Use fewer levels.")
    return np.where(codes[:, None] >= 0, coding[codes], 0.0)


def _dense_products(left: Array, right: Array) -> Array:
    """Return the product of each column of `left` with each of `right`."""
    width = left.shape[1] * right.shape[1]
    return (left[:, :, None] * right[:, None]).reshape(len(left), width)


def _sparse_products(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """Return the product of each column of `left` with each of `right`."""
    n_left = np.diff(left.indptr).astype(np.int64)
    n_right = np.diff(right.indptr).astype(np.int64)
    starts = offsets(n_left * n_right)
    limits.require_memory(64.0 * starts[-1], "An interaction with features()", "Simplify it.")
    rows = np.repeat(np.arange(len(n_left)), n_left * n_right)
    in_left, in_right = np.divmod(np.arange(starts[-1]) - starts[rows], n_right[rows])
    in_left += left.indptr[rows]
    in_right += right.indptr[rows]
    columns = left.indices[in_left].astype(np.int64) * right.shape[1] + right.indices[in_right]
    shape = (len(n_left), left.shape[1] * right.shape[1])
    return sparse.csr_array((left.data[in_left] * right.data[in_right], columns, starts), shape)


def _in_cells(cells: Array, numbers: Array, width: int) -> _Entries:
    """Put each row's numbers in the columns of its cell."""
    n_numbers = numbers.shape[1]
    columns = np.maximum(cells, 0)[:, None] * n_numbers + np.arange(n_numbers)
    return _Entries(columns, numbers * (cells >= 0)[:, None], width)


def _by_rows(blocks: list[Array]) -> Array:
    """Join dense columns in a matrix that is stored by rows, as the solvers read it."""
    firsts = [0, *accumulate(block.shape[1] for block in blocks)]
    joined = np.empty((len(blocks[0]), firsts[-1]))
    for block, first in zip(blocks, firsts):
        _columns.copy_into(np.asarray(block, float), joined, first)
    return joined


@lru_cache(maxsize=4)  # Resamples and folds ask again, and SciPy is slow even to make nothing.
def _no_columns(n_rows: int) -> sparse.csr_array:
    return sparse.csr_array((n_rows, 0))


def _side_by_side(blocks: list[_Entries | sparse.csr_array], n_rows: int) -> sparse.csr_array:
    if not blocks:
        return _no_columns(n_rows)
    if not all(isinstance(block, _Entries) for block in blocks):
        parts = [_side_by_side([b], n_rows) if isinstance(b, _Entries) else b for b in blocks]
        return sparse.csr_array(sparse.hstack(parts, format="csr"))
    firsts = offsets([block.width for block in blocks])
    columns = np.hstack([block.columns + first for block, first in zip(blocks, firsts)], dtype="i4")
    values = np.hstack([block.values for block in blocks])
    starts = np.arange(n_rows + 1) * columns.shape[1]
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), (n_rows, int(firsts[-1])))
