"""How well the other variables predict each one (Haslbeck and Waldorp 2018)."""

from typing import NamedTuple

import numpy as np

from gmstats.support.arrays import Array


class Predictions(NamedTuple):
    """Each cell of some rows beside its prediction from the rest of its row.

    Both tables hold floats, one column a variable: a number, or the code of a level from 0. NaN
    marks a cell that is missing or cannot be predicted.
    """

    observed: Array
    predicted: Array
    is_categorical: Array  # one entry a variable
    counts: Array  # one entry a row


def predictability(predictions: Predictions) -> Array:
    """Score each variable on the rows where it is both observed and predicted.

    A variable that does not vary in those rows has nothing to predict, and gets NaN.
    """
    scores = np.full(len(predictions.is_categorical), np.nan)
    for column, is_categorical in enumerate(predictions.is_categorical):
        observed = predictions.observed[:, column]
        predicted = predictions.predicted[:, column]
        rows = np.flatnonzero(~np.isnan(observed + predicted) & (predictions.counts > 0))
        if len(rows) and np.ptp(observed[rows]) > 0:
            score = _normalised_accuracy if is_categorical else _explained_variance
            scores[column] = score(observed[rows], predicted[rows], predictions.counts[rows])
    return scores


def _explained_variance(observed: Array, predicted: Array, counts: Array) -> float:
    scale = np.ptp(observed)  # so that no square overflows or vanishes
    unexplained = _variance((observed - predicted) / scale, counts)
    return 1 - unexplained / _variance(observed / scale, counts)


def _variance(values: Array, counts: Array) -> float:
    deviations = values - np.average(values, weights=counts)
    return float(np.average(deviations**2, weights=counts))


def _normalised_accuracy(observed: Array, predicted: Array, counts: Array) -> float:
    """Measure the gain in accuracy over always guessing the commonest level, out of 1."""
    accuracy = np.average(observed == predicted, weights=counts)
    commonest = np.bincount(observed.astype(np.int64), counts).max() / counts.sum()
    return float((accuracy - commonest) / (1 - commonest))
