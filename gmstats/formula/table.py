"""A private copy of the columns that a formula reads, in a form that is cheap to subset."""

import datetime
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress, count
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from gmstats.core.checks import checked_names
from gmstats.formula import matrices, reading
from gmstats.formula.matrices import Attributes, Numbers
from gmstats.formula.parsing import Columns
from gmstats.inputs.numeric import LARGEST, Ranges, factorize, require_finite, text_as_numbers
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, quote

_PAST_INT64 = 2.0**63


class Factor(NamedTuple):
    codes: Array  # -1 where missing
    values: pd.Index
    is_categorical: bool  # if so, `values` are in the user's order
    contrast: str | None = None  # what C() asked for in place of a column for each level

    @classmethod
    def read(cls, column: pd.Series) -> "Factor":
        if isinstance(column.dtype, pd.CategoricalDtype):
            cells = column.array
            return cls(cells.codes.astype(np.intp), cells.categories, is_categorical=True)
        codes, values = factorize(column)
        return cls(codes, values, is_categorical=False)

    @property
    def is_missing(self) -> Array:
        return self.codes < 0

    def take(self, rows: Array) -> "Factor":
        return self._replace(codes=self.codes[rows])

    def stacked(self, other: "Factor") -> "Factor":
        """Return these rows followed by the other's, whose new values come last."""
        places, values = pd.factorize(self.values.append(other.values))
        later_codes = np.append(places[len(self.values) :], -1)[other.codes]
        return self._replace(codes=np.concatenate([self.codes, later_codes]), values=values)

    def levels(self) -> tuple[pd.Index, Array]:
        """Return the values that occur, sorted unless categorical, and each row's place there."""
        seen = np.flatnonzero(np.bincount(self.codes + 1, minlength=len(self.values) + 1)[1:])
        values = (self.values if len(seen) == len(self.values) else self.values[seen]).tolist()
        order = list(range(len(values))) if self.is_categorical else _sorting_order(values)
        if all(isinstance(value, float) and value.is_integer() for value in values):
            values = [int(value) for value in values]
        place = np.full(len(self.values) + 1, -1)
        place[seen[order]] = np.arange(len(seen))
        return as_levels([values[k] for k in order]), place[self.codes]

    def places_in(self, levels: pd.Index | Mapping[Hashable, int]) -> Array:
        """Return each row's position among a model's levels; -1 if it is missing or no level."""
        places = level_places(levels) if isinstance(levels, pd.Index) else levels
        found = [places.get(value, -1) for value in self.values.tolist()]
        return np.array([*found, -1])[self.codes]


def _sorting_order(values: list[Any]) -> list[int]:
    positions = range(len(values))
    try:
        return sorted(positions, key=values.__getitem__)
    except TypeError:
        return sorted(positions, key=lambda k: (str(values[k]), type(values[k]).__name__))


def level_places(levels: pd.Index) -> dict[Hashable, int]:
    """Map each level to its position. A date and its midnight are one level."""
    values = levels.tolist()
    places = dict(zip(values, count()))
    if values and isinstance(values[0], datetime.date):
        for place, value in enumerate(values):
            if type(value) is datetime.date:
                places.setdefault(pd.Timestamp(value), place)
            elif isinstance(value, pd.Timestamp) and value == value.normalize():
                places.setdefault(value.date(), place)
    return places


def as_levels(values: Any) -> pd.Index:
    return pd.Index(values, dtype=object, tupleize_cols=False)


def checked_levels(values: Any) -> pd.Index:
    checked_names(values)
    return as_levels(values)


@dataclass(frozen=True)
class Table:
    numbers: Array  # NaN where missing
    position: dict[str, int]  # of each numeric column in `numbers`
    kinds: Array  # "b", "i" or "f" for each numeric column
    factors: dict[str, Factor]
    compounds: dict[str, Numbers | Attributes] = field(default_factory=dict)  # for features()
    long_integers: dict[str, Array] = field(default_factory=dict)  # exactly, beside their floats
    nullable: frozenset[str] = frozenset()  # the numeric columns that NumPy did not hold

    @classmethod
    def read(cls, frame: pd.DataFrame, names: list[str], known: Columns | None = None) -> Self:
        """Copy these columns, whose names are distinct. `known` saves finding them again."""
        wanted = reading.positions(frame, names, known)
        labels = frame.columns
        frame_kinds = reading.plain_kinds(frame)
        kinds = frame_kinds[wanted]
        is_plain = kinds != ""
        nullable = {}
        factors = {}
        compounds = {}
        for k in np.flatnonzero(~is_plain).tolist():
            column = frame[labels[wanted[k]]]
            if kind := reading.number_kind(column):
                kinds[k] = kind
                nullable[names[k]] = column.to_numpy(float, na_value=np.nan)
            elif (cells := reading.compound_cells(column)) is not None:
                compounds[names[k]] = matrices.read_cells(cells, names[k])
            else:
                factors[names[k]] = Factor.read(column)

        numeric = [*compress(names, is_plain.tolist()), *nullable]
        numbers = np.empty((len(frame), 0))
        if is_plain.any():
            numbers = reading.plain_numbers(frame, wanted[is_plain], frame_kinds != "")
        if nullable:
            numbers = np.asfortranarray(np.vstack([numbers.T, *nullable.values()]).T)

        order = np.concatenate(
            [np.flatnonzero(is_plain), np.flatnonzero(~is_plain & (kinds != ""))]
        )
        table = cls(
            numbers=numbers,
            position=dict(zip(numeric, count())),
            kinds=kinds[order],
            factors=factors,
            compounds=compounds,
            nullable=frozenset(nullable),
        )
        reach = table.ranges.reach
        if reach.max(initial=0) > LARGEST:
            require_finite(numbers, numeric)
        for k in reading.long_columns(reach, table.kinds):
            column = frame[labels[wanted[order[k]]]]
            table.long_integers[numeric[k]] = column.to_numpy(object, copy=True, na_value=0)
        return table

    @classmethod
    def of_factor(cls, name: str, factor: Factor) -> Self:
        return cls(np.zeros((len(factor.codes), 0)), {}, np.zeros(0, "U1"), {name: factor})

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def names(self) -> list[str]:
        return [*self.position, *self.factors, *self.compounds]

    @cached_property
    def ranges(self) -> Ranges:
        return Ranges.of(self.numbers)

    def numbers_at(self, positions: Array) -> Array:
        """Return these numeric columns, which must not be changed."""
        return self.numbers.T[reading.as_slice(positions)].T

    def is_missing(self) -> Array:
        """Return a mask of rows by `names`. It is stored by columns, and so reduces quickly."""
        others = [*self.factors.values(), *self.compounds.values()]
        return np.vstack([np.isnan(self.numbers.T), *(other.is_missing for other in others)]).T

    def gaps(self) -> tuple[Array, list[str]]:
        """Return `is_missing` and `names` for only those columns in which a cell is missing."""
        is_numeric_gap = self.ranges.has_gap
        names = list(compress(self.position, is_numeric_gap)) if is_numeric_gap.any() else []
        masks = [np.isnan(self.numbers.T[is_numeric_gap])]
        for name, cells in [*self.factors.items(), *self.compounds.items()]:
            if (mask := cells.is_missing).any():
                names.append(name)
                masks.append(mask)
        return np.vstack(masks).T, names

    def take(self, rows: Array) -> "Table":
        if len(rows) == len(self) and (rows[1:] > rows[:-1]).all():
            return self
        return replace(
            self,
            numbers=self.numbers[rows],
            factors={name: factor.take(rows) for name, factor in self.factors.items()},
            compounds={name: cells.take(rows) for name, cells in self.compounds.items()},
            long_integers={name: values[rows] for name, values in self.long_integers.items()},
        )

    def stacked(self, other: "Table") -> "Table":
        """Return these rows followed by those of another table with the same columns."""
        for name in [*self.names, *other.names]:
            if self._form_of(name) != other._form_of(name):
                raise InputError(
                    f"Column {quote(name)} is of different types in the two sets of rows, or is "
                    "absent from one. Give it the same type in both."
                )
        order = np.array([other.position[name] for name in self.position], np.intp)
        kinds = np.where(self.kinds == other.kinds[order], self.kinds, "f")
        return Table(
            numbers=np.concatenate([self.numbers, other.numbers[:, order]]),
            position=self.position,
            kinds=kinds,
            factors={name: top.stacked(other.factors[name]) for name, top in self.factors.items()},
            compounds={
                name: matrices.stacked(top, other.compounds[name])
                for name, top in self.compounds.items()
            },
            long_integers={
                name: np.concatenate([self._integers(name), other._integers(name)])
                for name in self.long_integers | other.long_integers
                if kinds[self.position[name]] == "i"
            },
            nullable=self.nullable | other.nullable,
        )

    def _form_of(self, name: str) -> object:
        """Return something that is equal for two columns if they can be stacked."""
        if name in self.compounds:
            return getattr(self.compounds[name], "suffixes", "attributes")
        return "numbers" if name in self.position else "factor" if name in self.factors else None

    def _integers(self, name: str) -> Array:
        if name in self.long_integers:
            return self.long_integers[name]
        return np.nan_to_num(self.numbers[:, self.position[name]]).astype(np.int64).astype(object)

    def with_column(self, name: str, values: Array | Factor) -> "Table":
        """Return a table in which a numeric column has other numbers, or a factor other levels."""
        if isinstance(values, Factor):
            return replace(self, factors={**self.factors, name: values})
        numbers = self.numbers.copy(order="F")
        numbers[:, self.position[name]] = values
        exact = {other: cells for other, cells in self.long_integers.items() if other != name}
        return replace(self, numbers=numbers, long_integers=exact)

    def kind_of(self, name: str) -> str | None:
        return str(self.kinds[self.position[name]]) if name in self.position else None

    def column(self, name: str, kind: str | None = None) -> pd.Series:
        """Return a column without missing cells, as booleans, 64-bit numbers, text or categories.

        `kind` is the kind of number that it was in training. A gap in another row turns booleans
        into objects and integers into floats, which must not change what a term means.
        """
        if name in self.factors and kind is None:
            factor = self.factors[name]
            if factor.is_categorical:
                return pd.Series(pd.Categorical.from_codes(factor.codes, factor.values), name=name)
            return pd.Series(factor.values.take(factor.codes).array, name=name, copy=False)
        kind = kind or self.kind_of(name)
        if name in self.factors:
            values = numbers_in_text(self.factors[name], name)
        else:
            values = self.numbers[:, self.position[name]]
        fits_int64 = kind == "i" and np.abs(values).max(initial=0) < _PAST_INT64
        if kind == "i" and name in self.long_integers:
            wide = self.long_integers[name].astype(np.int64 if fits_int64 else object)
        elif kind == "b" and ((values == 0) | (values == 1)).all():
            wide = values.astype(bool)
        elif fits_int64 and (values == np.rint(values)).all():
            wide = values.astype(np.int64)
        else:
            wide = values.copy()
        return pd.Series(wide, name=name, copy=False)


def numbers_in_text(factor: Factor, name: str) -> Array:
    """Read as numbers a column that held numbers in training, and now arrives as text."""
    values = text_as_numbers(pd.Series(factor.values[factor.codes], name=name))
    if np.isnan(values).any():
        raise InputError(
            f"Column {quote(name)} holds blank text among its numbers. Read the file with "
            "skipinitialspace=True, so that a blank cell is missing."
        )
    return values
