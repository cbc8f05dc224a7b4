"""A private copy of the columns that a formula reads, in a form that is cheap to subset."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from gmstats.core.archive import checked_names
from gmstats.core.arrays import Array
from gmstats.core.frames import absent_column, column_arrays
from gmstats.core.numeric import factorize, is_plain_number, require_finite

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
        found = levels.get_indexer(as_levels(self.values.to_numpy(object)))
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


@dataclass(frozen=True)
class Table:
    numbers: Array  # NaN where missing
    position: dict[str, int]  # of each numeric column in `numbers`
    dtypes: list[Any]
    factors: dict[str, Factor]

    @classmethod
    def read(cls, frame: pd.DataFrame, names: Iterable[str]) -> Self:
        where = dict(zip(map(str, frame.columns.to_numpy(object)), range(frame.shape[1])))
        arrays = column_arrays(frame)
        is_plain = {dtype: is_plain_number(dtype) for dtype in {own.dtype for own in arrays}}
        plain, converted, factors = [], {}, {}
        for name in dict.fromkeys(names):
            if name not in where:
                raise absent_column(name, frame)
            if is_plain[arrays[where[name]].dtype]:
                plain.append(name)
            elif holds_numbers(column := frame.iloc[:, where[name]]):
                converted[name] = column.to_numpy(float, na_value=np.nan)
            else:
                factors[name] = Factor.read(column)
        numeric = [*plain, *converted]
        own = [arrays[where[name]] for name in plain] + list(converted.values())
        numbers = np.array(own, float).reshape(len(own), len(frame)).T
        require_finite(numbers, numeric)
        dtypes = [values.dtype for values in own]
        return cls(numbers, dict(zip(numeric, range(len(numeric)))), dtypes, factors)

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def names(self) -> list[str]:
        return [*self.position, *self.factors]

    def is_missing(self) -> Array:
        gaps = [factor.codes < 0 for factor in self.factors.values()]
        return np.column_stack([np.isnan(self.numbers), *gaps])

    def take(self, rows: Array) -> "Table":
        if len(rows) == len(self) and (rows[1:] > rows[:-1]).all():
            return self
        factors = {name: factor.take(rows) for name, factor in self.factors.items()}
        return Table(self.numbers[rows], self.position, self.dtypes, factors)

    def column(self, name: str) -> pd.Series:
        """A column without missing cells, of the type that the user gave it."""
        if name in self.position:
            j = self.position[name]
            return pd.Series(self.numbers[:, j].astype(self.dtypes[j]), name=name)
        codes, values, is_categorical = self.factors[name]
        cells = pd.Categorical.from_codes(codes, values) if is_categorical else values[codes]
        return pd.Series(cells, name=name)
