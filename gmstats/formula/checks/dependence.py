"""Finds a term whose value for a row depends on other units, by computing it on a few alone."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gmstats.formula import expressions
from gmstats.formula.expressions import Variable
from gmstats.formula.functions.call import Setting
from gmstats.formula.matrices import Attributes, Numbers
from gmstats.formula.table import Factor, Table
from gmstats.support.arrays import Array, offsets
from gmstats.support.errors import InputError, quote

if TYPE_CHECKING:
    from gmstats.formula.design import Design

_MOST_SAMPLED = 100  # units; the check should cost little beside the term itself
_ROUNDING = 1e-6  # of a column's range; the user's code may work in single precision


def notes(
    design: Design,
    text: str,
    whole: Variable,
    table: Table,
    starts: Array | None,
    unit_starts: Array | None,
) -> list[str]:
    """`whole` is the term on all the rows of the table."""
    if unit_starts is None:
        unit_starts = np.arange(len(table) + 1)
    for units in _trial_units(whole, unit_starts):
        rows = np.concatenate([np.arange(unit_starts[k], unit_starts[k + 1]) for k in units])
        lengths = unit_starts[units + 1] - unit_starts[units]
        setting = Setting(None if starts is None else offsets(lengths))
        try:
            part = expressions.evaluate(
                text, table.take(rows), design.scope, setting, design.states[text]
            )
        except InputError:
            return [
                f"The term {quote(text)} cannot be computed on part of the rows, so it will fail "
                "or mislead on new rows and in resamples. If it takes a value for each row from "
                "context=, make that a column of the data."
            ]
        if not _agrees(part, whole, rows):
            return [
                f"The term {quote(text)} depends on other rows, and is computed anew from "
                "whichever rows are predicted together. Use center(), scale(), mean(), quantile() "
                "or cut(), which keep their training values, or make the column beforehand."
            ]
    return []


def depends_on_other_units(
    design: Design, text: str, table: Table, starts: Array | None, unit_starts: Array
) -> bool:
    """Tell whether a variable of a design that has been learned depends on other units here."""
    if text not in design.terms.expressions:
        return False
    whole = expressions.evaluate(text, table, design.scope, Setting(starts), design.states[text])
    return bool(notes(design, text, whole, table, starts, unit_starts))


def _trial_units(whole: Variable, unit_starts: Array) -> list[Array]:
    """Return the units with the term's lowest and highest values, each alone, and a sample."""
    n_units = len(unit_starts) - 1
    if n_units < 2:
        return []
    if isinstance(whole, Factor):
        sizes = whole.codes
    else:
        sizes = whole.values @ np.linspace(1, 2, whole.values.shape[1])
    extremes = np.searchsorted(unit_starts, [sizes.argmin(), sizes.argmax()], side="right") - 1
    sample = np.random.default_rng(0).choice(n_units, min(n_units // 2, _MOST_SAMPLED), False)
    return [*np.unique(extremes)[:, None], sample]


def _agrees(part: Variable, whole: Variable, rows: Array) -> bool:
    if isinstance(part, Factor) and isinstance(whole, Factor):
        if part.is_missing.any():
            return False
        return part.values[part.codes].tolist() == whole.values[whole.codes[rows]].tolist()
    if isinstance(part, Numbers) and isinstance(whole, Numbers):
        if part.suffixes != whole.suffixes:
            return False
        slack = _ROUNDING * np.ptp(whole.values, axis=0) + 1e-12 * np.abs(whole.values[rows])
        return bool((np.abs(part.values - whole.values[rows]) <= slack).all())
    if isinstance(part, Attributes) and isinstance(whole, Attributes):
        if part.names is whole.names:
            return (part.values != whole.values[rows]).nnz == 0
        places = {name: k for k, name in enumerate(whole.names)}
        return (part.arranged(places) != whole.values[rows]).nnz == 0
    return False
