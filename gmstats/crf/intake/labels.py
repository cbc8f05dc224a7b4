"""The labels of a response: reading them in training, and matching them in new rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gmstats.crf.intake.cases import Cases
from gmstats.crf.intake.columns import Columns, column
from gmstats.formula.table import Factor
from gmstats.inputs import binary
from gmstats.inputs.containers import as_pandas
from gmstats.inputs.labels import warn_of_other_labels
from gmstats.inputs.numeric import STRAY_MARKS, tidy_text, without_stray_marks
from gmstats.support import limits
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, listing, quote

_MOST_FRACTIONAL_LABELS = 20  # a column with more distinct fractions is a measurement


def settle(name: str, factor: Factor) -> tuple[pd.Index, Array]:
    """Return the labels that occur in a response, and each row's position among them."""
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
    is_fractional = not factor.is_categorical and isinstance(levels[0], float)
    if is_fractional and len(levels) > _MOST_FRACTIONAL_LABELS:
        raise InputError(
            f"The response {quote(name)} looks like a measurement ({listing(levels, 3)}), but must "
            "be a category. Group it with pandas.cut, or make it a categorical."
        )
    return levels, codes


def similar_labels_note(name: str, levels: pd.Index) -> tuple[str, ...]:
    """Warn of a blank label, or of labels that are probably one label typed in two ways."""
    spellings: dict[str, list[str]] = {}
    for level in levels:
        if isinstance(level, str):
            spellings.setdefault(without_stray_marks(level), []).append(level)
    if "" in spellings:
        return (
            f"The blank text {listing(spellings[''])} is being used as a label of {quote(name)}. "
            "If it means missing, read the file with skipinitialspace=True.",
        )
    alike = next((group for group in spellings.values() if len(group) > 1), None)
    if alike is None:
        return ()
    if len(set(map(tidy_text, alike))) == 1:
        difference = "case or spaces (or in Unicode form)"
        remedy = ".str.strip().str.lower()"
    else:
        difference = "a stray full stop or like mark at the end"
        remedy = f".str.rstrip({STRAY_MARKS!r})"
    return (
        f"The labels {listing(alike)} of {quote(name)} differ only by {difference}, and are "
        f"treated as different. If they are not, tidy them with {remedy}.",
    )


def refuse_forbidden(cases: Cases, forbidden: Array, levels: pd.Index) -> None:
    """Refuse training labels that use a forbidden transition."""
    labels = cases.labels[:, 0]
    is_forbidden = np.zeros((len(levels) + 1,) * 2, bool)  # the last is for a missing label
    is_forbidden[tuple(forbidden.T)] = True
    is_broken = is_forbidden[np.roll(labels, 1), labels]
    is_broken[cases.starts[:-1]] = False
    if is_broken.any():
        row = np.argmax(is_broken)
        source, target = levels[labels[row - 1 : row + 1]]
        raise InputError(
            f"The training labels use the forbidden transition from {quote(source)} to "
            f"{quote(target)}, in row {cases.positions[row]}. Correct the labels, or allow it."
        )


def _encode(values: pd.Series, name: str, levels: pd.Index, is_choice: bool) -> Array:
    if is_choice:
        return binary.recode(values.to_frame(name), [(levels[0], levels[1])])[:, 0]
    factor = Factor.read(values)
    codes = factor.places_in(levels)
    if (unseen := factor.codes[(codes < 0) & (factor.codes >= 0)]).size:
        raise InputError(
            f"The labels of {quote(name)} are {listing(levels, 8)}, and do not include "
            f"{listing(factor.values[np.unique(unseen)], 3)}."
        )
    return codes


def _sources(given: Any, columns: Columns) -> dict[str, Any]:
    """Map each response in `given` to its labels, or to the name of a column that holds them."""
    if isinstance(given, pd.DataFrame | Mapping):
        return {str(name): as_pandas(given[name]) for name in given}
    if columns.kind != "graphs":
        return {columns.responses[0]: given}
    if isinstance(given, pd.Series):
        return {str(given.name): given}
    names = given if isinstance(given, list | tuple) else [given]
    return {str(name): name for name in names}


def _is_labelled_by(values: pd.Series, index: pd.Index) -> bool:
    return values.index.is_unique and index.is_unique and bool(values.index.isin(index).all())


def read_given(given: Any, frame: pd.DataFrame, columns: Columns, labels: list[pd.Index]) -> Array:
    """Return the codes of the known labels, rows by responses, with -1 for the others."""
    responses = columns.responses
    codes = np.full((len(frame), len(responses)), -1)
    if given is None:
        return codes
    has_index = isinstance(given, pd.Series | pd.DataFrame | Mapping)
    for name, source in _sources(as_pandas(given), columns).items():
        if name not in responses:
            raise InputError(
                f"given= names {quote(name)}, but the responses are {listing(responses)}."
            )
        if np.ndim(source) == 0:
            source = column(frame, str(source))
        elif has_index and isinstance(source, pd.Series) and _is_labelled_by(source, frame.index):
            source = source.reindex(frame.index)
        warn_of_other_labels(source, frame.index, "given")
        if np.ndim(source) != 1 or len(source) != len(frame):
            raise InputError(
                f"given= must hold a label, or a gap, for each of the {len(frame):,} rows."
            )
        k = responses.index(name)
        codes[:, k] = _encode(pd.Series(source), name, labels[k], columns.kind == "choices")
    return codes
