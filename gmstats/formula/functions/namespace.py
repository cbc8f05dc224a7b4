"""The names that a formula knows, beside its columns, its context and Python's built-ins."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from gmstats.formula import matrices
from gmstats.formula.functions import factors, scaling, sequences, splines, summaries
from gmstats.formula.functions.contrasts import Contrast, Treatment


def _identity(values: Any) -> Any:
    return values


def _features(cells: Any) -> matrices.Numbers | matrices.Attributes:
    """A table has already read its dicts, lists and arrays. Tuples arrive as a factor does."""
    if isinstance(cells, matrices.Numbers | matrices.Attributes):
        return cells
    column = pd.Series(cells)
    return matrices.read_cells(column.tolist(), str(column.name))


def _combine(*values: Any) -> list[Any]:
    """R's c() joins values and vectors into one vector."""
    return [entry for value in values for entry in (value if np.ndim(value) else [value])]


CONTRASTS: dict[str, Any] = {
    "treatment": Treatment,
    "sum": Contrast("sum"),
    "helmert": Contrast("helmert"),
    "poly": Contrast("poly"),
}
# A model that was saved in format version 1 took any other name from its context.
OF_VERSION_1: dict[str, Any] = {
    "np": np,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "log1p": np.log1p,
    "log2": np.log2,
    "sqrt": np.sqrt,
    "I": _identity,
    "C": factors.categorical,
    "Treatment": Treatment,
    "contr": SimpleNamespace(**CONTRASTS),
    "center": scaling.center,
    "scale": scaling.scale,
    "standardize": scaling.standardize,
    "poly": scaling.poly,
    "bs": splines.bs,
    "cc": splines.cc,
    "cr": splines.cr,
    "cs": splines.cr,
    "lag": sequences.lag,
    "lead": sequences.lead,
}
NAMES: dict[str, Any] = OF_VERSION_1 | {
    "c": _combine,
    "Inf": np.inf,
    "ifelse": np.where,
    "pmax": np.maximum,
    "pmin": np.minimum,
    "offset": _identity,
    "features": _features,
    "factor": factors.factor,
    "ordered": factors.ordered,
    "relevel": factors.relevel,
    "cut": factors.cut,
    "ns": splines.ns,
    "mean": summaries.mean,
    "median": summaries.median,
    "quantile": summaries.quantile,
    "sd": summaries.sd,
    "Sum": CONTRASTS["sum"],
    "Helmert": CONTRASTS["helmert"],
    "helmert": CONTRASTS["helmert"],
    "Poly": CONTRASTS["poly"],
}
