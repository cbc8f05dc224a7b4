"""Which of a response's two values marks the chosen row of a choice set."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gmstats.crf.intake.cases import Cases
from gmstats.crf.intake.columns import Columns
from gmstats.inputs.negations import is_negation
from gmstats.inputs.numeric import meaning
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, listing, plural, quote

_CHOSEN_WORDS = {
    *("accepted", "bought", "case", "cases", "choice", "chose", "chosen", "clicked", "event"),
    *("picked", "preferred", "purchased", "selected", "used", "win", "winner", "won"),
}
_PASSED_OVER_WORDS = {
    *("available", "control", "controls", "ctrl", "declined", "lose", "loser", "loss", "lost"),
    *("other", "passed", "referent", "rejected", "skipped"),
}


class Marked(NamedTuple):
    cases: Cases  # in which 1 marks the chosen row
    marks: tuple[Any, Any]  # of the rows that were not chosen, and of those that were
    notes: tuple[str, ...]


def _says_chosen(mark: Any, other: Any) -> bool:
    """Tell whether the words, or a yes beside a no, make `mark` the chosen one."""
    if meaning(other) == 0 or (meaning(mark), meaning(other)) == (1, -1):
        return True
    if is_negation(other, mark):
        return True
    if is_negation(mark, other):
        return False
    words, other_words = (set(re.findall(r"[a-z]+", str(text).lower())) for text in (mark, other))
    return bool((words - other_words) & _CHOSEN_WORDS or (other_words - words) & _PASSED_OVER_WORDS)


def _n_marked(cases: Cases) -> Array:
    return np.add.reduceat(cases.labels[:, 0], cases.starts[:-1])


def settle_marks(cases: Cases, marks: tuple[Any, Any], name: str) -> Marked:
    """Decide by the marks' words, and then by which of them occurs once in each set.

    If neither decides, as in pairs marked "A" and "B", the later mark stands, with a warning.
    """
    first, second = marks
    as_read = Marked(cases, marks, ())
    if first is None or second is None:
        return as_read
    swapped = Marked(replace(cases, labels=1 - cases.labels), (second, first), ())
    says_first = _says_chosen(first, second)
    if says_first != _says_chosen(second, first):
        return swapped if says_first else as_read
    n_first_once = np.count_nonzero(_n_marked(swapped.cases) == 1)
    n_second_once = np.count_nonzero(_n_marked(cases) == 1)
    if n_first_once != n_second_once:
        return swapped if n_first_once > n_second_once else as_read
    note = (
        f"Each choice set has one {quote(first)} and one {quote(second)} in {quote(name)}, and "
        f"nothing says which marks the chosen row. It is taken to be {quote(second)}; if that is "
        f"wrong, every sign is reversed. To say which, pass booleans, such as column == "
        f"{quote(first)}."
    )
    return as_read._replace(notes=(note,))


def require_one_choice(cases: Cases, frame: pd.DataFrame, columns: Columns) -> None:
    """Refuse any choice set that has no chosen row, or several."""
    n_chosen = _n_marked(cases)
    wrong = np.flatnonzero(n_chosen != 1)
    if not len(wrong):
        return
    first = wrong[np.argmin(cases.rows.positions[wrong])]
    remedy = f"Check {quote(columns.responses[0])}, or drop that set."
    if n_chosen[first] > 1:
        remedy = (
            "If it holds several decisions, add the column that tells them apart, as in "
            f"choice_set={[*columns.unit, 'task']}. Several chosen rows in one set, as in "
            "matching with more than one case, are not supported."
        )
    raise InputError(
        "Each choice set needs exactly one chosen row, but "
        f"{columns.unit_key(frame, cases.rows.positions[first])} has {n_chosen[first]}."
        f" The rule fails in {len(wrong):,} of the {plural(len(n_chosen), 'set')} named by "
        f"{listing(columns.unit)}. {remedy}"
    )
