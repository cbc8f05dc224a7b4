"""The user's `bounds` and `constraints`, resolved against the terms and labels of a design."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from gmstats.crf import naming
from gmstats.crf.metadata import CRFMetadata
from gmstats.support import limits
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, quote, unknown

_MOST_CONSTRAINED = 1000


class Restrictions(NamedTuple):
    """Positions are those of the weights in the user's order."""

    bounds: list[tuple[Any, Array, float, float]]  # the key, its positions, low and high
    forms: list[tuple[Array, Array, float, float]]  # positions, coefficients, low and high

    def touches(self, below: int) -> bool:
        positions = [own for _, own, *_ in self.bounds] + [own for own, *_ in self.forms]
        return any((own < below).any() for own in positions)


def _interval(ends: Any, what: str) -> tuple[float, float]:
    is_pair = isinstance(ends, tuple | list) and len(ends) == 2
    if not is_pair or not all(
        end is None or (isinstance(end, Real) and end == end) for end in ends
    ):
        raise InputError(f"{what} needs (low, high), each a number or None, not {quote(ends)}.")
    low, high = (float(far if end is None else end) for end, far in zip(ends, (-np.inf, np.inf)))
    if low > high or low > 1e100 or high < -1e100:
        raise InputError(f"{what} cannot hold: its low end {low:g} is above its high end {high:g}.")
    return low, high


def _positions(key: Any, metadata: CRFMetadata, is_lenient: bool) -> Array:
    """One row for each column of the term, and one column for each state that the key covers."""
    design, width = metadata.design, metadata.structure.width
    term, *label = key if isinstance(key, tuple) and key else (key,)
    rows = np.flatnonzero(design.names == str(term))
    whole = [":".join(own) for own in design.terms.terms]
    if not len(rows) and str(term) in whole:
        rows = np.arange(*design.term_starts[whole.index(str(term)) :][:2])
    if not len(rows) and not is_lenient:
        raise unknown("term", term, [*whole, *design.names[:1000]])
    states = [own if isinstance(own, tuple) else (own,) for own in naming.states(metadata)]
    if len(label) == 1 and isinstance(label[0], tuple):
        label = list(label[0])
    columns = [k for k, state in enumerate(states) if state[: len(label)] == tuple(label)]
    if not columns:
        if metadata.columns.kind == "choices":
            raise InputError(
                f"A choice model has one weight a term, so {quote(key)} takes no label."
            )
        raise unknown(
            "label", label[-1], dict.fromkeys(s[min(len(label), len(s)) - 1] for s in states)
        )
    return rows[:, None] * width + np.array(columns)


def resolve(bounds: Any, constraints: Any, metadata: CRFMetadata, is_lenient: bool) -> Restrictions:
    """With `is_lenient`, a level that this part of the data lacks is passed over."""
    if not isinstance(bounds, Mapping | None):
        raise InputError(f"bounds must map terms to (low, high), not be {quote(bounds)}.")
    if not isinstance(constraints, list | tuple | None):
        raise InputError("constraints must be a list, as in [({'a': 1, 'b': -1}, None, 0)].")
    boxes = [
        (
            key,
            _positions(key, metadata, is_lenient).ravel(),
            *_interval(ends, f"The bound on {quote(key)}"),
        )
        for key, ends in (bounds or {}).items()
    ]
    forms = []
    for constraint in constraints or []:
        is_triple = isinstance(constraint, tuple | list) and len(constraint) == 3
        form = constraint[0] if is_triple and isinstance(constraint[0], Mapping) else {}
        if not form or not all(
            isinstance(c, Real) and np.isfinite(float(c)) for c in form.values()
        ):
            raise InputError(
                f"A constraint is ({{term: coefficient, ...}}, low, high), not {quote(constraint)}."
            )
        ends = _interval(constraint[1:], f"The constraint on {quote(list(form))}")
        parts = [_positions(key, metadata, is_lenient) for key in form]
        n_copies = max(part.shape[1] for part in parts)  # a bare term holds for every label
        if any(part.shape[1] not in (1, n_copies) for part in parts):
            raise InputError(f"The keys of {quote(list(form))} cover different sets of labels.")
        coefficients = np.repeat([float(c) for c in form.values()], [len(part) for part in parts])
        table = np.vstack([np.broadcast_to(part, (len(part), n_copies)) for part in parts])
        forms += [(positions, coefficients, *ends) for positions in table.T if len(positions)]
    size = len({position for positions, *_ in forms for position in positions})
    limits.require_at_most(
        max(size, len(forms)), _MOST_CONSTRAINED, "constrained weights", "Use bounds=."
    )
    return Restrictions(boxes, forms)


def box(restrictions: Restrictions, is_fixed: Array) -> tuple[Array, Array]:
    low, high = np.full(len(is_fixed), -np.inf), np.full(len(is_fixed), np.inf)
    for key, positions, floor, ceiling in restrictions.bounds:
        free = positions[~is_fixed[positions]]
        low[free], high[free] = np.maximum(low[free], floor), np.minimum(high[free], ceiling)
        if (low[free] > high[free]).any():
            raise InputError(f"The bounds on {quote(key)} cannot all hold.")
        if len(positions) and not len(free) and not floor <= 0 <= ceiling:
            raise InputError(
                f"The bound on {quote(key)} cannot hold: an unpenalised fit fixes that weight, of "
                "a first label or level, at zero."
            )
    return low, high


def linear(restrictions: Restrictions, is_fixed: Array) -> tuple[Array, Array, Array, Array] | None:
    """The free weights in the constraints, the matrix on them, and its low and high ends."""
    forms = restrictions.forms
    if not forms:
        return None
    columns = np.unique(np.concatenate([positions for positions, *_ in forms]))
    matrix = np.zeros((len(forms), len(columns)))
    for row, (positions, coefficients, *_) in zip(matrix, forms):
        np.add.at(row, np.searchsorted(columns, positions), coefficients)
    columns, matrix = columns[~is_fixed[columns]], matrix[:, ~is_fixed[columns]]
    low, high = np.array([form[2:] for form in forms]).T
    is_real = np.abs(matrix).sum(axis=1) > 0
    # A constraint's copy for the fixed first label says nothing, but a whole constraint may fail.
    for key in {id(form[1]) for form in forms}:
        own = np.array([id(form[1]) == key for form in forms])
        if not is_real[own].any() and not low[own][0] <= 0 <= high[own][0]:
            raise InputError(
                "The constraints cannot all hold: one touches only weights fixed at zero."
            )
    return (columns, matrix[is_real], low[is_real], high[is_real]) if is_real.any() else None
