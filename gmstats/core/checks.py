"""Checks of what a saved file holds, made before any kernel sees it."""

from typing import Any

import numpy as np
import pandas as pd

from gmstats.support.arrays import Array

_LARGEST = 1e250  # sums of many such numbers are still finite


class Damaged(Exception):
    """A saved file does not hold what its kind should."""


def expect(condition: Any, what: str) -> None:
    """Raise `Damaged`, naming what is wrong, unless the condition holds."""
    if not condition:
        raise Damaged(what)


def checked(values: Any, kind: str, *shape: int | None, below: int | None = None) -> Array:
    """Return a loaded array if it has this kind and shape, and indices in range or no NaN."""
    expect(isinstance(values, np.ndarray) and values.dtype.kind == kind, "an array's type")
    expect(values.ndim == len(shape), "an array's dimensions")
    expect(all(size in (None, found) for size, found in zip(shape, values.shape)), "a shape")
    if below is not None:
        expect(((values >= 0) & (values < below)).all(), "an index out of range")
    elif kind == "f":
        expect(not np.isnan(values).any(), "a NaN")
    return values


def checked_finite(values: Any, *shape: int | None) -> Array:
    """Return a loaded array of floats if it has this shape and is safely finite."""
    expect((np.abs(checked(values, "f", *shape)) < _LARGEST).all(), "an infinite value")
    return values


def checked_edges(
    rows: Any, columns: Any, values: Any, of_nodes: Any, non_constant: Array, p: int
) -> None:
    """Check a network's edges. `of_nodes` has a number for each node, infinite for a constant."""
    n_edges = len(checked_finite(values, None))
    checked(rows, "i", n_edges, below=p)
    checked(columns, "i", n_edges, below=p)
    expect((rows < columns).all() and values.all(), "an edge")
    expect(len(np.unique(rows * p + columns)) == n_edges, "a repeated edge")
    is_non_constant = np.isfinite(checked(of_nodes, "f", p))
    expect(np.array_equal(np.flatnonzero(is_non_constant), non_constant), "the constant variables")
    expect(is_non_constant[rows].all() and is_non_constant[columns].all(), "an edge of a constant")


def checked_names(values: Any) -> pd.Index:
    """Return a loaded list of distinct names as an index."""
    expect(isinstance(values, list), "a list of names")
    names = pd.Index(values, tupleize_cols=False)
    expect(names.is_unique and len(set(values)) == len(values), "repeated names")
    return names


def checked_texts(values: Any) -> tuple[str, ...]:
    """Return a loaded list if it holds only texts."""
    expect(isinstance(values, list) and all(isinstance(text, str) for text in values), "texts")
    return tuple(values)
