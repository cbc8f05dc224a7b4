"""Intake, first step: anything table-like becomes a DataFrame, and its usable rows are chosen."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gmstats.support import limits
from gmstats.support.arrays import Array, offsets
from gmstats.support.errors import InputError, listing, plural, quote, unknown, warn

_SEPARATORS = {";": "sep=';' (and perhaps decimal=',')", "\t": "sep='\\t'", "|": "sep='|'"}
SHIFTED = "If the rows end in a separator and the header does not, read with index_col=False."


def as_frame(data: Any) -> pd.DataFrame:
    """The caller's table as a DataFrame, which may share its memory and must not be changed."""
    frame = data if isinstance(data, pd.DataFrame) else _convert(data)
    if isinstance(frame.columns, pd.MultiIndex):
        frame = frame.set_axis(frame.columns.to_flat_index(), axis=1)
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        raise InputError(f"Column names are repeated: {listing(repeated)}. Rename or drop them.")
    _refuse_misread_header(frame)
    return _without_unnamed_padding(frame)


def _convert(data: Any) -> pd.DataFrame:
    if sparse.issparse(data):
        size = 8.0 * data.shape[0] * data.shape[-1]
        limits.require_memory(size, "A dense copy of the data", "Use fewer rows or columns.")
        data = data.toarray()
    elif isinstance(data, np.ma.MaskedArray):
        data = np.where(np.ma.getmaskarray(data), np.nan, data.data)
    elif not isinstance(data, np.ndarray | list | tuple | Mapping):
        return _convert_foreign(data)
    try:
        if isinstance(data, list | tuple) and data and isinstance(data[0], list | tuple):
            lengths = {len(row) for row in data}
            if len(lengths) > 1:
                raise ValueError(f"its rows have different lengths ({listing(sorted(lengths))})")
        return pd.DataFrame(data, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"The data cannot be read as a table: {error}.") from None


def _convert_foreign(data: Any) -> pd.DataFrame:
    import narwhals

    table = narwhals.from_native(data, eager_only=True, pass_through=True)
    if not isinstance(table, narwhals.DataFrame):
        hint = " Read the file first, with pandas.read_csv." if isinstance(data, str) else ""
        raise InputError(
            "The data must be a table (a DataFrame, an array or a list of rows), "
            f"not {type(data).__name__}.{hint}"
        )

    def column(name: str) -> Any:  # column by column, since to_pandas needs pyarrow
        values = table[name]
        if values.dtype == narwhals.Enum:
            return pd.Categorical(values.to_list(), values.cat.get_categories().to_list(), True)
        return values.to_numpy() if values.dtype.is_numeric() else values.to_list()

    return pd.DataFrame({name: column(name) for name in table.columns})


def _refuse_misread_header(frame: pd.DataFrame) -> None:
    """Recognise what read_csv makes of the wrong separator, or of a line above the header."""
    name = str(frame.columns[0]) if frame.shape[1] else ""
    if name.startswith("sep=") and len(name) <= 5:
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


def _without_unnamed_padding(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop the nameless, empty columns of trailing separators; refuse a title in the header."""
    names = np.asarray(frame.columns, object).tolist()
    unnamed = [name for name in names if isinstance(name, str) and name.startswith("Unnamed:")]
    if not unnamed:
        return frame
    empty = [name for name in unnamed if frame[name].isna().all()]
    n_filled = len(unnamed) - len(empty)
    if n_filled > max(1, (frame.shape[1] - len(empty)) / 2):
        raise InputError(
            f"Most columns have no name ({listing(unnamed, 2)}), so the file probably has a title "
            "above the header. Read it with skiprows=1, or with header= the header's line."
        )
    return frame.drop(columns=empty) if empty else frame


def plain_numbers(frame: pd.DataFrame) -> tuple[Array, Array, Array]:
    """The columns of NumPy numbers as new rows of floats; and for each column, its row (-1 if it
    has none) and the kind of its type.

    It reads pandas' blocks where it can, since the public ways cost a Series a column.
    """
    try:
        manager = frame._mgr
        parts = [block.values for block in manager.blocks]
        part_of, within = manager.blknos, manager.blklocs
    except AttributeError:
        parts = [column.values for _, column in frame.items()]
        parts = [own[None] if isinstance(own, np.ndarray) else own for own in parts]
        part_of, within = np.arange(len(parts)), 0
    letters = "".join([own.dtype.kind if type(own) is np.ndarray else "O" for own in parts])
    kinds = np.frombuffer(letters.encode("utf-32-le"), "<U1")
    is_plain = np.isin(kinds, list("biuf"))
    firsts = offsets(np.bincount(part_of, minlength=len(parts)) * is_plain)
    rows = np.concatenate(
        [np.zeros((0, len(frame))), *compress(parts, is_plain.tolist())], dtype=float
    )
    return rows, np.where(is_plain[part_of], firsts[part_of] + within, -1), kinds[part_of]


def positions_of(names: Iterable[Any], known: pd.Index, what: str = "column") -> Array:
    names = list(names)
    for name in names:
        if not isinstance(name, Hashable) or name not in known:
            raise unknown(what, name, known)
    return np.array([known.get_loc(name) for name in names], dtype=np.intp)


def columns_for(data: Any, names: pd.Index) -> pd.DataFrame:
    """The columns of new data that a model needs, in its order. Arrays go by position."""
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
    return InputError(f"The data lack a column. {unknown('column', name, frame.columns)}")


def read_weights(weights: Any, frame: pd.DataFrame, data: Any) -> tuple[pd.DataFrame, Array | None]:
    """The frame of `data` without the weights' column, and the frequencies, NaN where missing."""
    if weights is None:
        return frame, None
    if np.ndim(weights) == 0:
        positions_of([weights], frame.columns, "weights column")
        frame, weights = frame.drop(columns=[weights]), frame[weights]
    elif isinstance(data, pd.DataFrame):  # other tables have no labels to go by
        if is_reordered(weights, frame.index):
            weights = weights.reindex(frame.index)
        warn_of_other_labels(weights, frame.index, "weights")
    return frame, weight_values(weights, len(frame))


def is_reordered(values: Any, index: pd.Index) -> bool:
    """Whether this is a Series with a label for each of these rows, but in other positions."""
    if not isinstance(values, pd.Series) or values.index.equals(index):
        return False
    return bool(values.index.is_unique and index.is_unique and index.isin(values.index).all())


def warn_of_other_labels(values: Any, index: pd.Index, argument: str) -> None:
    """For a Series that is about to be read by position. A bare count is no labelling."""
    if not isinstance(values, pd.Series) or len(values) != len(index):
        return
    if not (values.index.equals(index) or values.index.equals(pd.RangeIndex(len(index)))):
        warn(
            f"The index of {argument}= does not match the data's row for row, so it goes by "
            "position. If that is meant, pass it with .to_numpy()."
        )


def weight_values(weights: Any, n_rows: int) -> Array:
    try:
        values = pd.to_numeric(pd.Series(weights)).to_numpy(float, na_value=np.nan, copy=True)
    except (TypeError, ValueError) as error:
        raise InputError(f"weights must be one number for each row: {error}.") from None
    if len(values) != n_rows:
        raise InputError(f"There are {len(values):,} weights for {plural(n_rows, 'row')}.")
    bad = values[(values < 0) | (values > 1e15)]
    if len(bad):
        raise InputError(f"weights are frequencies, from 0 to 1e15, but include {listing(bad, 2)}.")
    return values


@dataclass(frozen=True)
class Rows:
    """The rows that a fit uses: where they stand in the caller's table, and their frequencies."""

    positions: Array
    counts: Array
    n_given: int
    notes: tuple[str, ...] = ()
    index: pd.Index | None = None  # of the caller's table


def dropped_note(
    gaps: Array, names: Any, n_units: int, n_kept: int, missing: str, noun: str = "row"
) -> str:
    """What missing cells cost, from each column's count of them; an error if that is too much."""
    worst = np.argsort(-gaps, kind="stable")[:3]
    culprits = ", ".join(f"{quote(names[j])} ({gaps[j]:,})" for j in worst if gaps[j])
    if missing == "raise":
        raise InputError(
            f"Cells are missing in {plural(n_units - n_kept, noun)}, most in {culprits}. "
            "Fill them, or pass missing='drop'."
        )
    if not n_kept:
        shifted = f" {SHIFTED}" * bool(gaps.max() >= n_units > np.median(gaps))
        raise InputError(
            f"No complete {noun} is left; most cells are missing in {culprits}. Leave those "
            f"columns out or fill the cells (fit_glasso also takes missing='pairwise').{shifted}"
        )
    return (
        f"Dropped {n_units - n_kept:,} of {plural(n_units, noun)} for missing cells, "
        f"most in {culprits}."
    )


def require_weights(weights: Array, rows: Array) -> None:
    if (absent := rows[np.isnan(weights[rows])]).size:
        raise InputError(
            f"The weight of row {absent[0]} is missing. Give it a number, or 0 to omit it."
        )


def choose_rows(is_missing: Any, names: pd.Index, weights: Array | None, missing: str) -> Rows:
    """Apply the rule for missing cells to a dense or sparse mask. Empty rows go unremarked."""
    n_rows, n_columns = is_missing.shape
    n_gaps = np.asarray(is_missing.sum(axis=1)).ravel()
    counts = np.ones(n_rows) if weights is None else weights
    is_real = (n_gaps < n_columns) & (counts != 0)
    require_weights(counts, np.flatnonzero(is_real))
    incomplete = np.flatnonzero(is_real & (n_gaps > 0))
    notes: tuple[str, ...] = ()
    if len(incomplete) and missing != "pairwise":
        gaps, n_real = np.asarray(is_missing[incomplete].sum(axis=0)).ravel(), is_real.sum()
        notes = (dropped_note(gaps, names, n_real, n_real - len(incomplete), missing),)
        is_real[incomplete] = False
    positions = np.flatnonzero(is_real)
    return Rows(positions, counts[positions], n_rows, notes)


def require_two_rows(n_rows: int, notes: tuple[str, ...] = ()) -> None:
    """The notes say where the other rows went."""
    if n_rows < 2:
        problem = f"A fit needs at least two rows; the data have {plural(n_rows, 'usable row')}."
        raise InputError(" ".join([problem, *notes]))


def require_network_shape(n_rows: int, n_columns: int) -> None:
    if n_columns < 2:
        raise InputError(f"A network needs at least two columns; the data have {n_columns}.")
    require_two_rows(n_rows)


def constant_note(names: Any) -> tuple[str, ...]:
    if not len(names):
        return ()
    return (f"Constant, and so left as isolated nodes: {listing(names)}.",)
