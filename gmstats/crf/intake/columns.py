"""The part that each column of the caller's frame plays."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from gmstats.inputs import frames
from gmstats.inputs.numeric import factorize
from gmstats.support.arrays import Array
from gmstats.support.errors import quote

Kind: TypeAlias = Literal["rows", "choices", "chains", "graphs"]


class Columns(NamedTuple):
    """Names are as text. The names of the fields are keys of saved files."""

    kind: Kind
    responses: list[str]
    predictors: list[str]
    unit: list[str]  # what names a sequence or choice set; empty where each row is a unit
    order: str | None = None

    @property
    def unit_name(self) -> str:
        return {"chains": "sequence", "choices": "choice set"}.get(self.kind, "row")

    def unit_key(self, frame: pd.DataFrame, row: int) -> str:
        """Quote the values that name the unit of the row at this position, for a message."""
        keys = ", ".join(quote(column(frame, name).iloc[row]) for name in self.unit)
        return keys if len(self.unit) == 1 else f"({keys})"


def column(frame: pd.DataFrame, name: str) -> pd.Series:
    """Return the column whose name reads as this text."""
    if name in frame.columns:
        return frame[name]
    for label in frame.columns:
        if str(label) == name:
            return frame[label]
    raise frames.absent_column(name, frame)


def joint_codes(keys: list[pd.Series]) -> Array:
    """Number the combinations of some columns by first appearance; -1 where any is missing."""
    codes = factorize(keys[0])[0]
    for key in keys[1:]:
        more, values = factorize(key)
        is_known = (codes >= 0) & (more >= 0)
        joined = codes[is_known].astype(np.int64) * len(values) + more[is_known]
        codes = np.full(len(key), -1)
        codes[is_known] = pd.factorize(joined)[0]
    return codes
