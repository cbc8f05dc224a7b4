"""Numbers that tell whether two fits saw the same rows, without holding any of those rows."""

import numpy as np
import pandas as pd
from pandas.util import hash_array

from gmstats.crf.intake.cases import Cases
from gmstats.crf.metadata import CRFMetadata
from gmstats.support.arrays import Array

# A predictor's key is its name after "column " or "factor ". These are the other keys.
LABELS = "labels"
UNITS = "units"
_SUMMING_ERROR = 1e-11


def _hash_values(values: pd.Index) -> Array:
    return hash_array(np.array([str(value) for value in values] + [""], object), categorize=False)


def _join(first: Array, second: Array) -> Array:
    """Hash two arrays of bits together. The product makes their order matter."""
    return hash_array(first * np.uint64(3) + second)


def fingerprints(metadata: CRFMetadata, cases: Cases) -> dict[str, float]:
    """Sum a hash of each row's labels: alone, with its place in its unit, and with each column.

    The sums do not depend on the order of units, and count a weighted row as repeated rows.
    """
    lengths = cases.lengths
    row_counts = cases.row_counts
    labels = np.zeros(len(row_counts), np.uint64)
    for levels, codes in zip(metadata.labels, cases.labels.T):
        labels = _join(labels, _hash_values(levels)[codes])
    if metadata.columns.kind == "chains":
        neighbours = np.roll(labels, 1)
        neighbours[cases.starts[:-1]] = 0
    else:
        neighbours = np.repeat(lengths, lengths).astype(np.uint64)

    def total(hashes: Array) -> float:
        top_bits = _join(labels, hashes) >> np.uint64(11)  # as many as a float holds
        return float(row_counts @ top_bits.view(np.int64))

    found = {LABELS: total(np.zeros_like(labels)), UNITS: total(neighbours)}
    for name, position in cases.table.position.items():
        numbers = cases.table.numbers[:, position] + 0.0  # the sum makes a negative zero positive
        found[f"column {name}"] = total(numbers.view(np.uint64))
    for name, factor in cases.table.factors.items():
        found[f"factor {name}"] = total(_hash_values(factor.values)[factor.codes])
    return found


def first_difference(first: dict[str, float], second: dict[str, float]) -> str | None:
    """Return the first key that both fits have and in which they differ."""
    for key, value in first.items():
        if key in second and not np.isclose(value, second[key], rtol=_SUMMING_ERROR, atol=0):
            return key
    return None
