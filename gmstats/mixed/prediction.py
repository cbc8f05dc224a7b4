"""Each cell's prediction from the rest of its row, and the way between cells and tables."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gmstats.inputs.categorical import code_of
from gmstats.inputs.numeric import LARGEST, meaning
from gmstats.mixed.metadata import MixedMetadata
from gmstats.mixed.values import MixedValues
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, quote


def predict_terms(metadata: MixedMetadata, values: MixedValues, cells: Array) -> Array:
    """Return what `MixedValues.predict` does, with NaN where a variable lacks a neighbour."""
    terms, is_known = metadata.terms(cells)
    p = len(metadata.names)
    edges = sparse.csr_array((np.ones(len(values.rows)), (values.rows, values.columns)), (p, p))
    lacks_neighbour = (edges + edges.T) @ (~is_known).astype(float) > 0
    predicted = values.predict(metadata, terms)
    predicted[np.repeat(lacks_neighbour, metadata.widths, axis=0)] = np.nan
    return predicted


def predict_cells(metadata: MixedMetadata, values: MixedValues, cells: Array) -> Array:
    """Return each number's conditional mean, and the code of each category's likeliest level."""
    by_term = predict_terms(metadata, values, cells)
    predicted = by_term[metadata.starts[:-1]].T * metadata.scale + metadata.mean
    for j in np.flatnonzero(metadata.is_categorical).tolist():
        likeliest = by_term[metadata.terms_of(j)].argmax(axis=0)
        predicted[:, j] = np.where(np.isnan(predicted[:, j]), np.nan, likeliest)
    return predicted


def as_table(metadata: MixedMetadata, cells: Array) -> pd.DataFrame:
    """Return cells as the training data write them."""
    columns = {}
    for j, (levels, column) in enumerate(zip(metadata.levels, cells.T)):
        if levels is None:
            columns[j] = pd.Series(column)
        else:
            found = pd.Index(levels, tupleize_cols=False).take(np.nan_to_num(column).astype(int))
            columns[j] = pd.Series(found).mask(np.isnan(column))
    return pd.DataFrame(columns).set_axis(metadata.names, axis=1)


def held_cells(metadata: MixedMetadata, positions: Array, given: list[Any]) -> Array:
    """Return one row of cells that has the given values and the constants, and NaN elsewhere."""
    held = metadata.mean.copy()
    for j in np.flatnonzero(metadata.is_categorical).tolist():
        held[j] = metadata.shares[metadata.terms_of(j)].argmax()
    held[metadata.non_constant] = np.nan
    for j, value in zip(positions, given):
        levels = metadata.levels[j]
        cell = None
        if np.ndim(value) == 0 and not pd.isna(value):
            cell = meaning(value) if levels is None else code_of(value, levels)
        is_possible = isinstance(cell, int | float) and abs(cell) <= LARGEST
        if not is_possible or not (np.isnan(held[j]) or held[j] == cell):
            raise InputError(f"In this model {quote(metadata.names[j])} is never {quote(value)}.")
        held[j] = cell
    return held
