"""From the arguments of `fit_crf` to a specification and its cases."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gmstats.crf.intake.cases import (
    Cases,
    Columns,
    arrange,
    column,
    require_one_choice,
    similar_labels_note,
)
from gmstats.crf.problem import Specification, require_latent_support
from gmstats.formula import parsing
from gmstats.formula.design import required_columns
from gmstats.formula.table import Factor, as_levels
from gmstats.inputs import binary, frames
from gmstats.inputs.misreads import row_number_note
from gmstats.inputs.penalty import read_edges, read_pairs
from gmstats.support import limits
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, listing, quote, unknown


class Shape(NamedTuple):
    """The arguments that choose a structure."""

    sequence: Any
    order: Any
    transitions: Any
    forbid: Any
    choice_set: Any
    graph: Any

    def kind(self, n_responses: int) -> str:
        given = {"chains": self.sequence, "choices": self.choice_set, "graphs": self.graph}
        kinds = [kind for kind, value in given.items() if value is not None]
        if len(kinds) > 1:
            raise InputError("Give only one of sequence=, choice_set= and graph=.")
        kind = kinds[0] if kinds else "rows"
        is_constant = isinstance(self.transitions, str) and self.transitions == "1"
        for_chains = {
            "order": self.order,
            "forbid": self.forbid,
            "transitions": None if is_constant else 1,
        }
        for name, value in for_chains.items():
            if value is not None and kind != "chains":
                raise InputError(f"{name}= applies to sequences, so it needs sequence=.")
        if (n_responses > 1) != (kind == "graphs"):
            raise InputError(
                "Several responses, as in 'a + b ~ x', go together with graph=: pairs of them, "
                "'full' or 'tree' ([] for none)."
            )
        return kind


def _name(value: Any, known: parsing.Columns, argument: str) -> str | None:
    if value is not None and (np.ndim(value) or str(value) not in known):
        if np.ndim(value):
            raise InputError(f"{argument}= takes the name of a column, not its values.")
        raise unknown(f"{argument} column", value, known)
    return None if value is None else str(value)


def _offset_columns(offset: Any, kind: str, known: parsing.Columns) -> dict[Any, Any]:
    if offset is not None and isinstance(offset, Mapping) == (kind == "choices"):
        raise InputError(
            "offset= is a column for choice sets, and otherwise maps labels to columns."
        )
    mapping = {} if offset is None else {None: offset} if kind == "choices" else offset
    return {label: _name(name, known, "offset") for label, name in mapping.items()}


def _place_offsets(
    by_label: dict[Any, str], columns: Columns, labels: list[pd.Index]
) -> list[tuple[int, str]]:
    keys: list[Any] = [None] if columns.kind == "choices" else list(labels[0])
    if columns.kind == "graphs":
        keys = [(name, label) for name, own in zip(columns.responses, labels) for label in own]
    for label in by_label:
        if label not in keys:
            raise unknown("label in offset:", label, keys)
    return [(keys.index(label), name) for label, name in by_label.items()]


def _settle_labels(name: str, factor: Factor) -> tuple[pd.Index, Array]:
    limits.require_at_most(
        int(np.count_nonzero(np.bincount(factor.codes + 1)[1:])),
        limits.LABELS,
        f"labels in {quote(name)}",
        "A response must be a category, not a measurement.",
    )
    levels, codes = factor.levels()
    if len(levels) < 2:
        found = f"a single label, {listing(levels)}" if len(levels) else "no labels"
        raise InputError(f"The response {quote(name)} has {found}, so there is nothing to predict.")
    if len(levels) > 20 and not factor.is_categorical and isinstance(levels[0], float):
        raise InputError(
            f"The response {quote(name)} looks like a measurement ({listing(levels, 3)}), but must "
            "be a category. Group it with pandas.cut, or make it a categorical."
        )
    return levels, codes


def _read_pairs(shape: Shape, columns: Columns, labels: list[pd.Index]) -> Array | None:
    if columns.kind == "chains" and shape.forbid is not None:
        return np.unique(read_pairs(shape.forbid, labels[0], "forbid", "label"), axis=0)
    if columns.kind != "graphs":
        return np.zeros((0, 2), np.int64)
    if not isinstance(shape.graph, str):
        return read_edges(shape.graph, pd.Index(columns.responses), "graph", "response")
    if shape.graph not in ("full", "tree"):
        raise unknown("graph", shape.graph, ["full", "tree"])
    return np.array(list(combinations(range(len(labels)), 2))) if shape.graph == "full" else None


def _refuse_forbidden(cases: Cases, forbidden: Array, levels: pd.Index) -> None:
    labels, is_forbidden = cases.labels[:, 0], np.zeros((len(levels) + 1,) * 2, bool)
    is_forbidden[tuple(forbidden.T)] = True
    breaks = is_forbidden[np.roll(labels, 1), labels]
    breaks[cases.starts[:-1]] = False
    if breaks.any():
        row = np.argmax(breaks)
        source, target = levels[labels[row - 1 : row + 1]]
        raise InputError(
            f"The training labels use the forbidden transition from {quote(source)} to "
            f"{quote(target)}, in row {cases.positions[row]}. Correct the labels, or allow it."
        )


def read(
    formula: Any,
    data: Any,
    shape: Shape,
    offset: Any,
    weights: Any,
    missing: str,
    latent: int,
    l1_ratio: float,
    context: Any,
) -> tuple[Specification, Cases]:
    if not isinstance(context, Mapping | None):
        raise InputError(f"context must map names to values, not be {quote(context)}.")
    frame = frames.as_frame(data)
    known = parsing.columns_of(frame)
    if len(known) < frame.shape[1]:
        raise InputError("Two column names read the same as text, such as 1 and '1'. Rename one.")
    responses, right = parsing.split(formula, known)
    kind = shape.kind(len(responses))
    if latent > 1:
        require_latent_support(kind)
    unit = _name(shape.sequence, known, "sequence") or _name(shape.choice_set, known, "choice_set")
    order, offsets = _name(shape.order, known, "order"), _offset_columns(offset, kind, known)
    counts = frames.read_weights(weights, frame, data)[1]
    reserved: set[Any] = {
        *responses,
        unit,
        order,
        *offsets.values(),
        None if np.ndim(weights) or weights is None else str(weights),
    }
    parsing.check_size(shape.transitions, "transitions")
    steps = parsing.parse(shape.transitions.strip().removeprefix("~"), known, reserved)
    for_steps = required_columns(steps, known)
    terms = parsing.parse(right, known, reserved.union(for_steps))
    terms = terms._replace(has_intercept=terms.has_intercept and kind != "choices")
    predictors = list(
        dict.fromkeys([*required_columns(terms, known), *for_steps, *offsets.values()])
    )
    for name in set(responses).intersection(predictors):
        raise InputError(
            f"The response {quote(name)} cannot also be a predictor. In a sequence, the "
            "transitions already carry the label before."
        )
    columns = Columns(kind, responses, predictors, unit, order)

    values = [column(frame, name) for name in responses]
    if kind == "choices":
        marks, pair = binary.read_column(values[0])
        factors = [Factor(marks.astype(np.intp), as_levels(list(pair)), True)]
    else:
        factors = [Factor.read(own) for own in values]
    cases = arrange(
        frame, columns, np.column_stack([own.codes for own in factors]), counts, missing
    )
    frames.require_two_rows(len(cases.positions), cases.rows.notes)
    if kind == "choices":
        require_one_choice(cases, frame, columns)
    labels, codes = zip(
        *(_settle_labels(name, own.take(cases.positions)) for name, own in zip(responses, factors))
    )
    notes = [
        *cases.rows.notes,
        *(note for pair in zip(responses, labels) for note in similar_labels_note(*pair)),
    ]
    if kind == "rows":
        notes += row_number_note(cases.table.numbers, list(cases.table.position), cases.positions)
    cases = replace(
        cases, labels=np.column_stack(codes), rows=replace(cases.rows, notes=tuple(notes))
    )
    pairs = _read_pairs(shape, columns, list(labels))
    if kind == "chains" and pairs is not None and len(pairs):
        _refuse_forbidden(cases, pairs, labels[0])
    specification = Specification(
        formula,
        columns,
        list(labels),
        [None if kind == "choices" else getattr(own.dtype, "ordered", None) for own in values],
        terms,
        None if steps.has_intercept and not steps.terms else steps,
        pairs,
        _place_offsets(offsets, columns, list(labels)),
        latent,
        l1_ratio,
        dict(context or {}),
    )
    return specification, cases
