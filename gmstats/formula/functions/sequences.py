"""lag and lead: the value some rows away in the same sequence."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gmstats.formula.functions.call import Call, takes_call
from gmstats.formula.functions.factors import CONTRAST, as_column
from gmstats.formula.matrices import Attributes, Numbers
from gmstats.formula.reading import number_kind
from gmstats.formula.table import Factor
from gmstats.support import arguments
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError

BEFORE_START = "<before start>"
PAST_END = "<past end>"


@takes_call()
def lag(call: Call, values: Any, k: int = 1) -> Any:
    return _shifted(values, call.setting.starts, -_distance(k), BEFORE_START)


@takes_call()
def lead(call: Call, values: Any, k: int = 1) -> Any:
    return _shifted(values, call.setting.starts, _distance(k), PAST_END)


def _distance(k: Any) -> int:
    return arguments.whole("The k of lag or lead", k, low=0)


def _shifted(values: Any, starts: Array | None, step: int, edge: str) -> Any:
    """Beyond its sequence, a number is 0 and a factor has the level `edge`."""
    if starts is None:
        raise InputError("lag() and lead() look along a sequence, so they need sequence=.")
    lengths = np.diff(starts)
    source = np.arange(starts[-1]) + step
    is_inside = source >= np.repeat(starts[:-1], lengths)
    is_inside &= source < np.repeat(starts[1:], lengths)
    source[~is_inside] = 0
    if isinstance(values, Numbers):
        return Numbers(values.values[source] * is_inside[:, None], values.suffixes)
    if isinstance(values, Attributes):
        shifted = sparse.csr_array(sparse.diags_array(is_inside * 1.0) @ values.values[source])
        return Attributes(shifted, values.names, values.is_missing)
    if np.ndim(values) != 1:
        raise InputError("lag() and lead() take one column. Put them inside: bs(lag(x), df=4).")
    column = values if isinstance(values, pd.Series) else pd.Series(values)
    if number_kind(column):
        return pd.Series(np.where(is_inside, column.to_numpy(float)[source], 0.0))
    found, codes = Factor.read(column).levels()
    levels = found.tolist()
    if edge not in levels:
        levels.append(edge)
    codes = np.where(is_inside, codes[source], levels.index(edge))
    return as_column(codes, levels, column.attrs.get(CONTRAST))
