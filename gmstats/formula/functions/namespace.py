"""The names that a formula knows, beside its columns, its context and Python's built-ins."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from gmstats.formula import matrices
from gmstats.formula.functions import elementary, factors, scaling, sequences, splines, summaries
from gmstats.formula.functions.contrasts import Contrast, Treatment


def _features(cells: Any) -> matrices.Numbers | matrices.Attributes:
    """A table has already read its dicts, lists and arrays. Tuples arrive as a factor does."""
    if isinstance(cells, matrices.Numbers | matrices.Attributes):
        return cells
    column = pd.Series(cells)
    return matrices.read_cells(column.tolist(), str(column.name))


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
    "I": elementary.identity,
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
    "c": elementary.combine,
    "seq": elementary.seq,
    "as_numeric": elementary.as_numeric,
    "pi": np.pi,
    "T": True,
    "F": False,
    "log": elementary.log,
    "sin": np.sin,
    "cos": np.cos,
    "floor": np.floor,
    "ceiling": np.ceil,
    "Inf": np.inf,
    "ifelse": np.where,
    "pmax": elementary.pmax,
    "pmin": elementary.pmin,
    "offset": elementary.identity,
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
