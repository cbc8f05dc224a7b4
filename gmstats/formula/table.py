"""A private copy of the columns that a formula reads, in a form that is cheap to subset."""

from dataclasses import dataclass
from itertools import compress, count
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from gmstats.core.archive import checked_names
from gmstats.formula.parsing import columns_of
from gmstats.inputs.frames import absent_column, plain_numbers
from gmstats.inputs.numeric import factorize, require_finite
from gmstats.support.arrays import Array

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}


class Factor(NamedTuple):
    codes: Array  # -1 where missing
    values: pd.Index
    is_categorical: bool  # if so, `values` are in the user's order

    @classmethod
    def read(cls, column: pd.Series) -> "Factor":
        if isinstance(column.dtype, pd.CategoricalDtype):
            return cls(column.cat.codes.to_numpy(np.intp, copy=True), column.cat.categories, True)
        return cls(*factorize(column), False)

    def take(self, rows: Array) -> "Factor":
        return self._replace(codes=self.codes[rows])

    def levels(self) -> tuple[pd.Index, Array]:
        """The values that occur, sorted unless categorical, and each row's place among them."""
        seen = np.flatnonzero(np.bincount(self.codes + 1, minlength=len(self.values) + 1)[1:])
        values = self.values[seen].tolist()
        order: Any = range(len(values))
        if not self.is_categorical:
            try:
                order = sorted(order, key=values.__getitem__)
            except TypeError:
                order = sorted(order, key=lambda k: (str(values[k]), type(values[k]).__name__))
        if all(isinstance(value, float) and value.is_integer() for value in values):
            values = [int(value) for value in values]
        place = np.full(len(self.values) + 1, -1)
        place[seen[order]] = np.arange(len(seen))
        return as_levels([values[k] for k in order]), place[self.codes]

    def places_in(self, levels: pd.Index) -> Array:
        """Each row's position among a model's levels; -1 if it is missing or not one of them."""
        found = levels.get_indexer(as_levels(np.asarray(self.values, object)))
        return np.append(found, -1)[self.codes]


def as_levels(values: Any) -> pd.Index:
    return pd.Index(values, dtype=object, tupleize_cols=False)


def checked_levels(values: Any) -> pd.Index:
    checked_names(values)
    return as_levels(values)


def holds_numbers(column: pd.Series) -> bool:
    if column.dtype == object:
        return pd.api.types.infer_dtype(column, skipna=True) in _NUMBERS
    return column.dtype.kind in "biuf"


def _positions(frame: pd.DataFrame, names: list[str]) -> Array:
    places = columns_of(frame)
    try:
        return np.fromiter(map(places.__getitem__, names), np.intp, len(names))
    except KeyError as error:
        raise absent_column(error.args[0], frame) from None


def _as_run(rows: Array, chosen: Array) -> Array:
    """rows[chosen], without a copy if they are consecutive."""
    is_run = len(chosen) and (np.diff(chosen) == 1).all()
    return rows[chosen[0] : chosen[-1] + 1] if is_run else rows[chosen]


@dataclass(frozen=True)
class Table:
    numbers: Array  # NaN where missing
    position: dict[str, int]  # of each numeric column in `numbers`
    kinds: Array  # of each numeric column's type, as NumPy's letter
    factors: dict[str, Factor]

    @classmethod
    def read(cls, frame: pd.DataFrame, names: list[str]) -> Self:
        """`names` are distinct."""
        wanted = _positions(frame, names)
        if len(wanted) < 0.9 * frame.shape[1]:
            frame, wanted = frame.iloc[:, wanted], np.arange(len(wanted))
        rows, place, kinds = plain_numbers(frame)
        is_plain, converted, factors = place[wanted] >= 0, {}, {}
        for k in np.flatnonzero(~is_plain):
            if holds_numbers(column := frame.iloc[:, wanted[k]]):
                converted[names[k]] = column.to_numpy(float, na_value=np.nan)
            else:
                factors[names[k]] = Factor.read(column)
        order, numeric = place[wanted[is_plain]], [*compress(names, is_plain.tolist()), *converted]
        rows = _as_run(rows, order)
        numbers = (np.vstack([rows, *converted.values()]) if converted else rows).T
        require_finite(numbers, numeric)
        kinds = np.append(kinds[wanted[is_plain]], np.full(len(converted), "f"))
        return cls(numbers, dict(zip(numeric, count())), kinds, factors)

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def names(self) -> list[str]:
        return [*self.position, *self.factors]

    def numbers_at(self, positions: Array) -> Array:
        """These numeric columns, which must not be changed."""
        return _as_run(self.numbers.T, positions).T

    def is_missing(self) -> Array:
        gaps = [factor.codes < 0 for factor in self.factors.values()]
        return np.vstack([np.isnan(self.numbers.T), *gaps]).T  # by columns, it reduces quickly

    def take(self, rows: Array) -> "Table":
        if len(rows) == len(self) and (rows[1:] > rows[:-1]).all():
            return self
        factors = {name: factor.take(rows) for name, factor in self.factors.items()}
        return Table(self.numbers[rows], self.position, self.kinds, factors)

    def column(self, name: str) -> pd.Series:
        """A column without missing cells, in a type wide enough that arithmetic does not wrap."""
        if name in self.position:
            values = self.numbers[:, self.position[name]]
            kind = self.kinds[self.position[name]]
            is_whole = kind in "iu" and np.abs(values).max(initial=0) < 2**63
            wide = bool if kind == "b" else np.int64 if is_whole else float
            return pd.Series(values.astype(wide), name=name)
        codes, values, is_categorical = self.factors[name]
        cells = pd.Categorical.from_codes(codes, values) if is_categorical else values[codes]
        return pd.Series(cells, name=name)
