"""Scores one short sequence straight from its cells, as a deployed tagger needs.

On a sentence, nearly all the time of the general route goes to pandas and to building a design.
This route only looks up rows of weights. It declines anything unusual, such as a missing cell or a
level that deserves a warning, and leaves that to the general route.
"""

import re
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from gmstats.crf.metadata import CRFMetadata
from gmstats.formula.checks.unseen import is_remarkable
from gmstats.formula.design import Design
from gmstats.formula.functions.sequences import BEFORE_START, PAST_END
from gmstats.inputs.numeric import is_plain_number
from gmstats.inputs.sentinels import missing_code_note
from gmstats.support.arrays import Array

_MOST_ROWS = 300  # in a longer frame the general route's fixed costs no longer dominate
_MOST_TERMS = 50  # it also reads many numeric columns more quickly
_COLUMNS_FOR_A_SERIES = 3  # converting this many costs about as much as taking one out
_LARGEST_SCORE = 1e15  # past this, the general route's checks of size may apply
_SHIFT = re.compile(r"(lag|lead)\((\w+)(?:, (\d+))?\)")


class _Term(NamedTuple):
    """A column of the frame, or its lag or lead."""

    variable: str
    column: str
    step: int  # from a row to the row that it reads
    first_row: int  # of the term's weights


def _read_term(design: Design, variable: str, first_row: int) -> _Term | None:
    if variable in design.contrasts or variable in design.suffixes or variable in design.attributes:
        return None
    if variable not in design.terms.expressions:
        return _Term(variable, variable, 0, first_row)
    match = _SHIFT.fullmatch(variable)
    if match is None or match[1] in design.context or match[2] not in design.columns:
        return None
    distance = int(match[3] or 1)
    return _Term(variable, match[2], -distance if match[1] == "lag" else distance, first_row)


def _cells(frame: pd.DataFrame, names: list[str]) -> dict[str, list[object]] | None:
    """Return the cells of these columns, or None if one is absent."""
    labels = frame.columns.tolist()
    if not set(labels).issuperset(names):
        return None
    if len(labels) > _COLUMNS_FOR_A_SERIES * len(names):
        return {name: frame[name].tolist() for name in names}
    return dict(zip(labels, frame.to_numpy(object).T.tolist()))


def _shifted(cells: list[object], step: int, edge: object) -> list[object]:
    padding = [edge] * min(abs(step), len(cells))
    return cells[step:] + padding if step >= 0 else padding + cells[:step]


class ShortSequenceScorer(NamedTuple):
    metadata: CRFMetadata
    terms: list[_Term]

    @classmethod
    def of(cls, metadata: CRFMetadata) -> Self | None:
        """Return None unless the model is a plain chain whose terms are columns, lags and leads."""
        design = metadata.design
        is_plain = (
            metadata.columns.kind == "chains"
            and metadata.latent == 1
            and metadata.transitions is None
            and not (metadata.offsets or design.terms.offsets)
            and len(design.terms.terms) <= _MOST_TERMS
        )
        if not is_plain:
            return None
        terms = []
        for variables, first_row in zip(design.terms.terms, design.term_starts.tolist()):
            term = _read_term(design, variables[0], first_row) if len(variables) == 1 else None
            if term is None:
                return None
            terms.append(term)
        return cls(metadata, terms)

    def scores(self, frame: pd.DataFrame, unary: Array, *, strict: bool) -> Array | None:
        """Return the scores, rows by labels; None if the frame needs the general route."""
        columns = self.metadata.columns
        design = self.metadata.design
        if not 0 < len(frame) <= _MOST_ROWS:
            return None
        read = _cells(frame, [*columns.unit, *columns.predictors])
        if read is None or not self._is_one_sequence(frame, read):
            return None
        scores = np.zeros((len(frame), unary.shape[1]))
        if design.terms.has_intercept:
            scores += unary[0]
        for term in self.terms:
            if term.variable in design.levels:
                codes = self._level_codes(term, read[term.column], strict)
                if codes is None:
                    return None
                scores += unary[term.first_row + codes] * (codes >= 0)[:, None]
            else:
                numbers = self._numbers(term, read[term.column])
                if numbers is None:
                    return None
                scores += numbers[:, None] * unary[term.first_row]
        return scores if np.abs(scores).max() < _LARGEST_SCORE else None

    def _is_one_sequence(self, frame: pd.DataFrame, read: dict[str, list[object]]) -> bool:
        """Tell whether all rows have the same key, and are already in order."""
        columns = self.metadata.columns
        for name in columns.unit:
            keys = read[name]
            if set(map(type, keys)) not in ({int}, {str}) or len(set(keys)) > 1:
                return False
        if columns.order is None:
            return True
        if columns.order not in frame.columns:
            return False
        order = frame[columns.order].to_numpy()
        return is_plain_number(order.dtype) and bool(
            (order[1:] > order[:-1]).all() and order[0] == order[0]
        )

    def _level_codes(self, term: _Term, cells: list[object], strict: bool) -> Array | None:
        design = self.metadata.design
        if set(map(type, cells)) != {str}:
            return None
        cells = _shifted(cells, term.step, BEFORE_START if term.step < 0 else PAST_END)
        places = design.places[term.variable]
        found = [places.get(cell, -1) for cell in cells]
        n_unseen = found.count(-1)
        if n_unseen and (strict or is_remarkable(design, term.variable, n_unseen, len(found))):
            return None
        return np.array(found)

    @staticmethod
    def _numbers(term: _Term, cells: list[object]) -> Array | None:
        if not set(map(type, cells)) <= {bool, int, float}:
            return None
        numbers = np.array(cells, float)
        is_moderate = np.abs(numbers).max() < _LARGEST_SCORE  # and so none is missing
        if not is_moderate or missing_code_note(numbers[:, None], [term.column]):
            return None
        return np.array(_shifted(numbers.tolist(), term.step, 0.0)) if term.step else numbers
