"""Terms become the columns of a design: numbers a dense block, factors a sparse one."""

import copy
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, product, repeat
from operator import itemgetter
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from gmstats.core.archive import checked, checked_texts, expect
from gmstats.formula import expressions, safety
from gmstats.formula.parsing import Term, Terms
from gmstats.formula.table import Factor, Table, checked_levels
from gmstats.inputs.numeric import require_finite, text_as_numbers, text_note, tidy_text
from gmstats.support import limits
from gmstats.support.arrays import Array, offsets
from gmstats.support.errors import InputError, listing, quote

INTERCEPT = "Intercept"
_MOST_COMPARED = 100  # levels; in a vocabulary, case is meant to matter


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


class ColumnParts(NamedTuple):
    """What one column is the product of. Both parts are sorted by the variables' names."""

    levels: tuple[tuple[str, int], ...]  # each factor, and the position of its level
    numbers: tuple[tuple[str, int], ...]  # each numeric variable, and which of its columns


def required_columns(terms: Terms, columns: Collection[str]) -> list[str]:
    needed = list(chain.from_iterable(terms.terms))
    if terms.expressions:
        read = {text: expressions.resolve(text, columns)[1] for text in terms.expressions}
        needed = [name for variable in needed for name in read.get(variable, [variable])]
    return list(dict.fromkeys(needed))


@dataclass(frozen=True)
class Design:
    """What was learned from the training rows, so that new rows get the same columns.

    Every level of a factor has a column, as has every combination of levels that was seen.
    """

    terms: Terms
    columns: list[str]
    context: Mapping[str, Any]
    levels: dict[str, pd.Index] = field(default_factory=dict)
    suffixes: dict[str, list[str]] = field(default_factory=dict)  # of numeric expressions
    states: dict[str, dict[str, Any]] = field(default_factory=dict)
    combinations: dict[Term, Array] = field(default_factory=dict)  # as mixed-radix numbers

    @classmethod
    def learn(
        cls,
        terms: Terms,
        columns: list[str],
        context: Mapping[str, Any],
        table: Table,
        starts: Array | None = None,
        *,
        counts: Array | None = None,
        unit_starts: Array | None = None,
        is_refit: bool = False,
    ) -> tuple[Self, Features]:
        """`starts` marks the sequences that lag and lead stay inside."""
        design = cls(terms, columns, context)
        return design, design._build(table, starts, is_learning=True, is_strict=False)

    def apply(self, table: Table, starts: Array | None = None, strict: bool = False) -> Features:
        """An unseen level has no column; with `strict` it is an error."""
        features = self._build(table, starts, is_learning=False, is_strict=strict)
        return features._replace(notes=tuple(self.notes_on_new(table)))

    def _build(
        self, table: Table, starts: Array | None, *, is_learning: bool, is_strict: bool
    ) -> Features:
        n_rows, terms = len(table), self.terms.terms
        taken = self.terms.expressions | self.levels.keys()
        places = {**table.position, **dict.fromkeys(taken, -1)}
        plain = np.array(list(map(places.get, map(itemgetter(0), terms), repeat(-1))), np.intp)
        is_plain = (plain >= 0) & (np.array(list(map(len, terms))) == 1)
        others = np.flatnonzero(~is_plain).tolist()
        variables = {
            name: self._encode(name, table, starts, is_learning, is_strict)
            for name in dict.fromkeys(name for k in others for name in terms[k])
        }
        blocks = {k: self._multiply(terms[k], variables, n_rows, is_learning) for k in others}
        first = self.term_starts
        lead = int(self.terms.has_intercept)
        dense = [np.ones((n_rows, lead)), table.numbers_at(plain[is_plain])]
        dense_at = [np.arange(lead), first[:-1][is_plain]]
        indices, values, sparse_at = [], [], [np.arange(0)]
        for k, (codes, numbers) in blocks.items():
            if codes is None:
                dense.append(numbers)
                dense_at.append(np.arange(first[k], first[k + 1]))
                continue
            width, before = numbers.shape[1], sum(map(len, sparse_at))
            # An unseen level is a stored zero, so that all rows have equally many entries.
            indices.append(before + np.maximum(codes, 0)[:, None] * width + np.arange(width))
            values.append(numbers * (codes >= 0)[:, None])
            sparse_at.append(np.arange(first[k], first[k + 1]))
        at = np.concatenate(sparse_at)
        matrix = _sparse_rows(indices, values, (n_rows, len(at)))
        whole = np.empty((n_rows, sum(part.shape[1] for part in dense)))  # by rows, as it is used
        return Features(
            np.concatenate(dense, axis=1, out=whole), np.concatenate(dense_at), matrix, at
        )

    def _encode(
        self, name: str, table: Table, starts: Array | None, is_learning: bool, is_strict: bool
    ) -> Array:
        """A factor's codes (a vector), or a numeric variable's columns (a matrix)."""
        value: Any
        if name in self.terms.expressions:
            state = self.states.setdefault(name, {}) if is_learning else self.states[name]
            state = state if is_learning else copy.deepcopy(state)
            value = expressions.evaluate(name, table, starts, state, self.context)
        elif name in table.factors:
            value = table.factors[name]
        else:
            value = table.numbers[:, [table.position[name]]], [""]
        is_factor = isinstance(value, Factor)
        if (value.codes < 0).any() if is_factor else np.isnan(value[0]).any():
            raise InputError(
                f"The term {quote(name)} is undefined in some rows (the log of a negative number, "
                "say, or the scale of a constant). Change the term, or drop those rows."
            )
        if is_learning and is_factor:
            if value.values.dtype.kind in "mMc" and not value.is_categorical:
                raise InputError(
                    f"{quote(name)} holds dates, times or complex numbers. Make it a number, make "
                    f"it a factor with C({name}), or leave it out."
                )
            self.levels[name], codes = value.levels()
            return codes
        if name in self.levels:
            return self._codes(name, value, is_strict)
        if is_factor:
            value = text_as_numbers(pd.Series(value.values[value.codes], name=name))[:, None], [""]
            if np.isnan(value[0]).any():
                raise InputError(
                    f"Column {quote(name)} holds blank text among its numbers. Read the file with "
                    "skipinitialspace=True, so that a blank cell is missing."
                )
        numbers, suffixes = value
        require_finite(numbers, [name] * numbers.shape[1])
        if is_learning and suffixes != [""]:
            self.suffixes[name] = suffixes
        if suffixes != self.suffixes.get(name, [""]) or np.isnan(numbers).any():
            raise InputError(f"The term {quote(name)} does not give the columns that it did.")
        return numbers

    def _codes(self, name: str, value: Any, is_strict: bool) -> Array:
        levels = self.levels[name]
        factor = value if isinstance(value, Factor) else Factor.read(pd.Series(value[0][:, 0]))
        if factor.values.dtype.kind in "iuf" and all(isinstance(level, str) for level in levels):
            raise InputError(
                f"{quote(name)} was a factor of text in training, with levels such as "
                f"{listing(levels, 3)}, but arrives as numbers. Give it the same type."
            )
        codes = factor.places_in(levels)
        if is_strict and (codes < 0).any():
            unseen = factor.values[np.unique(factor.codes[codes < 0])]
            raise InputError(
                f"{quote(name)} holds {listing(unseen, 3)}, unseen in training, and an unpenalised "
                f"model has no weight for that. Its levels are {listing(levels)}."
            )
        return codes

    def _multiply(
        self, term: Term, variables: dict[str, Array], n_rows: int, is_learning: bool
    ) -> tuple[Array | None, Array]:
        """Each row's combination of levels (None without a factor), and its numeric product."""
        numbers = np.ones((n_rows, 1))
        width = math.prod(variables[name].shape[1] for name in term if name not in self.levels)
        limits.require_memory(16.0 * n_rows * width, f"The term {':'.join(term)}", "Simplify it.")
        for name in term:
            if name not in self.levels:
                numbers = (numbers[:, :, None] * variables[name][:, None]).reshape(n_rows, -1)
        if len(term) > 1:
            require_finite(numbers, [":".join(term)] * width)
        codes = [variables[name] for name in term if name in self.levels]
        if len(codes) < 2:
            return codes[0] if codes else None, numbers
        sizes = self._sizes(term)
        limits.require_at_most(math.prod(sizes), 2**62, "combinations of levels", "Join fewer.")
        keys = np.ravel_multi_index(tuple(codes), sizes, mode="clip")
        if is_learning:
            self.combinations[term] = np.unique(keys)
        seen = self.combinations[term]
        place = np.minimum(np.searchsorted(seen, keys), len(seen) - 1)
        return np.where((seen[place] == keys) & (np.min(codes, axis=0) >= 0), place, -1), numbers

    def _sizes(self, term: Term) -> list[int]:
        return [len(self.levels[name]) for name in term if name in self.levels]

    def _level_codes(self, term: Term) -> dict[str, Array]:
        """For each factor of the term, its level in each of the term's combinations."""
        factors, sizes = [name for name in term if name in self.levels], self._sizes(term)
        if len(factors) < 2:
            return {name: np.arange(size) for name, size in zip(factors, sizes)}
        return dict(zip(factors, np.unravel_index(self.combinations[term], sizes)))

    def _width(self, term: Term) -> int:
        cells = len(self.combinations[term]) if term in self.combinations else 0
        numeric = math.prod(len(self.suffixes.get(name, "1")) for name in term)
        return numeric * (cells or math.prod(self._sizes(term)))

    @cached_property
    def term_starts(self) -> Array:
        """The first column of each term, and last the number of columns."""
        special = self.levels.keys() | self.suffixes.keys()
        if not special:
            return np.arange(len(self.terms.terms) + 1) + self.terms.has_intercept
        widths = [1 if special.isdisjoint(t) else self._width(t) for t in self.terms.terms]
        return offsets(widths) + self.terms.has_intercept

    @property
    def n_columns(self) -> int:
        return int(self.term_starts[-1])

    @cached_property
    def names(self) -> pd.Index:
        names = [INTERCEPT] * self.terms.has_intercept
        for term in self.terms.terms:
            codes = self._level_codes(term)
            cells = zip(*(self.levels[name][own] for name, own in codes.items())) if codes else [()]
            numeric = [name for name in term if name not in codes]
            ends = list(product(*(self.suffixes.get(name, [""]) for name in numeric)))
            for cell, end in product(cells, ends):
                parts = dict(zip([*codes, *numeric], [*(f"[{level}]" for level in cell), *end]))
                names.append(":".join(name + parts[name] for name in term))
        return pd.Index(names)

    @property
    def display_names(self) -> pd.Index:
        return self.names

    def column_parts(self, term: Term) -> list[ColumnParts]:
        """Return what each of the term's columns is the product of, in their order."""
        codes = self._level_codes(term)
        numeric = [name for name in term if name not in codes]
        cells = zip(*(own.tolist() for own in codes.values())) if codes else [()]
        ends = list(product(*(range(len(self.suffixes.get(name, "1"))) for name in numeric)))
        return [
            ColumnParts(tuple(sorted(zip(codes, cell))), tuple(sorted(zip(numeric, end))))
            for cell, end in product(cells, ends)
        ]

    def first_levels(self, has_constant: bool) -> tuple[Array, Array]:
        """The columns that R's treatment contrasts omit, and all that hold a first level.

        `has_constant` says that a constant needs no column, even without an intercept.
        """
        is_omitted, is_first = np.zeros((2, self.n_columns), bool)
        spanned = {frozenset(term) for term in self.terms.terms}
        spanned |= {frozenset[str]()} if has_constant or self.terms.has_intercept else set()
        for term, start, stop in zip(self.terms.terms, self.term_starts, self.term_starts[1:]):
            for name, codes in self._level_codes(term).items():
                marks = np.repeat(codes == 0, (stop - start) // len(codes))
                is_first[start:stop] |= marks
                margin = frozenset(term) - {name}
                if margin in spanned:
                    is_omitted[start:stop] |= marks
                elif all(other not in self.levels for other in margin):
                    spanned.add(margin)
        return is_omitted, is_first

    def notes(self) -> list[str]:
        """Warnings about terms that probably do not do what was meant."""
        texts = sorted(self.terms.expressions)
        unstable = [expressions.whole_column_note(text, self.columns) for text in texts]
        return [note for note in unstable if note] + [
            f"{note} As it stands it is a factor with {len(levels):,} levels; C({name}) says so."
            for name, levels in self.levels.items()
            if name not in self.terms.expressions and (note := text_note(name, levels))
        ]

    def notes_on_new(self, table: Table) -> list[str]:
        """Warnings about factors of new rows that are mostly retyped forms of known levels."""
        notes = []
        for name in self.levels.keys() & table.factors.keys():
            factor, levels = table.factors[name], self.levels[name]
            if len(levels) > _MOST_COMPARED or len(factor.values) > 4 * _MOST_COMPARED:
                continue
            known = set(map(tidy_text, levels))
            is_retyped = np.array(
                [v not in levels and tidy_text(v) in known for v in factor.values]
            )
            if (n_rows := is_retyped[factor.codes].sum()) > max(len(table) / 2, 9):
                notes.append(
                    f"In {n_rows:,} rows {quote(name)} holds text such as "
                    f"{listing(factor.values[is_retyped], 2)}, which differs from its levels "
                    f"({listing(levels, 3)}) only by case or spaces, and so counts for nothing. "
                    "Type it as in training."
                )
        return sorted(notes)

    def state(self) -> dict[str, Any]:
        return {
            "has_intercept": self.terms.has_intercept,
            "terms": [list(term) for term in self.terms.terms],
            "expressions": sorted(self.terms.expressions),
            "columns": self.columns,
            "levels": {name: levels.tolist() for name, levels in self.levels.items()},
            "suffixes": self.suffixes,
            "states": self.states,
            "combinations": self.combinations,
        }

    @classmethod
    def restore(cls, state: dict[str, Any], trust: bool, context: Mapping[str, Any]) -> Self:
        code = frozenset(checked_texts(state["expressions"]))
        terms = [checked_texts(term) for term in state["terms"]]
        columns = list(checked_texts(state["columns"]))
        known = code.union(columns)
        expect(all(term and known.issuperset(term) for term in terms), "the terms")
        for text in code:
            expect(isinstance(state["states"][text], dict), "the state of a term")
            if not trust and not safety.is_safe(text, columns):
                raise InputError(
                    f"The saved formula has the term {quote(text)}, which is not among the known "
                    "transforms and could run any code. If you trust the file, pass trust=True."
                )
        design = cls(
            Terms(bool(state["has_intercept"]), terms, code),
            columns,
            context,
            {name: checked_levels(own) for name, own in state["levels"].items()},
            {name: list(checked_texts(own)) for name, own in state["suffixes"].items()},
            state["states"],
            state["combinations"],
        )
        expect(all(map(len, [*design.levels.values(), *design.suffixes.values()])), "the levels")
        expect(code.issuperset(design.suffixes.keys() - design.levels.keys()), "the suffixes")
        expect(design.levels.keys().isdisjoint(design.suffixes), "the suffixes")
        joint = {term for term in terms if len(design._sizes(term)) > 1}
        expect(joint == design.combinations.keys(), "the combinations of levels")
        for term, keys in design.combinations.items():
            expect(len(checked(keys, "i", None, below=math.prod(design._sizes(term)))), "levels")
        return design


def _sparse_rows(indices: list[Array], values: list[Array], shape: Any) -> sparse.csr_array:
    if not indices:
        return sparse.csr_array(shape)
    places, numbers = np.hstack(indices, dtype=np.int32), np.hstack(values)
    starts = np.arange(len(places) + 1) * places.shape[1]
    return sparse.csr_array((numbers.ravel(), places.ravel(), starts), shape)
