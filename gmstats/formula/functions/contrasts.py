"""R's contrasts: the codings of k levels by k - 1 columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gmstats.formula.matrices import Numbers
from gmstats.support.arrays import Array

KINDS = ("sum", "helmert", "poly")


@dataclass(frozen=True)
class Contrast:
    """A formula may name a contrast, as in C(f, Sum), or call it, as in C(f, contr.sum(3))."""

    kind: str

    def __call__(self, n_levels: int | None = None) -> "Contrast":
        return self


class Treatment:
    """A column for each level, of which an unpenalised fit holds the reference's at zero."""

    def __init__(self, reference: Any = None, *, base: Any = None) -> None:
        self.reference = base if reference is None else reference
        # In R's contr.treatment(3, base=2), the first number counts the levels.
        self.position = None if reference is None else base


def coding(kind: str, levels: pd.Index) -> Numbers:
    """Return a row of numbers for each level."""
    n_levels = len(levels)
    if kind == "sum":  # each level but the last, against the mean of all
        matrix = np.eye(n_levels, n_levels - 1)
        matrix[-1] = -1
        names = [f"S.{level}" for level in levels[:-1]]
    elif kind == "helmert":  # each level but the first, against the mean of those before it
        matrix = np.diag(np.arange(1.0, n_levels + 1))[:, 1:] - np.eye(n_levels)[:, 1:]
        matrix -= np.triu(np.ones((n_levels, n_levels - 1)))
        names = [f"H.{level}" for level in levels[1:]]
    else:
        matrix = _orthonormal_polynomials(n_levels)
        names = [".L", ".Q", ".C", *(f"^{k}" for k in range(4, n_levels))][: n_levels - 1]
    return Numbers(matrix, [f"[{name}]" for name in names])


def _orthonormal_polynomials(n_levels: int) -> Array:
    """Each degree comes from the one before, since powers of the scores are nearly collinear."""
    scores = np.linspace(-1, 1, n_levels)
    basis = np.full((n_levels, n_levels), n_levels**-0.5)
    for degree in range(1, n_levels):
        column = scores * basis[:, degree - 1]
        column -= basis[:, :degree] @ (column @ basis[:, :degree])
        basis[:, degree] = column / np.linalg.norm(column)
    return basis[:, 1:]
