"""What a formula learns from the training rows, so that new rows get the same columns."""

import math
from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, count
from operator import itemgetter
from typing import Any, Self

import numpy as np
import pandas as pd

from gmstats.formula import building, expressions, naming, saving
from gmstats.formula.expressions import Scope, State
from gmstats.formula.functions import contrasts
from gmstats.formula.functions.call import Setting
from gmstats.formula.matrices import Numbers
from gmstats.formula.naming import INTERCEPT
from gmstats.formula.parsing import Term, Terms
from gmstats.formula.products import Features
from gmstats.formula.table import Table, level_places
from gmstats.support.arrays import Array, offsets

__all__ = ["INTERCEPT", "Design", "Features", "required_columns"]


def required_columns(terms: Terms, columns: Collection[str]) -> list[str]:
    if not terms.expressions and max(map(len, terms.terms), default=1) == 1:
        return list(map(itemgetter(0), terms.terms))  # as of `.`, which may be very many
    needed = [*chain.from_iterable(terms.terms), *terms.offsets]
    if terms.expressions:
        read = {text: expressions.columns_in(text, columns) for text in terms.expressions}
        needed = [name for variable in needed for name in read.get(variable, [variable])]
    return list(dict.fromkeys(needed))


@dataclass(frozen=True)
class Design:
    """The columns of a formula's terms.

    Every level of a factor has a column, as has every cell (a combination of levels) that was seen.
    Within a term the cells vary slowest, and then the columns of its numeric variables in turn.
    """

    terms: Terms
    columns: list[str]
    context: Mapping[str, Any]
    is_version_1: bool = False
    kinds: dict[str, str] = field(default_factory=dict)  # of the numbers that expressions read
    states: dict[str, State] = field(default_factory=dict)  # of each expression
    levels: dict[str, pd.Index] = field(default_factory=dict)
    contrasts: dict[str, str] = field(default_factory=dict)
    novelty: dict[str, float] = field(default_factory=dict)  # a new row's chance of a new level
    suffixes: dict[str, list[str]] = field(default_factory=dict)  # of dense variables' columns
    attributes: dict[str, list[str]] = field(default_factory=dict)  # of sparse variables
    combinations: dict[Term, Array] = field(default_factory=dict)  # cells, as mixed-radix numbers
    training_notes: list[str] = field(default_factory=list)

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
        """Return the design, and its columns on these rows.

        `starts` marks the sequences that lag and lead stay inside, and `unit_starts` the units,
        where those are not single rows. `counts` holds each row's frequency. With `is_refit` the
        rows are part of data that have been checked, and may lack a level.
        """
        design = cls(terms, columns, context)
        setting = Setting(starts, is_learning=True, counts=counts, is_refit=is_refit)
        units = starts if unit_starts is None else unit_starts
        return design, building.learn(design, table, setting, units)

    def apply(self, table: Table, starts: Array | None = None, strict: bool = False) -> Features:
        """Return the columns on new rows. An unseen level or cell has none; `strict` refuses it."""
        return building.apply(self, table, Setting(starts, is_version_1=self.is_version_1), strict)

    def notes(self) -> list[str]:
        """Return the warnings about terms that probably do not do what was meant."""
        return list(self.training_notes)

    def state(self) -> dict[str, Any]:
        return saving.state_of(self)

    @classmethod
    def restore(cls, state: dict[str, Any], trust: bool, context: Mapping[str, Any]) -> Self:
        """Check a saved state of any format version, and return its design."""
        design = cls(context=context, **saving.checked_fields(state))
        saving.check(design, trust)
        return design

    @cached_property
    def scope(self) -> Scope:
        return Scope(tuple(self.columns), self.context, self.kinds, self.is_version_1)

    @cached_property
    def places(self) -> dict[str, dict[Hashable, int]]:
        """The position of each level of each factor, and of each attribute."""
        found = {name: level_places(levels) for name, levels in self.levels.items()}
        return found | {name: dict(zip(names, count())) for name, names in self.attributes.items()}

    @cached_property
    def codings(self) -> dict[str, Numbers]:
        """The rows of numbers that stand for the levels of each factor with contrasts."""
        return {
            name: contrasts.coding(kind, self.levels[name]) for name, kind in self.contrasts.items()
        }

    @cached_property
    def _by_contrasts(self) -> set[tuple[Term, str]]:
        """As in R, contrasts apply where a column for each level would repeat other terms."""
        if not self.contrasts:
            return set()
        pairs = self._spanned_margins(self.terms.spans_constant)
        return {(term, name) for term, name in pairs if name in self.contrasts}

    def _spanned_margins(self, has_constant: bool) -> Iterator[tuple[Term, str]]:
        """Yield each term and factor for which the term without that factor is in the model."""
        spanned = {frozenset(term) for term in self.terms.terms}
        if has_constant or self.terms.has_intercept:
            spanned.add(frozenset())
        for term in self.terms.terms:
            for name in self.factors_of(term):
                margin = frozenset(term) - {name}
                if margin in spanned:
                    yield term, name
                elif margin.isdisjoint(self.levels):
                    spanned.add(margin)  # The levels' columns sum to it.

    def factors_of(self, term: Term) -> list[str]:
        return [name for name in term if name in self.levels]

    def indicators_of(self, term: Term) -> list[str]:
        """Return the factors that have a column for each level in this term."""
        return [name for name in self.factors_of(term) if (term, name) not in self._by_contrasts]

    def suffixes_of(self, name: str) -> list[str]:
        """Return what follows a numeric variable's name in the names of its columns."""
        if name in self.attributes:
            return [f"[{attribute}]" for attribute in self.attributes[name]]
        if name in self.contrasts:
            return self.codings[name].suffixes
        return self.suffixes.get(name, [""])

    def _width_of(self, name: str) -> int:
        return len(self.attributes[name] if name in self.attributes else self.suffixes_of(name))

    def sizes(self, factors: list[str]) -> list[int]:
        return [len(self.levels[name]) for name in factors]

    def seen_cells(self, term: Term) -> Array:
        """Return the cells of the term's indicators that have columns, as mixed-radix numbers."""
        factors = self.factors_of(term)
        indicators = self.indicators_of(term)
        if len(indicators) < 2:
            return np.arange(math.prod(self.sizes(indicators)))
        if indicators == factors:
            return self.combinations[term]
        codes = dict(zip(factors, np.unravel_index(self.combinations[term], self.sizes(factors))))
        kept = tuple(codes[name] for name in indicators)
        return np.unique(np.ravel_multi_index(kept, self.sizes(indicators)))

    def level_codes(self, term: Term) -> dict[str, Array]:
        """Return, for each of the term's indicators, its level in each of the term's cells."""
        indicators = self.indicators_of(term)
        if not indicators:
            return {}
        return dict(
            zip(indicators, np.unravel_index(self.seen_cells(term), self.sizes(indicators)))
        )

    def _width(self, term: Term) -> int:
        indicators = self.indicators_of(term)
        numeric = math.prod(self._width_of(name) for name in term if name not in indicators)
        return len(self.seen_cells(term)) * numeric

    @cached_property
    def term_starts(self) -> Array:
        """The first column of each term, and last the number of columns."""
        first = 1 if self.terms.has_intercept else 0
        wide = {*self.levels, *self.suffixes, *self.attributes}
        if not wide:
            return first + np.arange(len(self.terms.terms) + 1)
        return first + offsets(
            [1 if wide.isdisjoint(t) else self._width(t) for t in self.terms.terms]
        )

    @property
    def n_columns(self) -> int:
        return int(self.term_starts[-1])

    @cached_property
    def names(self) -> pd.Index:
        """The name of each column, with its variables as the formula spells them."""
        return naming.names(self)

    @cached_property
    def display_names(self) -> pd.Index:
        """The names for a reader, such as f[u] for C(f, Treatment('w'))[u]."""
        return naming.display_names(self)

    def first_levels(self, has_constant: bool) -> tuple[Array, Array]:
        """Return masks of the columns that R's treatment contrasts omit, and of all first levels.

        `has_constant` says that a constant needs no column, even without an intercept.
        """
        is_omitted = np.zeros(self.n_columns, bool)
        is_first = np.zeros(self.n_columns, bool)
        if not self.levels:
            return is_omitted, is_first
        redundant = set(self._spanned_margins(has_constant))
        for term, start, stop in zip(self.terms.terms, self.term_starts, self.term_starts[1:]):
            for name, codes in self.level_codes(term).items():
                marks = np.repeat(codes == 0, (stop - start) // len(codes))
                is_first[start:stop] |= marks
                if (term, name) in redundant:
                    is_omitted[start:stop] |= marks
        return is_omitted, is_first
