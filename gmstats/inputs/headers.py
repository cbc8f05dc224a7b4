"""Recognises what `read_csv` makes of a wrong separator, a title line or a missing header."""

import numpy as np
import pandas as pd

from gmstats.support.errors import InputError, listing, quote

SHIFTED = "If the rows end in a separator and the header does not, read with index_col=False."
_SEPARATORS = {";": "sep=';' (and perhaps decimal=',')", "\t": "sep='\\t'", "|": "sep='|'"}
# A glance is enough to tell, and keeps the checks free on large tables.
_COLUMNS_SEEN = 20
_ROWS_SEEN = 1000


def refuse_misread_header(frame: pd.DataFrame, name: str) -> None:
    """Refuse a table that was read with the wrong separator, or from a line above its header.

    `name` is that of its first column.
    """
    if name.startswith("sep=") and len(name) <= len("sep=;"):
        raise InputError(
            "The header is a spreadsheet's sep= line. Read the file with skiprows=1, and with that "
            "separator as sep=."
        )
    if frame.shape[1] != 1:
        return
    first_rows = [str(value) for value in frame.iloc[:3, 0]]
    for mark, remedy in _SEPARATORS.items():
        if mark in name:
            raise InputError(
                f"The data have one column, named {quote(name)}, so the file was read with the "
                f"wrong separator. Read it with {remedy}."
            )
        if first_rows and all(text.count(mark) > 1 for text in first_rows):
            raise InputError(
                f"The data have one column, holding {quote(first_rows[0])}: the wrong separator, "
                f"and a title above the header. Read the file with skiprows=1 and {remedy}."
            )
    header_in_index = isinstance(frame.index, pd.MultiIndex) and not any(frame.index.names)
    if header_in_index and len(frame) and all(isinstance(key, str) for key in frame.index[0]):
        raise InputError(
            f"The data have one column, named {quote(name)}, which looks like a title above the "
            "header. Read the file with skiprows=1."
        )


def names_as_text(frame: pd.DataFrame) -> list[str]:
    names = np.asarray(frame.columns, object).tolist()
    is_text = isinstance(frame.columns.dtype, pd.StringDtype) and not frame.columns.hasnans
    return names if is_text else list(map(str, names))


def without_unnamed_padding(frame: pd.DataFrame, as_text: list[str]) -> pd.DataFrame:
    """Drop the nameless, empty columns of trailing separators; refuse a title in the header."""
    if "Unnamed:" not in "".join(as_text):  # This is quick, even for a wide table.
        return frame
    names = frame.columns.tolist()
    unnamed = [name for name in names if isinstance(name, str) and name.startswith("Unnamed:")]
    empty = [name for name in unnamed if frame[name].isna().all()]
    n_filled = len(unnamed) - len(empty)
    if n_filled > max(1, (frame.shape[1] - len(empty)) / 2):
        raise InputError(
            f"Most columns have no name ({listing(unnamed, 2)}), so the file probably has a title "
            "above the header. Read it with skiprows=1, or with header= the header's line."
        )
    return frame.drop(columns=empty) if empty else frame


def header_note(frame: pd.DataFrame) -> tuple[str, ...]:
    """Warn if each name could be a cell of its column."""
    names = np.asarray(frame.columns[:_COLUMNS_SEEN], object).tolist()
    if len(names) < 3 or not all(isinstance(name, str) for name in names):
        return ()
    for name in names:
        stem = name.rpartition(".")[0]  # read_csv renames a second "y" to "y.1"
        spellings = [name, stem] if stem in names else [name]
        if not any(_could_be_in(frame[name], text) for text in spellings):
            return ()
    numbers = pd.to_numeric(pd.Series(names), errors="coerce")
    if numbers.is_monotonic_increasing or numbers.is_monotonic_decreasing:  # wavelengths, say
        return ()
    if all(map(str.isdigit, names)):  # the numbers of items
        return ()
    return (
        f"The column names ({listing(names, 3)}) look like a row of the data. If the file has no "
        "header, read it with header=None.",
    )


def _could_be_in(column: pd.Series, text: str) -> bool:
    if column.dtype.kind not in "iuf":
        return bool((column.iloc[:_ROWS_SEEN].astype(str) == text).any())
    try:
        value = float(text)
    except ValueError:
        return False
    cells = column.to_numpy(float, na_value=np.nan)
    low, high = np.fmin.reduce(cells), np.fmax.reduce(cells)
    return bool(abs(value - (low + high) / 2) <= high - low)
