"""Notes on a column that became a factor, but was probably meant as numbers."""

import datetime

import pandas as pd

from gmstats.formula.table import Factor
from gmstats.inputs.numeric import text_note
from gmstats.support.errors import quote


def notes(name: str, factor: Factor, levels: pd.Index) -> list[str]:
    cause = text_note(name, levels)
    if cause is None and not factor.is_categorical:
        cause = _note_on_objects(name, levels[0])
    if cause is None:
        return []
    return [f"{cause} As it stands it is a factor with {len(levels):,} levels; C({name}) says so."]


def _note_on_objects(name: str, level: object) -> str | None:
    if isinstance(level, tuple) and any(isinstance(entry, float) for entry in level):
        return f"Column {quote(name)} holds tuples of numbers. For vectors, write features({name})."
    if isinstance(level, datetime.date | datetime.time | datetime.timedelta):
        return f"Column {quote(name)} holds dates or times. For a trend, make it a number."
    return None
