"""Summaries of a training column, in which a row of frequency k counts as k rows."""

from typing import Any

import numpy as np

from gmstats.formula.functions.call import Call, is_numeric, takes_call
from gmstats.support.arrays import Array


class Quantiles(np.ndarray):
    """Quantiles of the training data, which new data may lie beyond."""


def one_column(values: Any) -> Array:
    numbers = np.asarray(values, float)
    if numbers.ndim == 2 and numbers.shape[1] == 1:
        return numbers[:, 0]
    if numbers.ndim != 1:
        raise ValueError("Its first argument must be one column.")
    return numbers


def degrees_of_freedom(counts: Array, n_spent: float) -> float:
    """Return n - n_spent, but at least n / 2, as frequencies may be shares that sum to 1."""
    total = float(counts.sum())
    return max(total - n_spent, total / 2)


def weighted_quantiles(values: Array, counts: Array, probabilities: Array) -> Array:
    """Return the default quantiles of R and NumPy (Hyndman and Fan's type 7) of repeated rows.

    Lay the sorted rows end to end, each as long as its frequency. A quantile is the mean over a
    window one row long, so it is continuous in the frequencies.
    """
    distinct, inverse = np.unique(values, return_inverse=True)
    ends = np.cumsum(np.bincount(inverse, counts))
    starts = np.append(0, ends[:-1])
    window = ends[-1] - degrees_of_freedom(counts, 1)
    quantiles = []
    for low in np.asarray(probabilities) * (ends[-1] - window):
        first = min(np.searchsorted(ends, low, side="right"), len(ends) - 1)
        overlaps = np.maximum(np.minimum(ends[first:], low + window) - starts[first:], 0)
        rise = overlaps @ (distinct[first:] - distinct[first])
        quantiles.append(distinct[first] + (rise / window if rise else 0))
    return np.array(quantiles)


@takes_call(value=is_numeric)
def quantile(call: Call, x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1)) -> Any:
    values = one_column(x)
    wanted = np.atleast_1d(np.asarray(probs, float))
    if not ((wanted >= 0) & (wanted <= 1)).all():
        raise ValueError("The probabilities of quantile() must lie between 0 and 1.")
    found = call.keep("value", lambda: weighted_quantiles(values, call.counts(len(values)), wanted))
    return float(found[0]) if len(found) == 1 else np.array(found).view(Quantiles)


@takes_call(value=is_numeric)
def median(call: Call, x: Any) -> float:
    return quantile(call, x, 0.5)


@takes_call(value=is_numeric)
def mean(call: Call, x: Any) -> float:
    values = one_column(x)
    return call.keep("value", lambda: float(np.average(values, weights=call.counts(len(values)))))


@takes_call(value=is_numeric)
def sd(call: Call, x: Any) -> float:
    def learn() -> float:
        values = one_column(x)
        counts = call.counts(len(values))
        squares = (values - np.average(values, weights=counts)) ** 2
        return float(np.sqrt(counts @ squares / degrees_of_freedom(counts, 1)))

    return call.keep("value", learn)
