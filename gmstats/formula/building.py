"""Evaluates a design's variables on rows: in training to learn them, and later to match them."""

from __future__ import annotations

import math
from itertools import repeat
from operator import itemgetter
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gmstats.formula import expressions, products
from gmstats.formula.checks import dependence, misreads, unseen
from gmstats.formula.expressions import Variable
from gmstats.formula.functions.call import Setting
from gmstats.formula.matrices import Attributes, Numbers
from gmstats.formula.parsing import Term
from gmstats.formula.products import Encoded, Features
from gmstats.formula.table import Factor, Table, numbers_in_text
from gmstats.inputs.numeric import require_finite
from gmstats.support import limits
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, listing, quote

if TYPE_CHECKING:
    from gmstats.formula.design import Design

_MOST_CELLS = 2**62  # A cell is numbered by one 64-bit integer.


def learn(design: Design, table: Table, setting: Setting, unit_starts: Array | None) -> Features:
    """Fill an empty design from these rows, and return its columns on them."""
    for text in design.terms.expressions:
        design.states[text] = {}
        for name in expressions.columns_in(text, design.columns):
            if kind := table.kind_of(name):
                design.kinds[name] = kind
    plain, compound_terms = _sort_terms(design, table)
    encoded = {}
    for name in _variables(design, compound_terms):
        variable = _evaluate(design, name, table, setting)
        encoded[name] = _learn_variable(design, name, variable, setting)
        if setting.is_refit:
            continue
        if name in design.terms.expressions:
            setting.notes.extend(
                dependence.notes(design, name, variable, table, setting.starts, unit_starts)
            )
        elif isinstance(variable, Factor):
            setting.notes.extend(misreads.notes(name, variable, design.levels[name]))
    for term in compound_terms.values():
        if len(factors := design.factors_of(term)) > 1:
            n_cells = math.prod(design.sizes(factors))
            limits.require_at_most(n_cells, _MOST_CELLS, "combinations of levels", "Join fewer.")
            design.combinations[term] = np.unique(products.cell_numbers(design, factors, encoded))
    design.training_notes.extend(dict.fromkeys(setting.notes))
    return products.assemble(design, table, plain, compound_terms, encoded)


def apply(design: Design, table: Table, setting: Setting, is_strict: bool) -> Features:
    plain, compound_terms = _sort_terms(design, table)
    encoded: dict[str, Encoded] = {}
    notes = []
    for name in _variables(design, compound_terms):
        variable = _evaluate(design, name, table, setting)
        if name not in design.levels:
            encoded[name] = _match_numbers(design, name, variable)
            continue
        factor = _as_factor(design, name, variable, table)
        encoded[name] = codes = factor.places_in(design.places[name])
        if (codes < 0).any():
            notes += unseen.check_levels(design, name, factor, codes, is_strict)
    if is_strict:
        notes += unseen.check_cells(design, encoded)
    features = products.assemble(design, table, plain, compound_terms, encoded)
    return features._replace(notes=tuple(notes))


def _sort_terms(design: Design, table: Table) -> tuple[Array, dict[int, Term]]:
    """Most terms of a wide design are numeric columns as they stand, and are copied together.

    Return each term's position in the table's numbers or -1, and the other terms by position.
    """
    terms = design.terms.terms
    places = table.position | dict.fromkeys([*design.terms.expressions, *design.levels], -1)
    plain = np.fromiter(map(places.get, map(itemgetter(0), terms), repeat(-1)), np.intp, len(terms))
    plain[np.fromiter(map(len, terms), np.intp, len(terms)) > 1] = -1
    return plain, {k: terms[k] for k in np.flatnonzero(plain < 0).tolist()}


def _variables(design: Design, terms: dict[int, Term]) -> list[str]:
    names = [name for term in terms.values() for name in term]
    return list(dict.fromkeys([*names, *design.terms.offsets]))


def _evaluate(design: Design, name: str, table: Table, setting: Setting) -> Variable:
    if name in table.factors and name not in design.terms.expressions:
        variable: Variable = table.factors[name]
    elif name in design.terms.expressions:
        variable = expressions.evaluate(name, table, design.scope, setting, design.states[name])
    elif name in table.compounds:
        raise InputError(expressions.compound_message(name))
    else:
        variable = Numbers.single(table.numbers[:, table.position[name]])
    if variable.is_missing.any():
        raise InputError(
            f"The term {quote(name)} is undefined in some rows (the log of a negative number, "
            "say, or the scale of a constant). Change the term, or drop those rows."
        )
    return variable


def _learn_variable(design: Design, name: str, variable: Variable, setting: Setting) -> Encoded:
    is_one_number = isinstance(variable, Numbers) and variable.values.shape[1] == 1
    if name in design.terms.offsets and not is_one_number:
        raise InputError(f"{quote(name)} must be one number for each row.")
    if isinstance(variable, Factor):
        return _learn_factor(design, name, variable, setting.counts)
    if isinstance(variable, Attributes):
        design.attributes[name] = seen = variable.seen()
        return variable.arranged({attribute: k for k, attribute in enumerate(seen)})
    if variable.suffixes != [""]:
        design.suffixes[name] = variable.suffixes
    return _match_numbers(design, name, variable)


def _learn_factor(design: Design, name: str, factor: Factor, counts: Array | None) -> Array:
    if factor.values.dtype.kind in "mMc" and not factor.is_categorical:
        raise InputError(
            f"{quote(name)} holds dates, times or complex numbers. Make it a number, make it a "
            f"factor with C({name}), or leave it out."
        )
    design.levels[name], codes = factor.levels()
    design.novelty[name] = unseen.novelty(codes, counts)
    if factor.contrast is not None:
        size = 24.0 * len(design.levels[name]) ** 2
        limits.require_memory(size, f"The contrasts of {quote(name)}", "Use fewer levels.")
        design.contrasts[name] = factor.contrast
    return codes


def _match_numbers(design: Design, name: str, variable: Variable) -> Encoded:
    if isinstance(variable, Attributes) and name in design.attributes:
        return variable.arranged(design.places[name])
    if isinstance(variable, Factor):
        variable = Numbers.single(numbers_in_text(variable, name))
    is_dense = isinstance(variable, Numbers) and name not in design.attributes
    if not is_dense or variable.suffixes != design.suffixes_of(name):  # type: ignore[union-attr]
        raise InputError(f"The term {quote(name)} does not give the columns that it did.")
    require_finite(variable.values, [name] * variable.values.shape[1])
    return variable.values


def _as_factor(design: Design, name: str, variable: Variable, table: Table) -> Factor:
    """A factor of numbers may arrive as plain numbers, but a factor of text may not."""
    if isinstance(variable, Factor):
        factor = variable
    elif name in table.long_integers:
        factor = Factor.read(table.column(name))
    elif isinstance(variable, Numbers) and variable.values.shape[1] == 1:
        factor = Factor.read(pd.Series(variable.values[:, 0]))
    else:
        raise InputError(f"The term {quote(name)} does not give the columns that it did.")
    levels = design.levels[name]
    if factor.values.dtype.kind in "iuf" and all(isinstance(level, str) for level in levels):
        raise InputError(
            f"{quote(name)} was a factor of text in training, with levels such as "
            f"{listing(levels, 3)}, but arrives as numbers. Give it the same type."
        )
    return factor
