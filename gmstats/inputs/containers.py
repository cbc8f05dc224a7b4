"""Every kind of table becomes pandas with plain column types, so that later code meets one kind.

The plain types are NumPy's, pandas' nullable integers and booleans, text, categoricals, and times.
"""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gmstats.support import limits
from gmstats.support.errors import InputError, listing

_MOST_WHOLE_DIGITS = 18  # a decimal of this precision and no fraction always fits in 64 bits


def to_frame(data: Any) -> pd.DataFrame:
    """Return the table as a DataFrame, which may share the caller's memory."""
    data = as_pandas(data)
    if isinstance(data, pd.DataFrame):
        return data
    if sparse.issparse(data):
        size = 8.0 * data.shape[0] * data.shape[-1]
        limits.require_memory(size, "A dense copy of the data", "Use fewer rows or columns.")
        data = data.toarray()
    elif isinstance(data, np.ma.MaskedArray):
        data = np.where(np.ma.getmaskarray(data), np.nan, data.data)
    elif isinstance(data, Mapping):
        data = {name: _as_column(values) for name, values in data.items()}
    elif not isinstance(data, np.ndarray | list | tuple):
        raise _not_a_table(data)
    try:
        _require_equal_rows(data)
        return pd.DataFrame(data, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"The data cannot be read as a table: {error}.") from None


def as_pandas(value: Any) -> Any:
    """Return any library's table or column as plain pandas, and anything else as it is."""
    if isinstance(value, pd.DataFrame):
        return _with_plain_columns(value)
    if isinstance(value, pd.Series):
        return _plain_column(value)
    if value is None or isinstance(value, np.ndarray | list | tuple | Mapping | str | int | float):
        return value
    if pyarrow := sys.modules.get("pyarrow"):
        if isinstance(value, pyarrow.Table | pyarrow.RecordBatch):
            # Arrow's own conversion knows which columns are a stored pandas index.
            return _with_plain_columns(value.to_pandas(types_mapper=pd.ArrowDtype))
        if isinstance(value, pyarrow.Array | pyarrow.ChunkedArray):
            return _from_arrow(value)

    import narwhals.stable.v2 as narwhals

    wrapped = narwhals.from_native(value, allow_series=True, pass_through=True)
    if isinstance(wrapped, narwhals.DataFrame):
        return pd.DataFrame({name: _from_narwhals(wrapped[name]) for name in wrapped.columns})
    if isinstance(wrapped, narwhals.Series):
        return _from_narwhals(wrapped).rename(wrapped.name)
    return value


def _as_column(values: Any) -> Any:
    """Convert one value of a mapping. Only pandas' own columns are aligned by their labels."""
    column = as_pandas(values)
    was_converted = isinstance(column, pd.Series) and not isinstance(values, pd.Series)
    return column.array if was_converted else column


def _not_a_table(data: Any) -> InputError:
    hint = ""
    if isinstance(data, str):
        hint = " Read the file first, with pandas.read_csv."
    elif hasattr(data, "collect"):
        hint = " Call its collect() first."
    return InputError(
        "The data must be a table (a DataFrame, an array or a list of rows), "
        f"not {type(data).__name__}.{hint}"
    )


def _require_equal_rows(data: Any) -> None:
    if isinstance(data, list | tuple) and data and isinstance(data[0], list | tuple):
        lengths = {len(row) for row in data}
        if len(lengths) > 1:
            raise ValueError(f"its rows have different lengths ({listing(sorted(lengths))})")


def _with_plain_columns(frame: pd.DataFrame) -> pd.DataFrame:
    if pd.ArrowDtype not in set(map(type, frame.dtypes.to_numpy())):
        return frame
    columns = [_plain_column(column).array for _, column in frame.items()]
    plain = pd.DataFrame(dict(enumerate(columns)), frame.index, copy=False)
    return plain.set_axis(frame.columns, axis=1)


def _plain_column(column: pd.Series) -> pd.Series:
    if not isinstance(column.dtype, pd.ArrowDtype):
        return column
    plain = _from_arrow(column.array.__arrow_array__())
    return plain.set_axis(column.index).rename(column.name)


def _from_arrow(values: Any) -> pd.Series:
    import pyarrow
    from pyarrow import types

    kind = values.type
    if types.is_decimal(kind):
        return _from_decimals(values.to_pylist())
    if types.is_nested(kind):
        return pd.Series(values.to_pylist(), dtype=object)
    if values.null_count and (types.is_integer(kind) or types.is_boolean(kind)):
        filler = pyarrow.scalar(0).cast(kind)
        return _nullable(np.asarray(values.fill_null(filler)), np.asarray(values.is_null()))
    return values.to_pandas(date_as_object=False)


def _from_narwhals(values: Any) -> pd.Series:
    """Convert one column without pyarrow, which a user of Polars need not have."""
    import narwhals.stable.v2 as narwhals

    dtype = values.dtype
    if dtype == narwhals.Enum:
        return pd.Series(pd.Categorical(values.to_list(), list(dtype.categories), ordered=True))
    if dtype == narwhals.Decimal:
        return _from_decimals(values.to_list())
    if dtype in (narwhals.Date, narwhals.Datetime, narwhals.Duration):
        times = pd.Series(values.to_numpy())  # in UTC, if they have a zone
        zone = getattr(dtype, "time_zone", None)
        return times.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else times
    is_whole = dtype == narwhals.Boolean or dtype.is_integer()
    if dtype in (narwhals.Int128, narwhals.UInt128) or not (is_whole or dtype.is_float()):
        return pd.Series(values.to_list())
    if is_whole and values.null_count():
        filler = False if dtype == narwhals.Boolean else 0
        return _nullable(values.fill_null(filler).to_numpy(), values.is_null().to_numpy())
    return pd.Series(values.to_numpy())


def _nullable(values: Any, is_missing: Any) -> pd.Series:
    """Keep integers with gaps as integers, since long identifiers would merge as floats."""
    array = pd.arrays.BooleanArray if values.dtype == bool else pd.arrays.IntegerArray
    return pd.Series(array(values, is_missing, copy=True))


def _from_decimals(cells: list[Any]) -> pd.Series:
    """Read each decimal as the nearest float, as its text would be; a whole one stays exact."""
    known = [cell for cell in cells if cell is not None]
    has_fraction = any(cell.as_tuple().exponent < 0 for cell in known)
    if not has_fraction and all(abs(cell) < 10**_MOST_WHOLE_DIGITS for cell in known):
        whole = [None if cell is None else int(cell) for cell in cells]
        return pd.Series(whole, dtype="int64" if len(known) == len(cells) else "Int64")
    return pd.Series([np.nan if cell is None else float(cell) for cell in cells], dtype=float)
