"""The first step of every fit and prediction: the caller's table, as a checked DataFrame."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gmstats.inputs.containers import to_frame
from gmstats.inputs.headers import names_as_text, refuse_misread_header, without_unnamed_padding
from gmstats.inputs.rows import require_two_rows
from gmstats.support.errors import InputError, listing, plural, unknown


def as_frame(data: Any) -> pd.DataFrame:
    """Return the table as a DataFrame, which may share its memory and must not be changed."""
    frame = to_frame(data)
    if isinstance(frame.columns, pd.MultiIndex):
        frame = frame.set_axis(frame.columns.to_flat_index(), axis=1)
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        raise InputError(f"Column names are repeated: {listing(repeated)}. Rename or drop them.")
    names = names_as_text(frame)
    refuse_misread_header(frame, names[0] if names else "")
    return without_unnamed_padding(frame, names)


def columns_for(data: Any, names: pd.Index) -> pd.DataFrame:
    """Return the columns of new data that a model needs, in its order. Arrays go by position."""
    frame = as_frame(data)
    if frame.columns.equals(names):
        return frame
    is_bare = isinstance(data, np.ndarray | list | tuple) or sparse.issparse(data)
    if is_bare and isinstance(frame.columns, pd.RangeIndex):
        if frame.shape[1] != len(names):
            raise InputError(
                f"The model has {plural(len(names), 'variable')}, but the rows of the data have "
                f"{plural(frame.shape[1], 'value')}."
            )
        return frame.set_axis(names, axis=1)
    positions = frame.columns.get_indexer(names)
    if (positions < 0).any():
        raise absent_column(names[positions < 0][0], frame)
    return frame.iloc[:, positions]


def absent_column(name: Any, frame: pd.DataFrame) -> InputError:
    """Return the error for a column that new data lack."""
    return InputError(f"The data lack a column. {unknown('column', name, frame.columns)}")


def require_network_shape(n_rows: int, n_columns: int) -> None:
    """Refuse a table that is too small to have an edge."""
    if n_columns < 2:
        raise InputError(f"A network needs at least two columns; the data have {n_columns}.")
    require_two_rows(n_rows)


def constant_note(names: Any) -> tuple[str, ...]:
    """Warn of the constant columns, if there are any."""
    if not len(names):
        return ()
    return (f"Constant, and so left as isolated nodes: {listing(names)}.",)
