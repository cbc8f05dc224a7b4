"""The left-hand side of a formula."""

from typing import NamedTuple

import pandas as pd

from gmstats.formula import parsing
from gmstats.formula.table import Factor


class Response(NamedTuple):
    name: str
    expression: str | None = None  # such as C(y, Treatment('b')), which orders the labels

    def read(self, column: pd.Series) -> Factor:
        return Factor.read(column)


def split(formula: str, columns: parsing.Columns) -> tuple[list[Response], str]:
    """Return the responses, and the text to the right of the tilde."""
    names, right = parsing.split(formula, columns)
    return [Response(name) for name in names], right
