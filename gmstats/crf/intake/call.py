"""From the arguments of `fit_crf` to a specification and its cases."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gmstats.crf.intake import choices, labels
from gmstats.crf.intake.arranging import Missing, arrange
from gmstats.crf.intake.cases import Cases
from gmstats.crf.intake.columns import Columns, Kind, column
from gmstats.crf.intake.context import Context
from gmstats.crf.intake.ties import read_ties
from gmstats.crf.specification import Specification, require_latent_support
from gmstats.formula import parsing, responses
from gmstats.formula.design import required_columns
from gmstats.formula.parsing import Terms
from gmstats.formula.responses import Response
from gmstats.formula.table import Factor, as_levels
from gmstats.inputs import binary
from gmstats.inputs.misreads import row_number_note
from gmstats.inputs.penalty import read_pairs
from gmstats.inputs.rows import read_weights, require_two_rows
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, quote, unknown


@dataclass(frozen=True, kw_only=True)
class Call:
    """The arguments of `fit_crf` that say what the model is. `read` checks those typed Any."""

    formula: Any
    sequence: Any = None
    order: Any = None
    transitions: Any = "1"
    forbid: Any = None
    choice_set: Any = None
    graph: Any = None
    offset: Any = None
    weights: Any = None
    context: Any = None
    missing: Missing = "drop"
    latent: int = 1
    l1_ratio: float = 0.0


def _kind(call: Call, n_responses: int) -> Kind:
    given: dict[Kind, Any] = {
        "chains": call.sequence,
        "choices": call.choice_set,
        "graphs": call.graph,
    }
    kinds = [kind for kind, value in given.items() if value is not None]
    if len(kinds) > 1:
        raise InputError("Give only one of sequence=, choice_set= and graph=.")
    kind: Kind = kinds[0] if kinds else "rows"
    is_given = {
        "order": call.order is not None,
        "forbid": call.forbid is not None,
        "transitions": not (isinstance(call.transitions, str) and call.transitions == "1"),
    }
    for name in is_given:
        if is_given[name] and kind != "chains":
            raise InputError(f"{name}= applies to sequences, so it needs sequence=.")
    if (n_responses > 1) != (kind == "graphs"):
        raise InputError(
            "Several responses, as in 'a + b ~ x', go together with graph=: pairs of them, "
            "'full' or 'tree' ([] for none)."
        )
    if call.latent > 1:
        require_latent_support(kind)
    return kind


def _column_name(value: Any, known: parsing.Columns, argument: str) -> str:
    is_tuple_name = isinstance(value, tuple) and str(value) in known
    if not is_tuple_name and pd.api.types.is_list_like(value):
        raise InputError(f"{argument}= takes the name of a column, not its values.")
    if str(value) not in known:
        raise unknown(f"{argument} column", value, known)
    return str(value)


def _unit_columns(call: Call, known: parsing.Columns) -> list[str]:
    argument = "choice_set" if call.sequence is None else "sequence"
    given = call.choice_set if call.sequence is None else call.sequence
    if given is None:
        return []
    is_list = isinstance(given, list | tuple) and str(given) not in known
    if not is_list:
        return [_column_name(given, known, argument)]
    names = [str(name) for name in given[: len(known) + 1]]
    if not names or len(set(names)) < len(names) or len(names) > len(known):
        raise InputError(
            f"{argument}= takes the name of a column or a list of names, not a column's values."
        )
    return [_column_name(name, known, argument) for name in given]


def _offset_columns(offset: Any, kind: Kind, known: parsing.Columns) -> dict[Any, str]:
    """Map each label to the column of its offset. The one score of a choice has the label None."""
    if offset is None:
        return {}
    if isinstance(offset, Mapping) == (kind == "choices"):
        raise InputError(
            "offset= is a column for choice sets, and otherwise maps labels to columns."
        )
    by_label = {None: offset} if kind == "choices" else offset
    return {label: _column_name(name, known, "offset") for label, name in by_label.items()}


def _place_offsets(
    by_label: dict[Any, str], columns: Columns, levels: list[pd.Index]
) -> list[tuple[int, str]]:
    keys: list[Any] = [None] if columns.kind == "choices" else list(levels[0])
    if columns.kind == "graphs":
        keys = [(name, label) for name, found in zip(columns.responses, levels) for label in found]
    for label in by_label:
        if label not in keys:
            raise unknown("label in offset:", label, keys)
    return [(keys.index(label), name) for label, name in by_label.items()]


def _read_terms(
    call: Call, right: str, known: parsing.Columns, reserved: set[str]
) -> tuple[Terms, Terms]:
    """Return the terms of the formula and those of the transitions."""
    context = call.context or ()
    if call.weights is not None and not pd.api.types.is_list_like(call.weights):
        reserved = reserved | {str(call.weights)}
    parsing.check_size(call.transitions, "transitions")
    steps = parsing.parse(
        call.transitions.strip().removeprefix("~"), known, reserved, context=context
    )
    reserved = reserved.union(required_columns(steps, known))
    return parsing.parse(right, known, reserved, context=context, allows_offset=True), steps


def _read_choices(
    frame: pd.DataFrame, columns: Columns, response: Response, to_cases: Callable[[Array], Cases]
) -> tuple[Cases, list[pd.Index], tuple[str, ...]]:
    if response.expression is not None:
        raise InputError(
            "A choice model has no reference label. Give the response as a column that is True "
            "in each chosen row."
        )
    codes, marks = binary.read_column(column(frame, response.name))
    cases = to_cases(codes.astype(np.intp)[:, None])
    require_two_rows(len(cases.positions), cases.rows.notes)
    marked = choices.settle_marks(cases, marks, response.name)
    choices.require_one_choice(marked.cases, frame, columns)
    if marked.cases.labels.all():
        raise InputError("Every choice set has a single row, so there is nothing to predict.")
    return marked.cases, [as_levels(list(marked.marks))], marked.notes


def _read_labels(
    columns: Columns, factors: list[Factor], to_cases: Callable[[Array], Cases]
) -> tuple[Cases, list[pd.Index], tuple[str, ...]]:
    codes = np.column_stack([factor.codes for factor in factors])
    cases = to_cases(codes)
    require_two_rows(len(cases.positions), cases.rows.notes)
    all_levels = []
    notes: tuple[str, ...] = ()
    for k, (name, factor) in enumerate(zip(columns.responses, factors)):
        levels, cases.labels[:, k] = labels.settle(name, factor.take(cases.positions))
        all_levels.append(levels)
        notes += labels.similar_labels_note(name, levels)
    if columns.kind == "rows":
        notes += row_number_note(cases.table.numbers, list(cases.table.position), cases.positions)
    return cases, all_levels, notes


def _read_forbidden(call: Call, levels: pd.Index, cases: Cases) -> Array:
    """Return a chain's forbidden transitions, as pairs of positions among its labels."""
    if call.forbid is None:
        return np.zeros((0, 2), np.int64)
    forbidden = np.unique(read_pairs(call.forbid, levels, "forbid", "label"), axis=0)
    labels.refuse_forbidden(cases, forbidden, levels)
    return forbidden


def _ordering(response: Response, values: pd.Series) -> bool | None:
    """Tell whether predictions are an ordered categorical; None if they are no categorical."""
    is_ordered = getattr(values.dtype, "ordered", None)
    return is_ordered and response.expression is None


def read(call: Call, frame: pd.DataFrame, data: Any) -> tuple[Specification, Cases]:
    """Check a call against its data. `frame` is `data` as a DataFrame."""
    if not isinstance(call.context, Mapping | None):
        raise InputError(f"context must map names to values, not be {quote(call.context)}.")
    known = parsing.columns_of(frame)
    if len(known) < frame.shape[1]:
        raise InputError("Two column names read the same as text, such as 1 and '1'. Rename one.")
    found, right = responses.split(call.formula, known)
    names = [response.name for response in found]
    kind = _kind(call, len(found))
    unit = _unit_columns(call, known)
    order = None if call.order is None else _column_name(call.order, known, "order")
    offsets = _offset_columns(call.offset, kind, known)
    _, counts = read_weights(call.weights, frame, data)

    reserved = {*names, *unit, *offsets.values(), *([] if order is None else [order])}
    terms, steps = _read_terms(call, right, known, reserved)
    if kind == "choices":
        terms = terms._replace(has_intercept=False, spans_constant=True)
    used = term_columns = required_columns(terms, known)
    if further := [*required_columns(steps, known), *offsets.values()]:
        used = list(dict.fromkeys(used + further))
    for name in set(names).intersection(used):
        raise InputError(
            f"The response {quote(name)} cannot also be a predictor. In a sequence, the "
            "transitions already carry the label before."
        )
    columns = Columns(kind, names, used, unit, order)
    to_cases = partial(arrange, frame, columns, weights=counts, missing=call.missing, known=known)

    if kind == "choices":
        cases, levels, notes = _read_choices(frame, columns, found[0], to_cases)
        orderings: list[bool | None] = [None]
    else:
        given = [column(frame, name) for name in names]
        factors = [response.read(values) for response, values in zip(found, given)]
        cases, levels, notes = _read_labels(columns, factors, to_cases)
        orderings = list(map(_ordering, found, given))
    if terms.offsets and (len(levels) > 1 or len(levels[0]) > 2):
        raise InputError(
            "offset() adds to one score, so it needs choice sets or a response of two labels. "
            "For more, pass offset={label: column}."
        )
    ties = read_ties(call.graph, names) if kind == "graphs" else None
    specification = Specification(
        formula=call.formula,
        columns=columns,
        labels=levels,
        orderings=orderings,
        terms=terms,
        term_columns=term_columns,
        transitions=None if steps.has_intercept and not steps.terms else steps,
        pairs=ties.edges if ties else _read_forbidden(call, levels[0], cases),
        factors=ties.factors if ties else (),
        offsets=_place_offsets(offsets, columns, levels),
        latent=call.latent,
        l1_ratio=call.l1_ratio,
        context=Context.for_formulas(call.context or {}, [call.formula, call.transitions]),
    )
    return specification, replace(cases, rows=replace(cases.rows, notes=cases.rows.notes + notes))
