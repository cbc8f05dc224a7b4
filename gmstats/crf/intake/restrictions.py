"""The user's `bounds` and `constraints`, resolved against the names of a model's weights."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gmstats.crf import naming
from gmstats.crf.metadata import CRFMetadata
from gmstats.crf.objective.penalised import Box, Linear
from gmstats.support import limits
from gmstats.support.arrays import Array, offsets
from gmstats.support.errors import InputError, quote, unknown

# A term, or a tuple of a term and a label. A Mapping's key type is invariant, so a narrower type
# would make a checker refuse a user's dict[str, ...].
WeightKey: TypeAlias = Any
Interval: TypeAlias = tuple[float | None, float | None]
Constraint: TypeAlias = tuple[Mapping[WeightKey, float], float | None, float | None]

_MOST_CONSTRAINED = 1000  # each step of the solver is a dense quadratic programme in them
_LARGEST_END = 1e100
_MOST_SUGGESTED = 1000  # names that are searched for one like a misspelt term


class Bound(NamedTuple):
    key: Hashable
    positions: Array
    low: float
    high: float


class Form(NamedTuple):
    """One label's copy of a constraint: low <= coefficients @ weights[positions] <= high."""

    constraint: int  # its place in the user's list
    positions: Array
    coefficients: Array
    low: float
    high: float


@dataclass(frozen=True)
class Restrictions:
    """Positions are those of the weights in the user's order."""

    bounds: list[Bound]
    forms: list[Form]

    @property
    def _all(self) -> list[Bound | Form]:
        return [*self.bounds, *self.forms]

    def __bool__(self) -> bool:
        return bool(self.bounds or self.forms)

    def mask(self, n_weights: int) -> Array:
        """Mark the weights that any bound or constraint reaches."""
        is_reached = np.zeros(n_weights, bool)
        for restriction in self._all:
            is_reached[restriction.positions] = True
        return is_reached

    def nests_null(self, n_intercepts: int) -> bool:
        """Tell whether the model of intercepts alone is a subspace of the restricted model."""
        return all(
            restriction.low == restriction.high == 0
            and (restriction.positions >= n_intercepts).all()
            for restriction in self._all
        )


def _interval(ends: Any, what: str) -> tuple[float, float]:
    is_pair = isinstance(ends, tuple | list) and len(ends) == 2
    if not is_pair or not all(
        end is None or (isinstance(end, Real) and end == end) for end in ends
    ):
        raise InputError(f"{what} needs (low, high), each a number or None, not {quote(ends)}.")
    low = -np.inf if ends[0] is None else float(ends[0])
    high = np.inf if ends[1] is None else float(ends[1])
    if low > high or low > _LARGEST_END or high < -_LARGEST_END:
        raise InputError(f"{what} cannot hold: its low end {low:g} is above its high end {high:g}.")
    return low, high


def _weights_of_term(term: str, metadata: CRFMetadata, is_lenient: bool) -> Array:
    """Return positions: a row for each column of the term, by states, and -1 where it has none."""
    design = metadata.design
    width = metadata.structure.width
    columns = np.flatnonzero(design.names == term)
    whole_terms = [":".join(variables) for variables in design.terms.terms]
    if not len(columns) and term in whole_terms:
        k = whole_terms.index(term)
        columns = np.arange(design.term_starts[k], design.term_starts[k + 1])
    if len(columns):
        return columns[:, None] * width + np.arange(width)

    pairs = naming.pair_rows(metadata)
    starts = design.n_columns * width + offsets([len(row.states) for row in pairs])
    by_term: dict[str, Array] = {}
    for row, start in zip(pairs, starts):
        if term in (row.term, row.whole_term):
            positions = by_term.setdefault(row.term, np.full(width, -1))
            positions[row.states] = start + np.arange(len(row.states))
    if not by_term and not is_lenient:
        pair_terms = dict.fromkeys(row.term for row in pairs[:_MOST_SUGGESTED])
        raise unknown("term", term, [*whole_terms, *design.names[:_MOST_SUGGESTED], *pair_terms])
    return np.array(list(by_term.values()), np.int64).reshape(-1, width)


def _positions(key: Any, metadata: CRFMetadata, is_lenient: bool) -> Array:
    """Return a row for each column of the term, and a column for each state that the key covers."""
    term, *label = key if isinstance(key, tuple) and key else (key,)
    positions = _weights_of_term(str(term), metadata, is_lenient)
    states = [state if isinstance(state, tuple) else (state,) for state in naming.states(metadata)]
    if len(label) == 1 and isinstance(label[0], tuple):
        label = list(label[0])
    is_named = np.array([state[: len(label)] == tuple(label) for state in states])
    is_covered = is_named & (positions >= 0).all(axis=0)
    if is_covered.any():
        return positions[:, is_covered]
    if is_named.any():
        if is_lenient:  # These rows gave another Chow-Liu tree.
            return positions[:0, is_named]
        raise InputError(
            f"No interaction is named {quote(key)}. See tidy() for those of this graph: the term "
            "holds the responses that come first in the formula."
        )
    if metadata.columns.kind == "choices":
        raise InputError(f"A choice model has one weight a term, so {quote(key)} takes no label.")
    known = dict.fromkeys(state[: len(label)][-1] for state in states)
    raise unknown("label", label[-1], known)


def _read_forms(
    number: int, constraint: Any, metadata: CRFMetadata, is_lenient: bool
) -> list[Form]:
    is_triple = isinstance(constraint, tuple | list) and len(constraint) == 3
    form = constraint[0] if is_triple and isinstance(constraint[0], Mapping) else {}
    if not form or not all(isinstance(c, Real) and np.isfinite(float(c)) for c in form.values()):
        raise InputError(
            f"A constraint is ({{term: coefficient, ...}}, low, high), not {quote(constraint)}."
        )
    low, high = _interval(constraint[1:], f"The constraint on {quote(list(form))}")
    parts = [_positions(key, metadata, is_lenient) for key in form]
    parts = [part if len(part) else part[:, :1] for part in parts]
    n_copies = max(part.shape[1] for part in parts)  # a bare term holds for every label
    if any(part.shape[1] not in (1, n_copies) for part in parts):
        raise InputError(f"The keys of {quote(list(form))} cover different sets of labels.")
    coefficients = np.repeat([float(c) for c in form.values()], [len(part) for part in parts])
    table = np.vstack([np.broadcast_to(part, (len(part), n_copies)) for part in parts])
    if not len(table):
        return []
    return [Form(number, positions, coefficients, low, high) for positions in table.T]


def resolve(
    bounds: Any, constraints: Any, metadata: CRFMetadata, *, is_lenient: bool
) -> Restrictions:
    """Check and place them. With `is_lenient`, a level that these rows lack is passed over."""
    if not isinstance(bounds, Mapping | None):
        raise InputError(f"bounds must map terms to (low, high), not be {quote(bounds)}.")
    if not isinstance(constraints, list | tuple | None):
        raise InputError("constraints must be a list, as in [({'a': 1, 'b': -1}, None, 0)].")
    placed = []
    for key, ends in (bounds or {}).items():
        positions = _positions(key, metadata, is_lenient).ravel()
        low, high = _interval(ends, f"The bound on {quote(key)}")
        placed.append(Bound(key, positions, low, high))
    forms = []
    for number, constraint in enumerate(constraints or []):
        forms += _read_forms(number, constraint, metadata, is_lenient)
    n_constrained = len({position for form in forms for position in form.positions})
    limits.require_at_most(
        max(n_constrained, len(forms)), _MOST_CONSTRAINED, "constrained weights", "Use bounds=."
    )
    return Restrictions(placed, forms)


def box(restrictions: Restrictions, is_fixed: Array) -> Box:
    """Return the bounds of every weight. Those that are fixed at zero get none."""
    low = np.full(len(is_fixed), -np.inf)
    high = np.full(len(is_fixed), np.inf)
    for bound in restrictions.bounds:
        free = bound.positions[~is_fixed[bound.positions]]
        low[free] = np.maximum(low[free], bound.low)
        high[free] = np.minimum(high[free], bound.high)
        if (low[free] > high[free]).any():
            raise InputError(f"The bounds on {quote(bound.key)} cannot all hold.")
        if len(bound.positions) and not len(free) and not bound.low <= 0 <= bound.high:
            raise InputError(
                f"The bound on {quote(bound.key)} cannot hold: that weight is fixed at zero, as a "
                "forbidden transition is, and a first label or level of an unpenalised fit."
            )
    return Box(low, high)


def linear(restrictions: Restrictions, is_fixed: Array) -> Linear | None:
    """Return the constraints on the free weights, in the user's order and on the user's scale."""
    forms = restrictions.forms
    if not forms:
        return None
    columns = np.unique(np.concatenate([form.positions for form in forms]))
    matrix = np.zeros((len(forms), len(columns)))
    for row, form in zip(matrix, forms):
        np.add.at(row, np.searchsorted(columns, form.positions), form.coefficients)
    is_free = ~is_fixed[columns]
    matrix = matrix[:, is_free]
    has_free_weight = np.count_nonzero(matrix, axis=1) > 0
    # A constraint's copy for the fixed first label says nothing, but a whole constraint may fail.
    in_force = {form.constraint for form, is_used in zip(forms, has_free_weight) if is_used}
    if any(form.constraint not in in_force and not form.low <= 0 <= form.high for form in forms):
        raise InputError("The constraints cannot all hold: one touches only weights fixed at zero.")
    if not in_force:
        return None
    return Linear(
        columns=columns[is_free],
        matrix=matrix[has_free_weight],
        low=np.array([form.low for form in forms])[has_free_weight],
        high=np.array([form.high for form in forms])[has_free_weight],
    )
