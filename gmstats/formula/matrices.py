"""Numeric variables of several columns, and the cells that hold them: dicts, lists and vectors."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gmstats.formula import _attributes
from gmstats.inputs.numeric import require_finite
from gmstats.support.arrays import Array, offsets
from gmstats.support.errors import InputError, listing, quote

COMPOUND_TYPES = (Mapping, Set, list, np.ndarray)


@dataclass(frozen=True)
class Numbers:
    """A dense variable. A column's name is the variable's, followed by its suffix."""

    values: Array  # rows by columns, NaN where missing
    suffixes: list[str]

    @classmethod
    def single(cls, values: Array) -> "Numbers":
        return cls(values[:, None], [""])

    @classmethod
    def named(cls, values: Array, names: Any = None) -> "Numbers":
        return cls(values, [f"[{name}]" for name in names or range(values.shape[1])])

    @property
    def is_missing(self) -> Array:
        return np.asarray(np.isnan(self.values).any(axis=1))

    def take(self, rows: Array) -> "Numbers":
        return Numbers(self.values[rows], self.suffixes)


@dataclass(frozen=True)
class Attributes:
    """A sparse variable, with a column for each attribute (CRFsuite's word for a named feature)."""

    values: sparse.csr_array
    names: list[str]
    is_missing: Array

    @classmethod
    def read(cls, items: Sequence[Any]) -> "Attributes":
        """Raise TypeError or ValueError on an item that python-crfsuite would not read."""
        vocabulary: dict[str, int] = {}
        starts, columns, values = _attributes.read(items, vocabulary)
        matrix = sparse.csr_array((values, columns, starts), (len(items), len(vocabulary)))
        matrix.sum_duplicates()
        return cls(matrix, list(vocabulary), np.zeros(len(items), bool))

    def take(self, rows: Array) -> "Attributes":
        return Attributes(self.values[rows], self.names, self.is_missing[rows])

    def seen(self) -> list[str]:
        """Return the attributes that these rows have, sorted."""
        is_seen = np.bincount(self.values.indices, minlength=len(self.names)) > 0
        return sorted(self.names[k] for k in np.flatnonzero(is_seen).tolist())

    def arranged(self, places: Mapping[Any, int]) -> sparse.csr_array:
        """Return a new matrix with these attributes in these columns, and without the others."""
        place = np.array([places.get(name, -1) for name in self.names], np.int64)
        columns = place[self.values.indices]
        is_kept = columns >= 0
        starts = offsets(is_kept)[self.values.indptr]
        shape = (self.values.shape[0], len(places))
        matrix = sparse.csr_array((self.values.data[is_kept], columns[is_kept], starts), shape)
        matrix.sort_indices()
        return matrix


def stacked(top: Numbers | Attributes, bottom: Numbers | Attributes) -> Numbers | Attributes:
    """Return the rows of one variable followed by those of another of the same form."""
    if isinstance(top, Numbers):
        return Numbers(np.concatenate([top.values, bottom.values]), top.suffixes)
    assert isinstance(bottom, Attributes)
    places = {name: k for k, name in enumerate(dict.fromkeys([*top.names, *bottom.names]))}
    values = sparse.vstack([top.arranged(places), bottom.arranged(places)], format="csr")
    is_missing = np.concatenate([top.is_missing, bottom.is_missing])
    return Attributes(sparse.csr_array(values), list(places), is_missing)


def read_cells(cells: list[Any], name: str) -> Numbers | Attributes:
    """Read a column whose cells are vectors of numbers, or dicts or lists of features."""
    is_present = np.array([isinstance(cell, (*COMPOUND_TYPES, tuple)) for cell in cells], bool)
    if stray := [cells[k] for k in np.flatnonzero(~is_present) if not pd.isna(cells[k])]:
        raise InputError(
            f"Column {quote(name)} holds {listing(stray, 2)} where a dict, a list or a vector "
            "should be. Give every cell a single value, or every cell one of those for features()."
        )
    present = [cells[k] for k in np.flatnonzero(is_present).tolist()]
    try:
        if _holds_vectors(present):
            return _read_vectors(present, is_present, name)
        found = Attributes.read([cell if ok else () for cell, ok in zip(cells, is_present)])
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"Column {quote(name)} holds lists or other compound values that cannot be read as "
            f"features: {error}. Correct those cells."
        ) from None
    return Attributes(found.values, found.names, ~is_present)


def _holds_vectors(cells: list[Any]) -> bool:
    for cell in cells:
        if isinstance(cell, Mapping | Set):
            return False
        for entry in cell:
            if entry is not None:
                return isinstance(entry, Number | np.bool_)
    return False


def _read_vectors(vectors: list[Any], is_present: Array, name: str) -> Numbers:
    lengths = sorted(set(map(len, vectors)))
    if len(lengths) > 1:
        raise ValueError(f"its vectors have different lengths ({listing(lengths)})")
    values = np.full((len(is_present), lengths[0]), np.nan)
    values[is_present] = np.array(vectors, dtype=float)
    require_finite(values, [name] * lengths[0])
    return Numbers.named(values)
